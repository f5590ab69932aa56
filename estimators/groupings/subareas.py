"""Errors of the sub-areas' estimates.

Replicates are benchmarked only once all are drawn, when their sub-areas are gone. So a sub-area's
MSE is its own before benchmarking, plus what benchmarking adds to its area's.
"""

from dataclasses import replace

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.direct.intervals import design_interval
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.mse.intervals import ARCSINE, Z95, MseEstimate, symmetric
from povertymap.estimators.results import Estimates, IndicatorEstimates
from povertymap.inputs.errors import Note


def with_subarea_errors(
    inputs: EstimationInputs,
    replicates: Replicates | None,
    indicators: dict[str, IndicatorEstimates],
) -> tuple[dict[str, IndicatorEstimates], list[Note]]:
    """Where sub-areas are to be published: `indicators` with their errors, and a warning."""
    if not (inputs.population.subarea_errors and inputs.population.geography.has_subareas):
        return indicators, []
    found, notes = dict(indicators), []
    for i, (name, each) in enumerate(indicators.items()):
        if each.subareas is not None:
            errors = _errors(inputs, replicates, i, each.subareas, each.levels["area"])
            found[name] = replace(each, subarea_errors=errors)
            notes.append(_warning(name, errors, each.levels["area"]))
    return found, notes[:1]


def _errors(
    inputs: EstimationInputs,
    replicates: Replicates | None,
    i: int,
    estimate: Floats,
    areas: Estimates,
) -> MseEstimate | None:
    """(S,) for indicator `i`'s benchmarked `estimate`; None unless its replicates were summed."""
    if not (replicates and replicates.subareas) or replicates.subareas.squares is None:
        return None
    plain, angular = replicates.subareas.squares[:, i].astype(float) / len(replicates.truth)
    area, count = inputs.population.geography.subarea_area, inputs.axis.areas
    drawn, truth = replicates.estimate[:, -1, i, :count], replicates.truth[:, i, :count]

    def benchmarked(mse: Floats, errors: Floats, published: Floats) -> Floats:
        """An area's gain is passed on in proportion, so that no MSE falls to nothing."""
        before, after = np.mean(errors**2, axis=0)[area], published[area] ** 2
        found = np.where(after >= before, mse + after - before, mse * after / (before + 1e-300))
        return np.sqrt(np.where(np.isnan(estimate), np.nan, found))

    rmse = benchmarked(plain, drawn - truth, areas.rmse)
    if inputs.spec.intervals == "symmetric":
        return symmetric(estimate, rmse)
    if not inputs.indicators[i].is_rate:
        return MseEstimate(rmse, *design_interval(False, estimate, rmse, np.array(1e6)))
    angle = ARCSINE.forward
    centre = angle(areas.estimate)
    half = np.maximum(angle(areas.upper) - centre, centre - angle(areas.lower))
    half = Z95 * benchmarked(angular, angle(drawn) - angle(truth), half / Z95)
    return MseEstimate(rmse, *ARCSINE.back(angle(estimate) + np.array([-half, half])))


def _warning(name: str, errors: MseEstimate | None, areas: Estimates) -> Note:
    size = "They have no errors with this method and these replicates."
    if errors and (usual := np.nanmedian(areas.rmse)) > 0:
        ratio = np.nanmedian(errors.rmse) / usual
        size = f"The median error of {name} is {ratio:.1f} times that of an area."
    message = (
        f"Sub-area estimates are weak. {size} Where a sub-area has no surveyed household, its "
        "figure rests on the model. Use them for patterns, not to rank or fund single places."
    )
    return Note("subareas", message)
