"""Areas' ranks, with their uncertainty. Rank 1 is the highest value."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from povertymap.estimators.data import Floats, Ints


@dataclass(frozen=True)
class Ranks:
    """In each of B joint draws, the (B, A) first and last ranks that an area shares with others."""

    first: Ints
    last: Ints

    @classmethod
    def of(cls, draws: Floats) -> "Ranks":
        return cls(rankdata(-draws, "min", axis=1), rankdata(-draws, "max", axis=1))

    def interval(self, rank: Ints) -> tuple[Ints, Ints]:
        """(A,) equal-tailed 95% limits for each area by itself, widened to hold its `rank`."""
        # Whole ranks include their ends, so Weibull's wider quantiles would cover too often.
        lower = np.rint(np.quantile(self.first, 0.025, axis=0, method="hazen")).astype(np.intp)
        upper = np.rint(np.quantile(self.last, 0.975, axis=0, method="hazen")).astype(np.intp)
        return np.minimum(lower, rank), np.maximum(upper, rank)

    def probability_in_top(self, share: float) -> Floats:
        """(A,) of being in that share of the areas, rounded up. Ties share the last places."""
        places = math.ceil(round(share * self.first.shape[1], 9))
        return np.clip((places - self.first + 1) / (self.last - self.first + 1), 0, 1).mean(axis=0)


def rank_of(estimate: Floats) -> Ints:
    """(A,) from 1 to A. Equal estimates go in the order of the areas."""
    return rankdata(-estimate, "ordinal").astype(np.intp)
