"""Keep indicators in the order that their definitions give them.

A poverty measure cannot fall as the line rises, severity <= gap <= headcount, and percentiles
rise. Indicators are settled one at a time, each between those before it, so the first line's
headcount never gives way to another measure. Values are (..., I, U) for U places of any kind.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from povertymap.estimators.benchmarking.scales import Bounds, Groups, RateScale, Scale
from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.indicators.measures import Quantile


@dataclass(frozen=True)
class Ordering:
    at_most: Mapping[tuple[int, int], Flags]  # (U,) where indicator i cannot exceed indicator j
    sequence: tuple[int, ...]

    @classmethod
    def of(cls, indicators: Sequence[Indicator], first: Collection[str] = ()) -> "Ordering":
        """For areas. The indicators named in `first` are settled before all others."""
        pairs = permutations(range(len(indicators)), 2)
        at_most = {(i, j): _at_most(indicators[i], indicators[j]) for i, j in pairs}
        rank = [(each.name not in first, getattr(each, "power", 0) or 0) for each in indicators]
        sequence = tuple(sorted(range(len(indicators)), key=rank.__getitem__))
        return cls({pair: where for pair, where in at_most.items() if where.any()}, sequence)

    def within(self, place: Ints) -> "Ordering":
        """For smaller units, each of which lies in one `place`."""
        return replace(self, at_most={pair: at[place] for pair, at in self.at_most.items()})

    def over(self, *levels: Groups) -> "Ordering":
        """For groups, level after level. Lines that change order within a group give it none."""
        at_most = {
            pair: np.concatenate([~level.any(~at) for level in levels])
            for pair, at in self.at_most.items()
        }
        return replace(self, at_most=at_most)

    def _crossings(self, values: Floats) -> Iterator[tuple[int, Bounds, Flags]]:
        """Each indicator that is out of its bounds. The caller mends `values` before the next."""
        for position, i in enumerate(self.sequence):
            low: Floats | float = -np.inf
            high: Floats | float = np.inf
            for j in self.sequence[:position]:
                if (j, i) in self.at_most:
                    low = np.fmax(low, np.where(self.at_most[j, i], values[..., j, :], -np.inf))
                if (i, j) in self.at_most:
                    high = np.fmin(high, np.where(self.at_most[i, j], values[..., j, :], np.inf))
            crossed = (values[..., i, :] < low) | (values[..., i, :] > high)
            if crossed.any():
                yield i, (low, high), crossed

    def clip(self, values: Floats) -> Floats:
        """A value that is out of order is set to its bound."""
        values = values.copy()
        for i, bounds, _ in self._crossings(values):
            values[..., i, :] = np.clip(values[..., i, :], *bounds)
        return values

    def reconcile(self, values: Floats, scales: Sequence[Scale | None], groups: Groups) -> Floats:
        """As `clip`, but the group's other units make up for it, as far as their bounds allow."""
        values = values.copy()
        for i, bounds, crossed in self._crossings(values):
            own = values[..., i, :]
            if isinstance(scale := scales[i], RateScale):
                shift = scale.solve(own, groups.means(own), groups, bounds)
                touched = groups.any(crossed)[..., groups.of]
                own = np.where(touched, scale.move(own, shift[..., groups.of]), own)
            values[..., i, :] = np.clip(own, *bounds)
        return values

    def follow(self, shifts: Floats, free: Flags) -> Floats:
        """Shifts for what has no target: one that is shifted towards it pushes it along."""
        followed, led = shifts.copy(), np.where(free, 0, shifts)
        for (i, j), at in self.at_most.items():
            for own, leader, furthest in ((i, j, np.minimum), (j, i, np.maximum)):
                pushed = furthest(followed[..., own, :], led[..., leader, :])
                pushes = free[..., own, :] & at & (furthest(led[..., leader, :], 0) != 0)
                np.copyto(followed[..., own, :], pushed, where=pushes)
        return followed


def _at_most(one: Indicator, other: Indicator) -> Flags:
    if isinstance(one.of, Quantile) and isinstance(other.of, Quantile):
        return np.full(len(one.line), one.of.share <= other.of.share)
    powers = [each.power for each in (one, other) if isinstance(each, Average)]
    known = [power for power in powers if power is not None]
    return (one.line <= other.line) & (len(known) == 2 and known[0] >= known[1])
