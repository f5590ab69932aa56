"""Everything that can be known about a project's inputs without reading the bulk of its imagery."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from povertymap.dataset.assemble import assemble, round_inputs
from povertymap.dataset.build import Dataset, read_tables
from povertymap.dataset.places.table_subareas import project_subareas
from povertymap.estimators.data import UNKNOWN, Line, Survey
from povertymap.estimators.engine import review
from povertymap.estimators.indicators.definitions import build_indicators
from povertymap.geodata.sources.project import source_notes, with_sources
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.project.file import Project, load_valid_sections
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import Progress, silent


@dataclass(frozen=True)
class Subject:
    name: str
    summary: str
    notes: tuple[Note, ...]


@dataclass
class Findings:
    problems: Problems = field(default_factory=Problems)
    subjects: list[Subject] = field(default_factory=list)

    def add(self, name: str, summary: str, notes: Sequence[Note]) -> None:
        """Rounds share a population, whose notes need telling only once."""
        told = {note for subject in self.subjects for note in subject.notes}
        self.subjects.append(
            Subject(name, summary, tuple(it for it in dict.fromkeys(notes) if it not in told))
        )


def check_project(
    path: Path,
    overrides: Sequence[str] = (),
    round_name: str | None = None,
    progress: Progress = silent,
) -> Findings:
    """Read a project's inputs without fitting, and give its problems, notes and summaries."""
    findings = Findings()
    project = load_valid_sections(path, overrides, findings.problems)
    if project is None:
        return findings
    if not (project.rounds or project.layers or findings.problems.messages):
        findings.problems.add(
            f"{project.path.name} has no [rounds.NAME] and no [layers], so there is nothing to do. "
            "`povertymap init DIR` writes an example."
        )
    if not project.rounds and not findings.problems.messages:
        advice = Note(
            "project", "Add [rounds.NAME] to estimate. `povertymap covariates` needs none."
        )
        findings.add("Rounds", "none", [advice])
    rounds = list(project.rounds)
    if round_name is not None:
        rounds = []
        with findings.problems.gather():
            project.round(round_name)
            rounds = [round_name]
    _check_indicator_names(project.model, findings.problems)
    if (project := _check_sources(project, findings, progress)) is None:
        return findings
    subareas = _check_boundaries(project, findings)
    for name in project.layers:
        with findings.problems.gather():
            _check_layer(project, name, rounds, subareas, findings)
    for name in rounds:
        with findings.problems.gather():
            check_round(project, name, subareas, findings)
    return findings


def _check_indicator_names(model: ModelSettings, problems: Problems) -> None:
    """On one household that suits every indicator, so that faulty files hide no misspelling."""
    one, first = np.ones(1), np.zeros(1, np.intp)
    survey = Survey(one, one, one, first, first, first, first, first, (Line("", one),))
    for indicator in model.indicators:
        with problems.gather():
            build_indicators((indicator,), survey, 1)


def _check_sources(project: Project, findings: Findings, progress: Progress) -> Project | None:
    """The map and the people are fetched, and layers only listed. None without the first two."""
    if not project.awaits_sources:
        return project
    for layers in {}, project.layers:
        with findings.problems.gather():
            try:
                project = project.model_copy(update={"layers": layers})
                project = with_sources(project, progress, dry=("layers",))
            except ConnectionError as error:
                raise InputError(str(error)) from None
        if any(it and it.is_unfetched for it in (project.boundaries, project.population)):
            return None
    findings.add("Sources", f"{count(len(project.fetched), 'file')} cached", source_notes(project))
    return project


def _check_boundaries(project: Project, findings: Findings) -> SubAreas | None:
    if project.boundaries is None:
        return None
    with findings.problems.gather():
        subareas = project_subareas(project)
        areas, regions = (subareas.table[level].nunique() for level in ("area", "region"))
        summary = f"{count(len(subareas), 'sub-area')} in {count(areas, 'area')}"
        tables = (project.population, project.census, *project.rounds.values())
        if project.boundaries.region or not any(it and it.region for it in tables):
            summary += f" in {count(regions, 'region')}"
        findings.add("Boundaries", summary, subareas.notes)
        return subareas
    return None


def _check_layer(
    project: Project, name: str, rounds: list[str], subareas: SubAreas | None, findings: Findings
) -> None:
    from povertymap.geodata.layers.compute import inspect_layer
    from povertymap.geodata.layers.imagery import layer_files

    layer = project.layers[name]
    if layer.is_unfetched:
        findings.add(f"Layer {name}", "not yet fetched", [])
        return
    try:
        if subareas is None:
            layer_files(layer)
            return
        periods = dict.fromkeys(project.rounds[it].period for it in rounds) or [None]
        notes = [note for it in periods for note in inspect_layer(name, layer, subareas, it)]
    except (ConnectionError, TimeoutError) as error:
        raise InputError(f"Layer {name!r} cannot be reached: {error}") from None
    findings.add(f"Layer {name}", "found", notes)


def check_round(project: Project, name: str, subareas: SubAreas | None, findings: Findings) -> None:
    """Join the round's tables and review them, without layers or a fit. Adds to `findings`."""
    if project.boundaries and subareas is None:
        read_tables(round_inputs(project, name), findings.problems, [])
        return
    dataset = assemble(project, name, subareas, None)
    notes = list(dataset.notes)
    if dataset.linked_share < project.checks.min_linked_share:
        message = (
            f"Under {project.checks.min_linked_share:.0%} of households are linked "
            "(checks.min_linked_share), so `run` would hold the release back."
        )
        notes.append(Note("linking", message))
    with findings.problems.gather():
        notes += review(dataset.survey, dataset.population, _without_layers(project))
    summary, regions = _summary(dataset), len(dataset.population.geography.regions)
    if project.boundaries and not project.boundaries.region and regions > 1:
        summary += f"; {count(regions, 'region')}"
    findings.add(f"Round {name}", summary, notes)


def _without_layers(project: Project) -> ModelSettings:
    """The layers' columns do not exist until `run` computes them, so they cannot be asked for."""
    kept = {
        key: tuple(
            it
            for it in getattr(project.model, key)
            if not any(layer in it for layer in project.layers)
        )
        for key in ("include", "exclude")
        if getattr(project.model, key)
    }
    return project.model.model_copy(update=kept)


def _summary(dataset: Dataset) -> str:
    survey, areas = dataset.survey, len(dataset.population.geography.areas)
    sampled = len(np.unique(survey.area[survey.area != UNKNOWN]))
    people = f"; population {dataset.population.people.sum():,.0f}"
    if survey.table:
        summary = f"a table of direct estimates; {sampled:,} of {count(areas, 'area')} sampled"
        return summary + people * survey.table.counts_people
    return (
        f"{count(len(survey.welfare), 'household')} in "
        f"{count(survey.cluster.max() + 1, 'cluster')}, "
        f"{dataset.linked_share:.1%} linked; {sampled:,} of {count(areas, 'area')} sampled{people}"
    )
