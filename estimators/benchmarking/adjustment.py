"""Make the areas of each region average to the region's direct estimate.

A region is left as the model has it when its direct estimate is missing, or is a rate of 0 or 1:
a sample with no poor household does not show that nobody is poor. Indicators that do not add up
over people, such as the Gini coefficient, are never benchmarked.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.places import PlaceAxis

TINY = 1e-12
LARGEST_SHIFT = 60.0


class Scale(ABC):
    """A family of adjustments with one shift for each region; a shift of zero changes nothing."""

    @abstractmethod
    def move(self, values: Floats, shift: Floats) -> Floats: ...

    @abstractmethod
    def solve(self, values: Floats, target: Floats, axis: PlaceAxis) -> Floats: ...


class Difference(Scale):
    def move(self, values: Floats, shift: Floats) -> Floats:
        return values + shift

    def solve(self, values: Floats, target: Floats, axis: PlaceAxis) -> Floats:
        return target - axis.region_means(values)


class Ratio(Scale):
    def move(self, values: Floats, shift: Floats) -> Floats:
        return values * np.exp(shift)

    def solve(self, values: Floats, target: Floats, axis: PlaceAxis) -> Floats:
        return np.log(np.maximum(target, TINY) / np.maximum(axis.region_means(values), TINY))


class RateScale(Scale):
    """Solved by Newton's method on log(mean / target), kept inside a shrinking bracket."""

    @abstractmethod
    def slope(self, moved: Floats) -> Floats: ...

    def solve(self, values: Floats, target: Floats, axis: PlaceAxis) -> Floats:
        shift = np.zeros(axis.regions)
        low, high = shift - LARGEST_SHIFT, shift + LARGEST_SHIFT
        for _ in range(100):
            moved = self.move(values, shift[axis.area_region])
            mean = np.maximum(axis.region_means(moved), 1e-300)
            miss = np.log(mean / target)
            done = np.abs(miss) < 1e-13
            if done.all():
                break
            low, high = np.where(miss < 0, shift, low), np.where(miss > 0, shift, high)
            step = shift - miss * mean / np.maximum(axis.region_means(self.slope(moved)), 1e-300)
            step = np.where((step > low) & (step < high), step, (low + high) / 2)
            shift = np.where(done, shift, step)
        return shift


class Logit(RateScale):
    def move(self, values: Floats, shift: Floats) -> Floats:
        return expit(logit(np.clip(values, TINY, 1 - TINY)) + shift)

    def slope(self, moved: Floats) -> Floats:
        return moved * (1 - moved)


class CappedRatio(RateScale):
    """A ratio that stops each rate at 1 and leaves the rest to the region's other areas."""

    def move(self, values: Floats, shift: Floats) -> Floats:
        return np.minimum(np.maximum(values, TINY) * np.exp(shift), 1)

    def slope(self, moved: Floats) -> Floats:
        return np.where(moved < 1, moved, 0)


RATE_SCALES: dict[str, Scale] = {"logit": Logit(), "ratio": CappedRatio()}


def usable(indicator: Indicator, direct: Floats) -> Flags:
    """Which regions' direct estimates can serve as a benchmark."""
    inside = (direct > 0) & (direct < 1 - TINY)
    return inside if indicator.is_rate else np.isfinite(direct)


@dataclass(frozen=True)
class Benchmark:
    indicators: Sequence[Indicator]
    scales: Sequence[Scale | None]
    axis: PlaceAxis

    @classmethod
    def choose(
        cls, name: str, indicators: Sequence[Indicator], axis: PlaceAxis, positive: Flags
    ) -> "Benchmark":
        """Means take a ratio where `positive`, and a difference where they may be below zero."""
        scales: list[Scale | None] = []
        for indicator, is_positive in zip(indicators, positive, strict=True):
            if name == "none" or not isinstance(indicator, Average):
                scales.append(None)
            elif indicator.is_rate:
                scales.append(RATE_SCALES[name])
            else:
                scales.append(Ratio() if is_positive else Difference())
        return cls(indicators, scales, axis)

    def shifts(self, estimate: Floats, direct: Floats) -> Floats:
        """(I, P) estimates and (I, R) direct estimates to (I, R) shifts."""
        shifts = np.zeros_like(direct)
        for i, scale in enumerate(self.scales):
            if scale is not None:
                fit = usable(self.indicators[i], direct[i])
                target = np.where(fit, direct[i], 0.5)
                solved = scale.solve(estimate[i, : self.axis.areas], target, self.axis)
                shifts[i] = np.where(fit, solved, 0)
        return shifts

    def apply(self, estimate: Floats, shifts: Floats) -> Floats:
        moved = estimate.copy()
        for i, scale in enumerate(self.scales):
            if scale is not None:
                areas = scale.move(estimate[i, : self.axis.areas], shifts[i, self.axis.area_region])
                moved[i] = self.axis.aggregate(areas)
        return moved

    def spread(self, i: int, subareas: Floats, people: Floats, area: Ints, to: Floats) -> Floats:
        """Move one indicator's sub-area estimates so that they average to their areas' `to`."""
        scale = self.scales[i]
        if scale is None:
            return subareas
        axis = PlaceAxis(area, people, self.axis.areas)
        target = np.clip(to, TINY, 1 - TINY) if self.indicators[i].is_rate else to
        return scale.move(subareas, scale.solve(subareas, target, axis)[area])
