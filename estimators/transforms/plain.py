"""The transforms with nothing to estimate."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.transforms.base import Transform
from povertymap.inputs.errors import InputError

# Keeps the square of back-transformed welfare finite.
LARGEST_LOG = 300.0


class Identity(Transform):
    def forward(self, welfare: Floats) -> Floats:
        return welfare

    def inverse(self, scores: Floats) -> Floats:
        return scores


@dataclass(frozen=True)
class Log(Transform):
    """log(welfare + shift)."""

    shift: float = 0.0

    def forward(self, welfare: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(welfare + self.shift, 0))

    def inverse(self, scores: Floats) -> Floats:
        return np.exp(np.clip(scores, -LARGEST_LOG, LARGEST_LOG)) - self.shift

    @property
    def positive(self) -> bool:
        return self.shift <= 0


def require_positive(welfare: Floats) -> None:
    if count := int((welfare <= 0).sum()):
        raise InputError(
            f'model.transform = "log" needs positive welfare, but {count:,} of {len(welfare):,} '
            'households have zero or less. Use "ordered_quantile" or "log_shift", which keep them.'
        )
