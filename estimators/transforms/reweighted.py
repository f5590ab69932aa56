"""The map of scores under which the model of an informative sample describes its population."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.transforms.base import Transform

KNOTS = 100


@dataclass(frozen=True)
class QuantileMap(Transform):
    """The increasing map between two distributions; a plain shift beyond its knots."""

    source: Floats
    target: Floats

    @classmethod
    def between(cls, scores: Floats, source: Floats, target: Floats) -> "QuantileMap":
        """The distributions are the (n,) `scores` under the weights `source` and `target`."""
        values, tie = np.unique(scores, return_inverse=True)
        shares = (np.arange(KNOTS) + 0.5) / KNOTS
        masses = [np.bincount(tie, weight) / weight.sum() for weight in (source, target)]
        knots = np.array([np.interp(shares, mass.cumsum() - mass / 2, values) for mass in masses])
        rising = np.append(True, (np.diff(knots) > 0).all(axis=0))
        return cls(*knots[:, rising])

    def forward(self, scores: Floats) -> Floats:
        return scores + np.interp(scores, self.source, self.target - self.source)

    def inverse(self, scores: Floats) -> Floats:
        return scores + np.interp(scores, self.target, self.source - self.target)
