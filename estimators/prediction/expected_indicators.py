"""The expected value of an indicator for one household, without simulation.

A headcount is the error's CDF at the transformed line. Any other average is the integral of
h(inverse(location + scale * error)), which is smooth in location and scale: it is tabulated by
convolution on a fixed lattice and interpolated. Tables grow to cover what they are asked, and
their values do not depend on the order of the asking.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.distributions.base import Component, Distribution
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.transforms.base import Transform

STEPS_PER_UNIT = 64  # lattice points in one standard deviation of the sample's scores
SCALE_STEP = 0.04  # between the logs of tabulated scales
FARTHEST = 40  # standard deviations from the sample's mean score, beyond which the table is flat
MOST_LINES = 12  # with more distinct lines than this, tables are interpolated between lines too
KEPT_DISTRIBUTIONS = 8


class ExpectedIndicator(ABC):
    @abstractmethod
    def at(self, scores: Floats, area: Ints) -> Floats:
        """The value for households with known scores."""

    @abstractmethod
    def mean(self, part: Component) -> Floats:
        """The expected value for a household of each of the population's rows."""

    @abstractmethod
    def variance(self, part: Component, mean: Floats) -> Floats: ...


class Headcount(ExpectedIndicator):
    def __init__(self, indicator: Average, transform: Transform, row_area: Ints) -> None:
        self._by_area = transform.threshold(indicator.line)
        single = (self._by_area == self._by_area[0]).all()
        self._by_row = self._by_area[0] if single else self._by_area[row_area]

    def at(self, scores: Floats, area: Ints) -> Floats:
        return (scores < self._by_area[area]).astype(float)

    def mean(self, part: Component) -> Floats:
        standard = self._by_row - part.location
        standard /= part.scale
        return part.distribution.bulk_cdf(standard)

    def variance(self, part: Component, mean: Floats) -> Floats:
        return mean * (1 - mean)


@dataclass(frozen=True)
class _Table:
    bounds: tuple[int, int, int, int]  # first and last lattice point of location, then of scale
    values: Floats  # (lines, scales, locations)


class Integral(ExpectedIndicator):
    def __init__(
        self, indicator: Average, transform: Transform, row_area: Ints, scores: Floats
    ) -> None:
        self._indicator, self._transform = indicator, transform
        self._origin, self._step = float(scores.mean()), float(scores.std()) / STEPS_PER_UNIT
        self._tables: dict[tuple[Distribution, int], _Table] = {}
        lines = indicator.line if indicator.is_rate else np.zeros_like(indicator.line)
        self._lines = np.unique(lines)
        if len(self._lines) > MOST_LINES:
            self._lines = np.geomspace(lines.min(), lines.max(), 2 * MOST_LINES)
        position = np.interp(lines, self._lines, np.arange(len(self._lines)))
        self._row_line = position[row_area] if len(self._lines) > 1 else np.zeros(1)

    def at(self, scores: Floats, area: Ints) -> Floats:
        return self._indicator.of(self._transform.inverse(scores), self._indicator.line[area])

    def mean(self, part: Component) -> Floats:
        return self._look_up(part, power=1)

    def variance(self, part: Component, mean: Floats) -> Floats:
        return np.maximum(self._look_up(part, power=2) - mean**2, 0)

    def _look_up(self, part: Component, power: int) -> Floats:
        limit = FARTHEST * STEPS_PER_UNIT
        location = np.clip((part.location - self._origin) / self._step, -limit, limit)
        scale = np.log(np.clip(np.atleast_1d(part.scale) / self._step, 1, limit / 4)) / SCALE_STEP
        column, row = np.floor(location).astype(np.intp), scale.astype(np.intp)
        table = self._table(
            part.distribution, power, (column.min(), column.max(), row.min(), row.max())
        )
        _, scales, width = table.values.shape
        flat, across, down = table.values.ravel(), location - column, scale - row
        corner = column - table.bounds[0] + width * (row - table.bounds[2])

        def for_line(line: Ints) -> Floats:
            at = corner + line * (scales * width)
            near, far = flat[at], flat[at + width]
            near += across * (flat[at + 1] - near)
            far += across * (flat[at + width + 1] - far)
            return near + down * (far - near)

        line = self._row_line.astype(np.intp)
        values, between = for_line(line), self._row_line - line
        if between.any():
            values += between * (for_line(np.minimum(line + 1, len(self._lines) - 1)) - values)
        return values

    def _table(
        self, distribution: Distribution, power: int, need: tuple[int, int, int, int]
    ) -> _Table:
        table = self._tables.pop((distribution, power), None)
        old = table.bounds if table else need
        if not (
            table
            and old[0] <= need[0] <= need[1] < old[1]
            and old[2] <= need[2] <= need[3] < old[3]
        ):
            spare = (STEPS_PER_UNIT, 4) if table else (0, 0)
            bounds = (
                min(old[0], need[0] - spare[0]),
                max(old[1], need[1] + 1 + spare[0]),
                min(old[2], need[2] - spare[1]),
                max(old[3], need[3] + 1 + spare[1]),
            )
            table = _Table(bounds, self._tabulate(distribution, power, bounds))
        self._tables[distribution, power] = table
        for oldest in list(self._tables)[: -2 * KEPT_DISTRIBUTIONS]:
            self._tables.pop(oldest, None)  # replicates on threads share the tables
        return table

    def _tabulate(
        self, distribution: Distribution, power: int, bounds: tuple[int, int, int, int]
    ) -> Floats:
        first, last, smallest, largest = bounds
        scales = np.exp(SCALE_STEP * np.arange(smallest, largest + 1))
        values = np.empty((len(self._lines), len(scales), last - first + 1))
        margin = int(np.ceil(distribution.reach * scales[-1]))
        lattice = np.arange(first - margin, last + margin + 1)
        # Each lattice point stands for its cell: averaging within it copes with kinks and steps.
        inside = lattice + np.array([[-0.375], [-0.125], [0.125], [0.375]])
        welfare = self._transform.inverse(self._origin + self._step * inside)
        expectations = [
            (self._indicator.of(welfare, line) ** power).mean(axis=0) for line in self._lines
        ]
        for k, scale in enumerate(scales):
            reach = int(np.ceil(distribution.reach * scale))
            kernel = np.diff(distribution.cdf(np.arange(-reach - 0.5, reach + 1) / scale))
            window = slice(margin - reach, len(lattice) - margin + reach)
            for line, expectation in enumerate(expectations):
                values[line, k] = np.correlate(expectation[window], kernel / kernel.sum())
        return values


def expected_indicator(
    indicator: Average, transform: Transform, row_area: Ints, scores: Floats
) -> ExpectedIndicator:
    """E[h(welfare) | sample], the best predictor of Molina and Rao (2010), for each row."""
    if indicator.is_headcount:
        return Headcount(indicator, transform, row_area)
    return Integral(indicator, transform, row_area, scores)
