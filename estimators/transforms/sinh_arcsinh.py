"""Bend the ordered quantile scores so that errors are symmetric in rich and poor places alike.

Ranks make the scores normal over the whole country, but the model needs them normal within a
village. Rich villages often keep a long lower tail, which is where all their poor are, and a normal
error then says that they have next to none. So scores s are passed through

    sinh(tails * arcsinh(s) + lean)    (Jones and Pewsey 2009),

with the two parameters at which the third cumulant within groups has neither a mean nor a trend
in the group's level. They are shrunk to no change by James and Stein's rule.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.transforms.base import Composed, Transform

FEWEST_GROUPS = 30  # of three households or more
FARTHEST = 0.5  # of log(tails) and of lean


@dataclass(frozen=True)
class SinhArcsinh(Transform):
    tail_weight: float
    skewness: float

    def forward(self, scores: Floats) -> Floats:
        return np.sinh(self.tail_weight * np.arcsinh(scores) + self.skewness)

    def inverse(self, scores: Floats) -> Floats:
        return np.sinh((np.arcsinh(scores) - self.skewness) / self.tail_weight)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"transform_tails": self.tail_weight, "transform_lean": self.skewness}


def symmetrised(transform: Transform, welfare: Floats, sample: Sample) -> Transform:
    """`transform` followed by the fitted sinh-arcsinh, or alone if the (n,) sample is symmetric."""
    scores, count = transform.forward(welfare), sample.count
    level = sample.means(scores)
    if (count > 2).sum() < FEWEST_GROUPS or np.ptp(level) == 0:
        return transform
    # n^2 / ((n - 1)(n - 2)) times the mean cube is unbiased; n - 2 is about its precision.
    weight = np.where(count > 2, count / np.maximum(count - 1, 1), 0)
    basis = weight * np.array([np.ones_like(level), (level - level.mean()) / level.std()])

    def at(parameters: Floats) -> SinhArcsinh:
        return SinhArcsinh(float(np.exp(parameters[0])), float(parameters[1]))

    def terms(parameters: Floats) -> Floats:
        values = at(parameters).forward(scores)
        residual = values - sample.means(values)[sample.group]
        return basis * sample.total(residual**2 * residual) / max(residual.std() ** 3, 1e-300)

    as_given = terms(np.zeros(2))
    moments = as_given.sum(axis=1)
    statistic = moments @ np.linalg.pinv(as_given @ as_given.T) @ moments
    if statistic <= len(moments):
        return transform
    found = least_squares(
        lambda parameters: terms(parameters).sum(axis=1) / len(scores),
        np.zeros(2),
        bounds=(-FARTHEST, FARTHEST),
    )
    return Composed(transform, at(found.x * (1 - len(moments) / statistic)))
