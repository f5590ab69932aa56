"""From households to people, where the population has no household sizes.

The model describes households, but indicators count people, and large households are seldom as
well off as small ones. Among a sub-area's people the mean score is the households' mean plus
cov(size, score) / mean(size). That shift is estimated within groups, and folded into the transform
that the predictor uses, so that the fit itself is the usual one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.transforms.base import Composed, Transform


@dataclass(frozen=True)
class SizeShift(Transform):
    shift: float

    def forward(self, scores: Floats) -> Floats:
        return scores - self.shift

    def inverse(self, scores: Floats) -> Floats:
        return scores + self.shift

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"household_size_shift": self.shift}


def adjust_for_size(
    transform: Transform, scores: Floats, size: Floats, sample: Sample
) -> Transform:
    """`transform` shifted by cov(size, score) / mean(size), from (n,) `scores` and `size`."""
    larger = size - sample.means(size)[sample.group]
    if not larger.any():
        return transform
    covariance = larger @ scores / (len(scores) - sample.groups)
    return Composed(transform, SizeShift(float(covariance / size.mean())))
