"""A release before it is published, and its checks against the one before."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from povertymap.estimators.results import Result
from povertymap.inputs.errors import Note
from povertymap.inputs.project import Project
from povertymap.report.table import estimates_table
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks import quality
from povertymap.tasks.differences import estimates_of
from povertymap.tasks.joins.dataset import Dataset
from povertymap.tasks.manifest import CheckRecord, ColumnScale, LayerRecord
from povertymap.tasks.planning import Kind, LayerPlan, RoundPlan
from povertymap.tasks.releases import Release, Releases

if TYPE_CHECKING:
    from povertymap.geodata.subareas import SubAreas


@dataclass(frozen=True)
class Comparison:
    results: Mapping[str, Result]  # by method
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Candidate:
    plan: RoundPlan
    subareas: "SubAreas | None"
    layers: Mapping[str, StoredLayer]
    later: Mapping[str, StoredLayer]  # empty unless this is a projection
    dataset: Dataset
    result: Result
    comparison: Comparison

    @property
    def kind(self) -> Kind:
        return "projection" if self.later else "estimate"

    @property
    def fitted_layers(self) -> dict[str, LayerRecord]:
        return {k: _record(self.plan.imagery.layers[k], it) for k, it in self.layers.items()}

    @property
    def later_layers(self) -> dict[str, LayerRecord]:
        return {k: _record(self.plan.imagery.later[k], it) for k, it in self.later.items()}


def reference(releases: Releases, kind: Kind) -> Release | None:
    """The release to compare with: the current one, but an estimate never with a projection."""
    current = releases.current()
    if current is None or kind == "projection" or current.manifest.kind == "estimate":
        return current
    fit = current.manifest.fingerprints.fit
    estimates = [it for it in releases.all() if it.manifest.fingerprints.release == fit]
    return estimates[-1] if estimates else current


def run_checks(project: Project, candidate: Candidate, before: Release | None) -> list[CheckRecord]:
    limits, result, fitted = project.checks, candidate.result, candidate.fitted_layers
    if candidate.later:
        drift = quality.drift(candidate.later_layers, fitted, limits)
    else:
        drift = quality.drift(fitted, before.manifest.fitted_layers if before else {}, limits)
    if before is None:
        jump = quality.no_jump("This is the round's first release.")
    elif before.manifest.fingerprints.settings != candidate.plan.fingerprints["estimate"].settings:
        jump = quality.no_jump(f"The settings were changed since release {before.name}.")
    else:
        table = estimates_table(
            result, candidate.dataset.population.geography, project.report, nation=project.name
        )
        jump = quality.jump(estimates_of(before), table, result, limits)
    return [
        quality.linked(candidate.dataset.linked_share, limits),
        quality.coverage(fitted | candidate.later_layers, limits),
        drift,
        quality.convergence(result, limits),
        quality.benchmark(result, limits),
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
