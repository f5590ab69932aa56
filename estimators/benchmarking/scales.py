"""Families of adjustments: one shift moves all the units of a group.

Values are (..., U) and shifts (..., G). Leading axes are replicates.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from povertymap.estimators.by_group import mean_matrix
from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.mse.intervals import ARCSINE, LOG, PLAIN, IntervalScale

TINY = 1e-12
LARGEST_SHIFT = 60.0

Bounds = tuple[Floats | float, Floats | float]


@dataclass(frozen=True)
class Groups:
    """U units, such as areas, in G groups, such as regions."""

    of: Ints  # (U,)
    people: Floats  # (U,)
    count: int

    @cached_property
    def total(self) -> Floats:
        return np.bincount(self.of, self.people, self.count).astype(float)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        people = np.where(self.total[self.of] > 0, self.people, 1)
        return mean_matrix(self.of, self.count, people)

    def means(self, values: Floats) -> Floats:
        """(..., U) to (..., G), weighting by people, or equally in a group that has none."""
        flat = values.reshape(-1, len(self.of))
        return (self._shares @ flat.T).T.reshape(*values.shape[:-1], self.count)

    def any(self, flags: Flags) -> Flags:
        """(..., U) to (..., G), among the units that count in `means`."""
        return self.means(flags.astype(float)) > 0


class Scale(ABC):
    """A shift of zero changes nothing."""

    stable: IntervalScale  # on which sampling variances hardly depend on the level

    @abstractmethod
    def move(self, values: Floats, shift: Floats) -> Floats: ...

    @abstractmethod
    def solve(self, values: Floats, target: Floats, groups: Groups) -> Floats:
        """The shifts at which each group's units average to its target."""

    @abstractmethod
    def stable_variance(self, values: Floats, se: Floats) -> Floats:
        """se² on the `stable` scale, by the delta method."""

    def onto(self, values: Floats, target: Floats, groups: Groups) -> Floats:
        return self.move(values, self.solve(values, target, groups)[..., groups.of])


class Difference(Scale):
    stable = PLAIN

    def move(self, values: Floats, shift: Floats) -> Floats:
        return values + shift

    def solve(self, values: Floats, target: Floats, groups: Groups) -> Floats:
        return target - groups.means(values)

    def stable_variance(self, values: Floats, se: Floats) -> Floats:
        return se**2


class Ratio(Scale):
    stable = IntervalScale(lambda values: np.log(np.maximum(values, TINY)), LOG.back)

    def move(self, values: Floats, shift: Floats) -> Floats:
        return values * np.exp(shift)

    def solve(self, values: Floats, target: Floats, groups: Groups) -> Floats:
        return self.stable.forward(target) - self.stable.forward(groups.means(values))

    def stable_variance(self, values: Floats, se: Floats) -> Floats:
        return (se / np.maximum(values, TINY)) ** 2


class RateScale(Scale):
    """Solved by Newton's method on log(mean / target), kept inside a shrinking bracket."""

    stable = ARCSINE

    @abstractmethod
    def slope(self, moved: Floats) -> Floats: ...

    def stable_variance(self, values: Floats, se: Floats) -> Floats:
        return se**2 / np.maximum(4 * values * (1 - values), TINY)

    def solve(
        self, values: Floats, target: Floats, groups: Groups, bounds: Bounds | None = None
    ) -> Floats:
        """Units stop at their `bounds`, and leave the rest to the others of their group."""
        target = np.clip(target, TINY, 1 - TINY)
        shift = np.zeros((*values.shape[:-1], groups.count))
        low, high = shift - LARGEST_SHIFT, shift + LARGEST_SHIFT
        for _ in range(100):
            free = self.move(values, shift[..., groups.of])
            moved = np.clip(free, *bounds) if bounds else free
            mean = np.maximum(groups.means(moved), 1e-300)
            miss = np.log(mean / target)
            done = (np.abs(miss) < 1e-13) | (high - low < 1e-12)
            if done.all():
                break
            low, high = np.where(miss < 0, shift, low), np.where(miss > 0, shift, high)
            slope = groups.means(self.slope(free) * (moved == free))
            step = shift - miss * mean / np.maximum(slope, 1e-300)
            step = np.where((step > low) & (step < high), step, (low + high) / 2)
            shift = np.where(done, shift, step)
        return shift


class Logit(RateScale):
    def move(self, values: Floats, shift: Floats) -> Floats:
        return expit(logit(np.clip(values, TINY, 1 - TINY)) + shift)

    def slope(self, moved: Floats) -> Floats:
        return moved * (1 - moved)


class CappedRatio(RateScale):
    """A ratio that stops each rate at 1 and leaves the rest to the group's other units."""

    def move(self, values: Floats, shift: Floats) -> Floats:
        return np.minimum(np.maximum(values, TINY) * np.exp(shift), 1)

    def slope(self, moved: Floats) -> Floats:
        return np.where(moved < 1, moved, 0)


RATE_SCALES: dict[str, Scale] = {"logit": Logit(), "ratio": CappedRatio()}
