"""Antithetic pairs: two realisations whose normal effects lie on opposite sides of their means.

What is linear in the effects cancels within a pair, so a few pairs can be as precise as many
independent draws. Each realisation keeps its distribution, whatever else the model draws.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from povertymap.estimators.data import Floats

FEWEST_PAIRS = 4


class _Mirrored(np.random.Generator):
    def standard_normal(self, *args: Any, **kwargs: Any) -> Any:
        return -super().standard_normal(*args, **kwargs)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc - super().normal(np.zeros(np.shape(loc)), scale, size)


def paired_generators(rng: np.random.Generator) -> Iterator[np.random.Generator]:
    """Each second one repeats the one before it, with its normal draws mirrored."""
    while True:
        seed = rng.integers(2**63)
        yield np.random.Generator(np.random.PCG64(seed))
        yield _Mirrored(np.random.PCG64(seed))


def pairs_as_precise_as(draws: int, trial: Floats, levels: list[slice]) -> int:
    """The pairs that match `draws` independent ones, for every statistic at every level.

    `trial` has (realisations, statistics, P) values, in pairs. A level's places are averaged.
    """
    first, second = trial[::2], trial[1::2]
    left = np.var(first + second, axis=0, ddof=1)
    whole = left + np.mean((first - second) ** 2, axis=0)
    share = np.divide(left, whole, out=np.ones_like(left), where=whole > 0)
    worst = max(share[:, level].mean(axis=1).max() for level in levels)
    return max(int(np.ceil(draws * worst)), FEWEST_PAIRS)
