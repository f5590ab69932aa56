"""Transforms of welfare. To add one, write its file and give it a line in TRANSFORMS."""

from collections.abc import Callable
from dataclasses import dataclass

from povertymap.estimators.data import Floats
from povertymap.estimators.plan import Plan
from povertymap.estimators.transforms.base import Transform
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile
from povertymap.estimators.transforms.plain import Identity, Log


@dataclass(frozen=True)
class Evidence:
    """What a transform may choose its parameter from."""

    welfare: Floats
    plan: Plan
    deviance: Callable[[Floats], float]  # the nested-error model's REML deviance for a response


TRANSFORMS: dict[str, Callable[[Evidence], Transform]] = {
    "ordered_quantile": lambda evidence: OrderedQuantile(evidence.welfare),
    "log": lambda evidence: Log(),
    "none": lambda evidence: Identity(),
}
