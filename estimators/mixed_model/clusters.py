"""Survey clusters as a third level, inside the sub-areas.

Households of one cluster share an effect whose variance is `ratio` times the household variance.
At a given ratio, a sub-area's households reduce to one generalised least-squares mean and to
independent deviations from it, which is all that the two-fold fit asks for. So the three-fold
model is the two-fold one on those sums, and the ratio is found on the profile likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Floats, Ints

FEWEST_CONTRASTS = 10  # clusters beyond the first of each sub-area
HIGHEST_SHARE = 0.99  # of the variance within sub-areas


@dataclass(frozen=True)
class Clusters:
    of_household: Ints  # (n,) non-decreasing
    group: Ints  # (C,)
    ratio: float = 0.0

    @classmethod
    def within(cls, group: Ints, cluster: Ints) -> "Clusters":
        """From (n,) households sorted by group, then by cluster."""
        starts = np.append(True, (np.diff(group) != 0) | (np.diff(cluster) != 0))
        return cls(np.cumsum(starts) - 1, group[starts])

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.of_household).astype(float)

    @property
    def identified(self) -> bool:
        """Whether the sample can tell a cluster's effect from its sub-area's and from errors."""
        groups = self.group[self.count > 1]
        return len(groups) - len(np.unique(groups)) >= FEWEST_CONTRASTS

    def split(self, values: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """From (n, k) `values`: the groups' (G, k) means and (G,) precisions, and the deviations.

        The deviations are whitened, so that their cross-products, weighted by `precision`, are
        those within groups under the cluster effect.
        """
        total = np.bincount(self.of_household, precision)
        own = sum_matrix(self.of_household, weight=precision) @ values / total[:, None]
        information = total / (1 + self.ratio * total)
        of_group = np.bincount(self.group, information).astype(float)
        means = sum_matrix(self.group, weight=information) @ own / of_group[:, None]
        left = own - np.sqrt(information / total)[:, None] * (own - means[self.group])
        return means, of_group, values - left[self.of_household]

    @cached_property
    def information(self) -> Floats:
        """(G,) how many independent households each group's sample is worth."""
        return np.bincount(self.group, self.count / (1 + self.ratio * self.count)).astype(float)

    @property
    def log_determinant(self) -> float:
        """What the deviations within groups add to the two-fold fit's deviance."""
        return float(np.log1p(self.ratio * self.count).sum() + np.log(self.information).sum())

    def shrinkage(self) -> Floats:
        """(n,) the share of its cluster's mean residual that is the BLUP of the cluster effect."""
        return (self.ratio * self.count / (1 + self.ratio * self.count))[self.of_household]

    def means(self, values: Floats) -> Floats:
        """(n,) each household's cluster mean."""
        return (np.bincount(self.of_household, values) / self.count)[self.of_household]

    def fitted(self, deviance: Callable[["Clusters"], float]) -> "Clusters":
        """At the ratio that minimises the two-fold `deviance` plus `log_determinant`."""

        def at(share: float) -> Clusters:
            return replace(self, ratio=float(share / (1 - share)))

        def loss(share: float) -> float:
            return deviance(at(share)) + at(share).log_determinant

        found = optimize.minimize_scalar(loss, bounds=(0, HIGHEST_SHARE), options={"xatol": 1e-6})
        return at(found.x if found.fun < loss(0) else 0)
