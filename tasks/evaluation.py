"""Score methods on a project's round. Nothing is published, so nothing here needs Prefect."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.evaluation.holdout import cross_validate
from povertymap.estimators.evaluation.repeated import evaluate
from povertymap.estimators.evaluation.surveys import KnownCensus, SurveyDesign
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.model import ModelSettings
from povertymap.inputs.project import Project
from povertymap.inputs.work import Progress
from povertymap.report.evaluation import Evaluation, against_census, against_held_out
from povertymap.tasks.compute import open_mapper
from povertymap.tasks.covariates import round_covariates
from povertymap.tasks.joins.assemble import assemble
from povertymap.tasks.joins.dataset import Dataset
from povertymap.tasks.joins.truth import read_truth
from povertymap.tasks.workspace import open_workspace, output_folder


@dataclass(frozen=True)
class Sampling:
    """How surveys are drawn. None takes the round's own number."""

    surveys: int
    clusters: int | None
    households: int | None
    shuffled: bool


@dataclass(frozen=True)
class Study:
    project: Project
    round: str
    out: Path | None
    methods: Mapping[str, ModelSettings]
    progress: Progress

    def with_census(self, path: Path, sampling: Sampling) -> Evaluation:
        dataset, mapped = self.inputs()
        survey, population = dataset.survey, dataset.population
        census, notes = self.census(path, dataset, mapped)
        regions = len(population.geography.regions)
        design = SurveyDesign.like(survey, regions, sampling.clusters, sampling.households)
        design = replace(design, shuffled=sampling.shuffled)
        with open_mapper(self.project.compute) as mapper:
            trials = evaluate(
                census,
                population,
                survey,
                design,
                self.methods,
                surveys=sampling.surveys,
                seed=self.project.model.seed,
                mapper=mapper,
                progress=self.progress,
            )
        how = self._described(
            census=path.name,
            surveys=sampling.surveys,
            clusters=int(design.clusters.sum()),
            households=design.households,
            order="random" if design.shuffled else "id",
        )
        return against_census(trials, population.geography.areas, how, notes)

    def without_census(self, folds: int) -> Evaluation:
        dataset, _ = self.inputs()
        with open_mapper(self.project.compute) as mapper:
            held = cross_validate(
                dataset.survey,
                dataset.population,
                self.methods,
                folds=folds,
                seed=self.project.model.seed,
                mapper=mapper,
                progress=self.progress,
            )
        areas, area = dataset.population.geography.areas, dataset.survey.area
        households = np.bincount(area[area != UNKNOWN], minlength=len(areas))
        withheld = households < self.project.report.min_households
        return against_held_out(held, areas, self._described(folds=folds), withheld)

    def new_folder(self) -> Path:
        """Earlier evaluations are kept."""
        parent = output_folder(self.project, self.out) / "evaluations" / self.round
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        names = (stamp if number == 1 else f"{stamp}-{number}" for number in count(1))
        folder = next(parent / name for name in names if not (parent / name).exists())
        folder.mkdir(parents=True)
        return folder

    def inputs(self) -> tuple[Dataset, SubAreas | None]:
        # The workspace is let go before the long part, so that a refresh need not wait for it.
        with open_workspace(self.project, self.out) as workspace:
            subareas, covariates = round_covariates(workspace, self.round, self.progress)
        return assemble(self.project, self.round, subareas, covariates), subareas

    def census(
        self, path: Path, dataset: Dataset, mapped: SubAreas | None
    ) -> tuple[KnownCensus, list[Note]]:
        truth = read_truth(self.project, self.round, path, dataset.population, mapped)
        welfare, notes, lines = truth.welfare, list(truth.notes), dataset.survey.lines
        if dataset.survey.binary and not np.isin(welfare, (0, 1)).all():
            raise InputError(f"The round's outcome is 0 or 1, so it must be in {path.name} too.")
        if truth.line is not None:
            own = lines[0].by_area[dataset.population.geography.subarea_area[truth.subarea]]
            if not np.allclose(truth.line, own, rtol=1e-6, atol=0):
                if not ((truth.line > 0) & (own > 0)).all():
                    raise InputError(
                        f"The poverty line in {path.name} must be positive in every row."
                    )
                welfare = welfare * own / truth.line
                message = f"Welfare in {path.name} was deflated from its own lines to the round's."
                notes.append(Note("poverty line", message, "info"))
        return KnownCensus(truth.subarea, truth.size, welfare, truth.covariates), notes

    def _described(self, **design: Any) -> dict[str, Any]:
        methods = {name: it.model_dump(exclude_none=True) for name, it in self.methods.items()}
        return {"project": self.project.name, "round": self.round, **design, "methods": methods}
