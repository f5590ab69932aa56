"""Transforms of welfare. To add one, write its file and give it a line in TRANSFORMS."""

from collections.abc import Callable

from povertymap.estimators.transforms.base import Transform
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile
from povertymap.estimators.transforms.parameter_search import ParameterSearch
from povertymap.estimators.transforms.plain import Identity, Log
from povertymap.estimators.transforms.power import box_cox, log_shift


def _ordered_quantile(search: ParameterSearch) -> Transform:
    weighted = search.spec.weighting == "pseudo_eb"
    return OrderedQuantile(search.welfare, search.weight if weighted else None)


TRANSFORMS: dict[str, Callable[[ParameterSearch], Transform]] = {
    "ordered_quantile": _ordered_quantile,
    "log": lambda search: Log(),
    "log_shift": log_shift,
    "box_cox": box_cox,
    "none": lambda search: Identity(),
}
