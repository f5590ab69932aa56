"""A round beside the one before it: the change between them, and what is borrowed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from povertymap.dataset.build import Dataset
from povertymap.dataset.rounds.comparability import RoundPair, on_same_map
from povertymap.dataset.rounds.panel import link_panel
from povertymap.estimators import engine
from povertymap.estimators.change.borrowing import borrow_strength, nothing_borrowed
from povertymap.estimators.change.estimate import EstimatedRound, estimate_change
from povertymap.estimators.change.results import Change
from povertymap.estimators.results import Result
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.file import Project
from povertymap.releases.planning import RoundPlan, earlier_rounds
from povertymap.releases.projection import held_layers
from povertymap.releases.workspace import Workspace
from povertymap.report.tables.changes import Changes, Step


@dataclass(frozen=True)
class RoundInTime:
    estimated: EstimatedRound  # with what it borrowed, and the notes on its change
    changes: Changes | None = None
    before_borrowing: Result | None = None


def compare_rounds(
    project: Project,
    name: str,
    dataset: Dataset,
    later: EstimatedRound,
    others: Mapping[str, Dataset | InputError],
) -> RoundInTime:
    """The earlier round is estimated again from its files, so its releases play no part."""
    section, before = project.round(name), earlier_rounds(project, name)
    if not before:
        return RoundInTime(_with_notes(later, _without_earlier(project, name)))
    since = before[-1]
    pair = RoundPair((since, name), (project.round(since), section))
    try:
        earlier, change, notes = _change(project, pair, others[since], dataset, later)
    except InputError as error:
        earlier, change, notes = None, None, [pair.refusal(error)]
    if not (earlier and change and change.indicators):
        notes += [nothing_borrowed(since)] if section.borrow_strength else []
        return RoundInTime(_with_notes(later, notes))
    own = later.result
    if section.borrow_strength:
        later = replace(later, result=borrow_strength(later, change, since))
    periods = [str(it.period) for it in pair.sections]
    changes = Changes(change, since, periods[0], periods[1], earlier.result, later.result)
    return RoundInTime(_with_notes(later, notes), changes, own)


def _change(
    project: Project,
    pair: RoundPair,
    first: Dataset | InputError,
    second: Dataset,
    later: EstimatedRound,
) -> tuple[EstimatedRound, Change | None, list[Note]]:
    pair.require_same_welfare()
    try:
        if isinstance(first, InputError):
            raise first
        first = on_same_map(first, second)
        settings = project.model.model_copy(update={"bootstrap": 0})
        inputs = engine.build_inputs(first.survey, first.population, settings)
        fit = engine.fit_model(engine.select_covariates(inputs))
    except InputError as error:
        raise InputError(f"That round cannot be estimated on the present map: {error}") from error
    earlier = EstimatedRound(inputs, engine.benchmark_estimates(fit, None))
    names, notes = pair.comparable_indicators(inputs, later.inputs)
    if not names:
        return earlier, None, notes
    panel, found = link_panel(pair, (first, second))
    change = estimate_change(
        earlier,
        later,
        names,
        pair.years,
        panel=panel,
        held=held_layers(project),
        for_borrowing=pair.sections[1].borrow_strength,
    )
    return earlier, change, [*notes, *found, *change.notes]


def _without_earlier(project: Project, name: str) -> list[Note]:
    section = project.round(name)
    notes = [nothing_borrowed(None)] if section.borrow_strength else []
    if section.panel:
        notes.append(
            Note("change", "`panel` has no effect: it belongs in the later of two rounds.")
        )
    if section.period is None and len(project.rounds) > 1:
        message = "No change is published, since without a `period` no round comes before this one."
        notes.append(Note("change", message, "info"))
    return notes


def _with_notes(estimated: EstimatedRound, notes: list[Note]) -> EstimatedRound:
    result: Result = estimated.result
    return replace(estimated, result=replace(result, notes=(*result.notes, *notes)))


def older_steps(workspace: Workspace, plan: RoundPlan, since: str) -> tuple[Step, ...]:
    """The changes that earlier rounds have published, from the latest back, for the series.

    They count only while the round before was last published with its present settings.
    """
    project, known = workspace.project, plan.others[since]
    steps: list[Step] = []
    while before := earlier_rounds(project, since):
        try:
            release = workspace.releases(since).current_estimate()
        except InputError:
            break
        if release is None or not (path := release.folder / "changes.parquet").is_file():
            break
        if isinstance(known, RoundPlan) and not steps:
            wanted = known.fingerprints["estimate"].settings
            if release.manifest.fingerprints.settings != wanted:
                break
        table = pl.read_parquet(path.read_bytes())
        if table["since"][0] != before[-1]:
            break
        since = before[-1]
        steps.append(Step(since, str(project.round(since).period), table))
    return tuple(steps)
