"""What a round is made from, and which releases of it are due. No pixel or household is read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Literal, TypeVar

from povertymap.geodata.files.client import shown
from povertymap.geodata.layers.imagery import (
    LayerFile,
    drives_projection,
    layer_files,
    naming_layer,
    pick_files,
)
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.file import Project
from povertymap.releases.fingerprints import Checksums, choices, fingerprint
from povertymap.releases.input_files import section_files, table_sources
from povertymap.releases.manifest import Fingerprints, InputFile
from povertymap.releases.stamps import Stamp
from povertymap.releases.store import Releases
from povertymap.releases.workspace import Workspace
from povertymap.report.wording.catalogue import wording_of

Kind = Literal["estimate", "projection"]
T = TypeVar("T")


@dataclass(frozen=True)
class LayerPlan:
    name: str
    files: tuple[LayerFile, ...]
    period: str | None  # of the imagery
    fingerprint: str
    settings: str  # a fingerprint of what makes two versions of the layer comparable
    inputs: tuple[InputFile, ...]
    stamps: tuple[Stamp, ...]  # of its files and the map's


@dataclass(frozen=True)
class ImageryPlan:
    geography: str  # a fingerprint
    layers: Mapping[str, LayerPlan]
    later: Mapping[str, LayerPlan]  # the layers that have imagery from after the period


@dataclass(frozen=True)
class RoundPlan:
    round: str
    imagery: ImageryPlan
    tables: tuple[InputFile, ...]  # with the boundaries
    stamps: tuple[Stamp, ...]
    fingerprints: Mapping[Kind, Fingerprints]
    due: tuple[Kind, ...]
    # The other rounds that this one draws on, or why they cannot be read.
    others: Mapping[str, "RoundPlan | InputError"] = field(default_factory=dict)


def chosen_rounds(project: Project, wanted: Sequence[str]) -> list[str]:
    """The rounds asked for, or else all, from the earliest to the latest."""
    if not project.rounds:
        raise InputError(f"{project.path.name} has no survey to estimate from. Add [rounds.NAME].")
    for name in wanted:
        project.round(name)
    return [name for name in _by_period(project) if name in wanted or not wanted]


def earlier_rounds(project: Project, name: str) -> list[str]:
    """The rounds whose periods end before this one's does, from the earliest to the latest."""
    period = project.round(name).period
    ends = ((it, project.rounds[it].period) for it in _by_period(project))
    return [it for it, other in ends if period and other and other.end < period.end]


def _by_period(project: Project) -> list[str]:
    """Rounds without a period come first, in the project file's order."""
    dated = [(it.period.end, name) for name, it in project.rounds.items() if it.period]
    undated = [name for name, it in project.rounds.items() if not it.period]
    return [*undated, *(name for _, name in sorted(dated))]


def _rounds_drawn_on(project: Project, name: str) -> list[str]:
    """The round before, for the change since then. The space-time model takes them all."""
    if project.model.is_over_time:
        return [it for it in _by_period(project) if it != name]
    return earlier_rounds(project, name)[-1:]


def plan_round(workspace: Workspace, name: str, *, rebuild: bool = False) -> RoundPlan:
    """A fault in another round's files is that round's to report, and does not stop this one."""
    project = workspace.project
    others: dict[str, RoundPlan | InputError] = {}
    for other in _rounds_drawn_on(project, name):
        try:
            others[other] = _plan(workspace, other, {}, project_forward=False)
        except InputError as error:
            others[other] = error
    forward = project.projection.enabled and _is_latest(project, name)
    plan = _plan(workspace, name, others, project_forward=forward)
    made = {kind: it.release for kind, it in plan.fingerprints.items()}
    due = _due(made, workspace.releases(name), _is_latest(project, name))
    return replace(plan, due=tuple(made) if rebuild else due)


