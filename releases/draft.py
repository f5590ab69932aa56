"""A release before it is published, and its checks against the one before."""

from collections.abc import Mapping
from dataclasses import dataclass

from povertymap.dataset.build import Dataset
from povertymap.estimators.results import Result
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import Note
from povertymap.inputs.project.file import Project
from povertymap.releases import checks
from povertymap.releases.differences import estimates_of
from povertymap.releases.manifest import CheckRecord, ColumnScale, LayerRecord
from povertymap.releases.planning import Kind, LayerPlan, RoundPlan
from povertymap.releases.store import Release, Releases
from povertymap.report.table import estimates_table
from povertymap.report.tables.changes import Changes
from povertymap.sql.warehouse import StoredLayer


@dataclass(frozen=True)
class Comparison:
    results: Mapping[str, Result]  # by method
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class DraftRelease:
    plan: RoundPlan
    subareas: SubAreas | None
    layers: Mapping[str, StoredLayer]
    later: Mapping[str, StoredLayer]  # empty unless this is a projection
    dataset: Dataset
    result: Result
    comparison: Comparison
    changes: Changes | None = None  # since the round before

    @property
    def kind(self) -> Kind:
        return "projection" if self.later else "estimate"

    @property
    def fitted_layers(self) -> dict[str, LayerRecord]:
        return {k: _record(self.plan.imagery.layers[k], it) for k, it in self.layers.items()}

    @property
    def later_layers(self) -> dict[str, LayerRecord]:
        return {k: _record(self.plan.imagery.later[k], it) for k, it in self.later.items()}


def baseline_release(releases: Releases, kind: Kind) -> Release | None:
    """The release to compare with: the current one, but an estimate never with a projection."""
    estimate = releases.current_estimate() if kind == "estimate" else None
    return estimate or releases.current()


def run_checks(project: Project, draft: DraftRelease, before: Release | None) -> list[CheckRecord]:
    """Every release check. Drift and jump are measured against `before`, if there is one."""
    limits, result, fitted = project.checks, draft.result, draft.fitted_layers
    if draft.later:
        drift = checks.drift(draft.later_layers, fitted, limits)
    else:
        drift = checks.drift(fitted, before.manifest.fitted_layers if before else {}, limits)
    if before is None:
        jump = checks.not_applicable("jump", "This is the round's first release.")
    elif before.manifest.fingerprints.settings != draft.plan.fingerprints["estimate"].settings:
        reason = f"The settings were changed since release {before.name}."
        jump = checks.not_applicable("jump", reason)
    else:
        table = estimates_table(
            result, draft.dataset.population.geography, project.report, nation=project.name
        )
        jump = checks.jump(estimates_of(before), table, result, limits)
    return [
        checks.linked(draft.dataset.linked_share, limits, bool(draft.dataset.survey.table)),
        checks.coverage(fitted | draft.later_layers, limits),
        drift,
        checks.convergence(result, limits),
        checks.benchmark(result, limits),
        jump,
    ]


def _record(plan: LayerPlan, layer: StoredLayer) -> LayerRecord:
    columns = [it.drop_nulls().to_numpy() for it in layer.frame.get_columns()[1:]]
    scales = {
        name: ColumnScale(mean=values.mean(), sd=values.std())
        for name, values in zip(layer.frame.columns[1:], columns, strict=True)
        if len(values) and name not in layer.unitless
    }
    return LayerRecord(
        settings=plan.settings, period=plan.period, coverage=layer.coverage, columns=scales
    )
