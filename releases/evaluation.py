"""Score methods on a project's round. Nothing is published, so nothing here needs Prefect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from povertymap.compute.mapper import open_mapper
from povertymap.dataset.assemble import assemble
from povertymap.dataset.build import Dataset
from povertymap.dataset.truth import read_truth
from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.evaluation.holdout import cross_validate
from povertymap.estimators.evaluation.repeated import evaluate
from povertymap.estimators.evaluation.surveys import KnownCensus, SurveyDesign
from povertymap.geodata.sources.project import with_sources
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.file import Project, load_project
from povertymap.inputs.project.method_specs import read_method_specs
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import Progress
from povertymap.releases.layers import round_covariates
from povertymap.releases.workspace import open_workspace, output_folder
from povertymap.report.evaluation.tables import Evaluation, against_census, against_held_out


@dataclass(frozen=True)
class Sampling:
    """How surveys are drawn from a census, or areas held out without one. None is the round's."""

    surveys: int
    clusters: int | None
    households: int | None
    order: str  # of the list that clusters are drawn from: "random" or "id"
    folds: int


@dataclass(frozen=True)
class Study:
    project: Project
    round: str
    out: Path | None
    methods: Mapping[str, ModelSettings]
    census_file: Path | None

    @classmethod
    def of(
        cls,
        path: Path,
        round_name: str | None,
        census: Path | None,
        methods: Sequence[str],
        overrides: Sequence[str],
        out: Path | None,
    ) -> "Study":
        """`methods` are written as for --method. A relative `census` is beside the project file."""
        project = load_project(path, overrides)
        if round_name is None and len(project.rounds) > 1:
            raise InputError(f"Choose a round with --round: {examples(project.rounds)}.")
        round_name = round_name or next(iter(project.rounds), "")
        if (is_table := bool(project.round(round_name).direct)) and census:
            raise InputError(
                f"Round {round_name} is a table of direct estimates, so it has no design by which "
                "to draw surveys. Leave out --census to score it on held-out areas."
            )
        usual = ("project",) if is_table else ("project", "masaki2020", *["direct"] * bool(census))
        models = read_method_specs(project, overrides, methods or usual)
        if any(it.is_over_time for it in models.values()):
            raise InputError(
                "`evaluate` takes one round at a time, so it cannot score the space-time model. "
                "Score the model of one round with --method default."
            )
        return cls(project, round_name, out, models, census and project.folder / census)

    def run(self, sampling: Sampling, progress: Progress) -> tuple[Evaluation, Path]:
        """The scores, and the new folder that they were written to."""
        dataset, mapped = self.inputs(progress)
        with open_mapper(self.project.compute) as mapper:
            work = {"seed": self.project.model.seed, "mapper": mapper, "progress": progress}
            if self.census_file:
                evaluation = self._with_census(self.census_file, dataset, mapped, sampling, **work)
            else:
                evaluation = self._without_census(dataset, sampling.folds, **work)
        folder = self.new_folder()
        evaluation.write(folder)
        return evaluation, folder

    def _with_census(
        self, path: Path, dataset: Dataset, mapped: SubAreas | None, sampling: Sampling, **work: Any
    ) -> Evaluation:
        survey, population = dataset.survey, dataset.population
        census, notes = self.census(path, dataset, mapped)
        regions = len(population.geography.regions)
        design = SurveyDesign.like(survey, regions, sampling.clusters, sampling.households)
        design = replace(design, shuffled=sampling.order == "random")
        trials = evaluate(
            census, population, survey, design, self.methods, surveys=sampling.surveys, **work
        )
        how = self._described(
            census=path.name,
            surveys=sampling.surveys,
            clusters=int(design.clusters.sum()),
            households=design.households,
            order=sampling.order,
        )
        return against_census(trials, population.geography.areas, how, notes)

    def _without_census(self, dataset: Dataset, folds: int, **work: Any) -> Evaluation:
        held = cross_validate(dataset.survey, dataset.population, self.methods, folds=folds, **work)
        areas, area = dataset.population.geography.areas, dataset.survey.area
        households = np.bincount(area[area != UNKNOWN], minlength=len(areas))
        withheld = households < self.project.report.min_households
        if table := dataset.survey.table:
            sizes = np.full(len(areas), np.inf) if table.households is None else table.households
            withheld = sizes < self.project.report.min_households
        return against_held_out(held, areas, self._described(folds=folds), withheld)

    def new_folder(self) -> Path:
        """Earlier evaluations are kept."""
        parent = output_folder(self.project, self.out) / "evaluations" / self.round
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        names = (stamp if number == 1 else f"{stamp}-{number}" for number in count(1))
        folder = next(parent / name for name in names if not (parent / name).exists())
        folder.mkdir(parents=True)
        return folder

    def inputs(self, progress: Progress) -> tuple[Dataset, SubAreas | None]:
        # The workspace is let go before the long part, so that a refresh need not wait for it.
        with open_workspace(with_sources(self.project, progress), self.out) as workspace:
            subareas, covariates = round_covariates(workspace, self.round, progress)
        return assemble(workspace.project, self.round, subareas, covariates), subareas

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