def _plan(
    workspace: Workspace,
    name: str,
    others: Mapping[str, RoundPlan | InputError],
    *,
    project_forward: bool,
) -> RoundPlan:
    project = workspace.project
    survey = project.round(name)
    sources, problems = table_sources(project, name), Problems()
    for source in _flat(sources.values()):
        with problems.gather():
            Stamp.of(source)
    with problems.gather():
        wording_of(project.report)  # so that a fault in a catalogue does not wait for the fit
    with problems.gather():
        imagery = plan_imagery(workspace, survey.period, project_forward=project_forward)
    problems.stop_if_any()
    checksums = Checksums(_flat(sources.values()), project, workspace.warehouse)
    tables = tuple(it for role, files in sources.items() for it in checksums.inputs(files, role))

    sections = (project.boundaries, project.population, project.census, survey)
    layers = {key: layer.settings for key, layer in imagery.layers.items()}
    settings = fingerprint([choices(section) for section in (*sections, project.model)], layers)
    read = {key: it for key, it in others.items() if isinstance(it, RoundPlan)}
    fit = fingerprint(
        version("povertymap"),
        project.name,
        settings,
        choices(project.report),
        [(Path(it.path).name, it.sha256) for it in tables],
        [file.path.name for it in sections if it for file in it.files],  # or in an archive
        [it.path.name for it in survey.side_tables.values()],
        [layer.fingerprint for layer in imagery.layers.values()],
        *((key, read[key].fingerprints["estimate"].fit if key in read else None) for key in others),
        *([project.projection.hold] if others else []),  # the joint model reads it too
    )
    made: dict[Kind, str] = {"estimate": fit}
    if imagery.later:
        newer = [it.fingerprint for it in imagery.later.values()]
        made["projection"] = fingerprint(fit, newer, choices(project.projection))
    fingerprints = {k: Fingerprints(release=v, fit=fit, settings=settings) for k, v in made.items()}
    used = (*imagery.layers.values(), *imagery.later.values())
    stamps = (*checksums.stamps(_flat(sources.values())), *_flat(it.stamps for it in used))
    stamps += tuple(_flat(it.stamps for it in read.values()))
    return RoundPlan(name, imagery, tables, stamps, fingerprints, (), others)


def plan_imagery(
    workspace: Workspace, period: Period | None, *, project_forward: bool = False
) -> ImageryPlan:
    """Each layer's files and fingerprint for a period, and newer ones for a projection."""
    project, problems = workspace.project, Problems()
    picks: dict[str, list[LayerFile]] = {}
    later: dict[str, list[LayerFile]] = {}
    for name, layer in project.layers.items():
        with problems.gather(), naming_layer(name):
            files = layer_files(layer)
            picks[name] = pick_files(layer, files, period)
            newest = pick_files(layer, files, period, latest=True)
            drives = project_forward and drives_projection(layer, files)
            if period and drives and _is_after(newest, picks[name], period):
                later[name] = newest
    problems.stop_if_any()

    # A table of people plays no part in a layer's values, but points or a raster of them can.
    people = (
        project.population if project.population and project.population.kind != "table" else None
    )
    mapping = [it for it in (project.boundaries, people, project.subarea_table) if it]
    on_map = _flat(map(section_files, mapping))
    sources = {file: file.sources for file in _flat([*picks.values(), *later.values()])}
    checksums = Checksums([*on_map, *_flat(sources.values())], project, workspace.warehouse)
    map_choices = [choices(project.boundaries), choices(people)]
    map_names = [file.path.name for it in mapping for file in it.files]
    map_content = [it.sha256 for it in checksums.inputs(on_map, "map")]
    listed = choices(project.subarea_table)
    geography = fingerprint(version("povertymap"), map_choices, map_names, map_content, listed)

    def planned(name: str, files: Sequence[LayerFile]) -> LayerPlan:
        behind = _flat(sources[file] for file in files)
        inputs = checksums.inputs(behind, f"layer {name}")
        chosen = choices(project.layers[name])
        read = [(Path(shown(it.location)).name, it.period, it.band, it.role) for it in files]
        return LayerPlan(
            name,
            tuple(files),
            _span(files),
            fingerprint(geography, name, chosen, read, [it.sha256 for it in inputs]),
            fingerprint(map_choices, chosen, period),
            inputs,
            checksums.stamps([*on_map, *behind]),
        )

    return ImageryPlan(
        geography,
        {name: planned(name, files) for name, files in picks.items()},
        {name: planned(name, files) for name, files in later.items()},
    )


def _due(made: Mapping[Kind, str], releases: Releases, is_latest: bool) -> tuple[Kind, ...]:
    """The newest release counts as done even when a person has gone back to an earlier one.

    Otherwise the next refresh would undo the rollback.
    """
    known = [it.manifest.fingerprints for it in (releases.current(), releases.newest()) if it]
    if releases.current() is None or made["estimate"] not in {it.fit for it in known}:
        return tuple(made)
    # Once a later survey has arrived, a round stays as it was, projection and all.
    wanted = list(made)[-1]
    return (wanted,) if is_latest and made[wanted] not in {it.release for it in known} else ()


def _is_latest(project: Project, name: str) -> bool:
    period = project.round(name).period
    others = [survey.period for survey in project.rounds.values() if survey.period]
    return period is None or all(other.end <= period.end for other in others)


def _is_after(newest: Sequence[LayerFile], fitted: Sequence[LayerFile], period: Period) -> bool:
    known = max([period.end, *(file.date for file in fitted if file.date)])
    return any(file.date and file.date > known for file in newest)


def _span(files: Sequence[LayerFile]) -> str | None:
    periods = [it.period for it in files if it.period and it.date and it.role != "history"]
    if not periods:
        return None
    return str(Period(start=min(it.start for it in periods), end=max(it.end for it in periods)))


def _flat(groups: Iterable[Iterable[T]]) -> list[T]:
    return [item for group in groups for item in group]
