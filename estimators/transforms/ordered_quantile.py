"""Ordered quantile normalisation (Peterson and Cavanaugh 2019), made safe for ties and tails."""

import numpy as np
from scipy.special import ndtri

from povertymap.estimators.data import Floats
from povertymap.estimators.transforms.base import Transform

TAIL_SHARE = 0.02  # of the sample, from which each tail takes its slope
TAIL_REACH = 4.0  # scores further than this beyond the sample's all give the same welfare


class OrderedQuantile(Transform):
    """Maps the household of rank r among n to the normal quantile of (r - 1/2) / n.

    Tied households share the score of their middle rank, and the inverse is flat across all
    their ranks, so a line at a tied value leaves the whole tie above it. Beyond the sample the
    inverse continues in a straight line: in log welfare if all is positive, so that it stays so.
    With `weight`, ranks are those in the population, whose scores are then the normal ones.
    """

    def __init__(self, welfare: Floats, weight: Floats | None = None) -> None:
        n = len(welfare)
        self._values, tie, counts = np.unique(welfare, return_inverse=True, return_counts=True)
        mass = np.bincount(tie, weight)
        reached, half = np.cumsum(mass), mass / counts / 2
        ranks = np.array([reached - mass + half, reached - mass / 2, reached - half]) / reached[-1]
        self._first, self._middle, self._last = ndtri(np.clip(ranks, 1e-12, 1 - 1e-12))
        self._knots = np.column_stack([self._first, self._last]).ravel()
        self._knot_values = np.repeat(self._values, 2)
        self._positive = bool(self._values[0] > 0)

        inner = np.searchsorted(np.cumsum(counts), [TAIL_SHARE * n, (1 - TAIL_SHARE) * n])
        low = int(np.clip(inner[0], 1, len(counts) - 1))
        high = int(np.clip(inner[1], 0, len(counts) - 2))
        level = self._level(self._values)
        # A heap at either end, such as zero incomes or a top code, is a floor or a ceiling.
        self._low_slope = (level[low] - level[0]) / (self._first[low] - self._last[0])
        self._high_slope = (level[-1] - level[high]) / (self._first[-1] - self._last[high])
        if self._values[0] == 0 or counts[0] > max(1, TAIL_SHARE * n):
            self._low_slope = 0.0
        if counts[-1] > max(1, TAIL_SHARE * n):
            self._high_slope = 0.0

    @property
    def positive(self) -> bool:
        return self._positive

    def _level(self, welfare: Floats) -> Floats:
        return np.log(np.maximum(welfare, 1e-300)) if self._positive else welfare

    def _beyond(self, welfare: Floats) -> Floats:
        """How far past the sample's extreme scores each value lies; zero inside its range."""
        level, ends = self._level(welfare), self._level(self._values[[0, -1]])
        below = np.minimum(level - ends[0], 0) / max(self._low_slope, 1e-200)
        above = np.maximum(level - ends[1], 0) / max(self._high_slope, 1e-200)
        return np.clip(below + above, -TAIL_REACH, TAIL_REACH)

    def forward(self, welfare: Floats) -> Floats:
        return np.interp(welfare, self._values, self._middle) + self._beyond(welfare)

    def threshold(self, lines: Floats) -> Floats:
        values = self._values
        upper = np.clip(np.searchsorted(values, lines), 1, len(values) - 1)
        part = (lines - values[upper - 1]) / (values[upper] - values[upper - 1])
        inside = self._last[upper - 1] + part * (self._first[upper] - self._last[upper - 1])
        inside = np.where(lines <= values[0], self._first[0], inside)
        return np.where(lines > values[-1], self._last[-1], inside) + self._beyond(lines)

    def inverse(self, scores: Floats) -> Floats:
        welfare = np.interp(scores, self._knots, self._knot_values)
        excess = self._low_slope * np.clip(scores - self._knots[0], -TAIL_REACH, 0)
        excess += self._high_slope * np.clip(scores - self._knots[-1], 0, TAIL_REACH)
        return welfare * np.exp(np.minimum(excess, 50)) if self._positive else welfare + excess
