"""Transforms of welfare. To add one, write its file and give it a line in TRANSFORMS."""

from collections.abc import Callable

from povertymap.estimators.transforms.base import Transform
from povertymap.estimators.transforms.evidence import Evidence
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile
from povertymap.estimators.transforms.plain import Identity, Log
from povertymap.estimators.transforms.power import box_cox, log_shift

__all__ = ["TRANSFORMS", "Evidence"]


def _ordered_quantile(evidence: Evidence) -> Transform:
    weighted = evidence.plan.weighting != "none"
    return OrderedQuantile(evidence.welfare, evidence.weight if weighted else None)


TRANSFORMS: dict[str, Callable[[Evidence], Transform]] = {
    "ordered_quantile": _ordered_quantile,
    "log": lambda evidence: Log(),
    "log_shift": log_shift,
    "box_cox": box_cox,
    "none": lambda evidence: Identity(),
}
