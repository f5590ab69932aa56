"""The joint model of areas' direct estimates, for what households' welfare cannot give.

That is a measure of inequality, a quantile, or a round without households.
"""

from dataclasses import replace

import numpy as np

from povertymap.estimators.benchmarking.blend import smoothed_variances
from povertymap.estimators.change.columns import Columns
from povertymap.estimators.change.joint_model import Draw, Units
from povertymap.estimators.change.replicates import JointReplicates, joint_replicates
from povertymap.estimators.change.scores import EDGE
from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.intervals import IntervalScale, choose_scale

FEWEST_AREAS = 5  # with a direct estimate and its error, in each round


def has_households(inputs: EstimationInputs) -> bool:
    """False for a round that is a table of direct estimates."""
    return inputs.survey.table is None


def area_replicates(
    rounds: tuple[EstimationInputs, EstimationInputs],
    name: str,
    modelled: Floats,
    columns: Columns,
    correlation: Floats,
    *,
    also_alone: bool,
) -> JointReplicates | None:
    """None if too few areas have direct estimates.

    `modelled` (2, A) are the rounds' own estimates, and `correlation` (A,) that of direct ones.
    """
    is_rate = next(it for it in rounds[1].indicators if it.name == name).is_rate
    scale = choose_scale(is_rate, modelled)
    centres = np.clip(modelled, EDGE, 1 - EDGE) if is_rate else modelled
    response, variance = np.stack(
        [_linearised(it, name, centre, scale) for it, centre in zip(rounds, centres, strict=True)],
        axis=-1,
    )
    observed = np.isfinite(response) & (variance > 0)
    if observed.sum(axis=0).min() < FEWEST_AREAS or not np.ptp(response[observed]):
        return None
    origin, unit = response[observed].mean(), response[observed].std()
    response = np.where(observed, (response - origin) / unit, 0)
    sd = np.sqrt(np.where(observed, variance, 1)) / unit
    both = observed.all(axis=1)
    r = np.clip(correlation[both].mean(), 0, 0.95) if both.any() else 0
    area = np.flatnonzero(observed.any(axis=1))
    precision = (observed / (0.2 + sd**2))[area]
    level = (response[area] * precision).sum(axis=1) / precision.sum(axis=1)
    targets = columns.design(area, level, precision.sum(axis=1), np.zeros(len(response)))
    units = Units(
        response[area],
        observed[area],
        (sd[:, :, None] * sd[:, None, :] * [[1, r], [r, 1]])[area],
        np.zeros(len(area)),
        replace(targets, level=targets.level[area], change=targets.change[area], area=area),
        area,
        has_effects=False,
    )

    def indicators_of(draws: list[Draw]) -> dict[str, Floats]:
        return {name: scale.back(origin + unit * np.array([it.means for it in draws]))}

    return joint_replicates(rounds[1], units, targets, indicators_of, also_alone=also_alone)


def _linearised(
    inputs: EstimationInputs, name: str, centre: Floats, scale: IntervalScale
) -> Floats:
    """(2, A) direct estimates and their variances on `scale`, linearised at `centre`.

    Transforming the estimate of a few households itself would bias it.
    """
    i, areas = [it.name for it in inputs.indicators].index(name), slice(inputs.axis.areas)
    direct, step = inputs.direct, 1e-6 * np.maximum(np.abs(centre), 1e-3)
    slope = (scale.forward(centre + step) - scale.forward(centre)) / step
    departure = slope * (direct.estimate[i, areas] - centre)
    variance = (slope * direct.se[i, areas]) ** 2
    if has_households(inputs):
        clusters, households = direct.clusters[areas], direct.effective_households[areas]
        # Clusters are measured from their own area's mean, which costs one degree of freedom.
        variance = np.nan_to_num(variance) * clusters / np.maximum(clusters - 1, 1)
        variance = smoothed_variances(variance, clusters.astype(float), households)
        known = np.isfinite(departure) & (variance > 0)
        if not isinstance(inputs.indicators[i], Average) and known.sum() >= FEWEST_AREAS:
            # A statistic of n households has a bias in 1 / n, and n differs between rounds.
            inverse, weight = 1 / np.maximum(households, 1), variance[known] ** -0.5
            terms = np.column_stack([weight, weight * inverse[known]])
            departure -= inverse * np.linalg.lstsq(terms, weight * departure[known])[0][1]
    return np.array([scale.forward(centre) + departure, variance])
