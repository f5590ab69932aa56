"""From the scores of an informative sample to those of its population."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.transforms.base import Transform

KNOTS = 100


@dataclass(frozen=True)
class QuantileMap:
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

    def __call__(self, scores: Floats) -> Floats:
        return scores + np.interp(scores, self.source, self.target - self.source)

    def inverse(self, scores: Floats) -> Floats:
        return scores + np.interp(scores, self.target, self.source - self.target)


@dataclass(frozen=True)
class Reweighted(Transform):
    """Under it, the model of the sample's scores describes the population's welfare."""

    of_sample: Transform
    to_model: QuantileMap

    def forward(self, welfare: Floats) -> Floats:
        return self.to_model(self.of_sample.forward(welfare))

    def inverse(self, scores: Floats) -> Floats:
        return self.of_sample.inverse(self.to_model.inverse(scores))

    def threshold(self, lines: Floats) -> Floats:
        return self.to_model(self.of_sample.threshold(lines))

    @property
    def positive(self) -> bool:
        return self.of_sample.positive

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.of_sample.parameters
