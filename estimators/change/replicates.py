"""What either form of the joint model gives: replicates of each area's indicator in both rounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.change.columns import IMAGERY_WEIGHT
from povertymap.estimators.change.joint_model import Design, Draw, JointModel, Units
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs

PAIRS = 250
CHANGE_STREAM = 61


@dataclass(frozen=True)
class JointReplicates:
    levels: Mapping[str, Floats]  # by indicator, (B, 2, A)
    later_only: Mapping[str, Floats]  # the same without the earlier survey, if it was asked for
    persistence: Mapping[str, float]  # of "area" and "subarea" effects
    # The share of the change in imagery's index that welfare followed, and its standard error.
    imagery_weight: tuple[float, float]


def joint_replicates(
    inputs: EstimationInputs,
    units: Units,
    targets: Design,
    indicators_of: Callable[[list[Draw]], dict[str, Floats]],
    *,
    also_alone: bool,
) -> JointReplicates:
    """2 * PAIRS posterior draws, which `indicators_of` turns into (B, 2, A) values.

    `also_alone` repeats them without the earlier survey, on the same random numbers.
    """
    model = JointModel(units, targets, inputs.axis.areas)
    points = model.variance_draws(PAIRS, inputs.random(CHANGE_STREAM, 0))
    draws, alone = model.draws(points, inputs.random(CHANGE_STREAM, 1)), {}
    if also_alone:
        model = JointModel(units.later_only(), targets, inputs.axis.areas)
        alone = indicators_of(model.draws(points, inputs.random(CHANGE_STREAM, 1)))
    area, unit = np.mean([it.variances.persistence for it in draws], axis=0).clip(0, 1)
    weight = np.array([it.coefficients[targets.level.shape[1] + IMAGERY_WEIGHT] for it in draws])
    return JointReplicates(
        indicators_of(draws),
        alone,
        {"area": float(area)} | ({"subarea": float(unit)} if units.has_effects else {}),
        (float(weight.mean()), float(weight.std())),
    )
