"""Indicators that are not averages, from the realisations that a model draws.

Only the shared effects are always drawn. Households are simulated one by one in small areas, where
their number matters to a Gini or a quantile; elsewhere their errors are integrated out.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import sparse

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.indicators.definitions import Statistic, one_if_equal
from povertymap.estimators.indicators.measures import Measure
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.prediction.antithetic import paired_generators, pairs_as_precise_as
from povertymap.estimators.prediction.expected_indicators import FARTHEST
from povertymap.estimators.prediction.histograms import Lattice
from povertymap.estimators.prediction.rows import Rows
from povertymap.estimators.transforms.base import Transform
from povertymap.inputs.errors import InputError

Draw = Callable[[np.random.Generator], Component]

SMALL_AREA = 200  # households; above it, taking an area as infinite biases a Gini by under 0.5%
TRUE_HOUSEHOLDS = 1000  # simulated in an area for a true value, unless a census lists them
CELLS_PER_SCALE = 10
TRUE_CELLS = 2**21  # in all areas' histograms, for a true value
TURNS = 10  # successive realisations take a large census's rows in this many turns
ROWS_PER_TURN = 500  # at least, in each area
OUTLYING = 2.5  # standard deviations from an area's mean location
TRIAL_PAIRS = 30
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class _Part:
    """Some of the population's rows, perhaps repeated, with their shares of their areas."""

    rows: Ints
    area: Ints
    share: Floats

    def of(self, realisation: Component) -> Component:
        location, scale = realisation.location[self._index], realisation.scale
        scale = scale[self._index] if isinstance(scale, np.ndarray) else scale
        return Component(location, scale, realisation.distribution, self.share)

    @cached_property
    def _index(self) -> Ints | slice:
        """A slice copies nothing."""
        is_run = np.array_equal(self.rows, np.arange(len(self.rows)))
        return slice(len(self.rows)) if is_run else self.rows

    def weighted(self, factor: Floats) -> "_Part":
        share = self.share * factor
        return _Part(self.rows[share > 0], self.area[share > 0], share[share > 0])


class Simulator:
    """`known` holds the scores of the rows that are linked to the survey."""

    def __init__(
        self,
        statistics: Mapping[int, Statistic],
        rows: Rows,
        axis: PlaceAxis,
        transform: Transform,
        scores: Floats,
    ) -> None:
        self._statistics, self._rows, self._axis = statistics, rows, axis
        self._transform, self._sd = transform, float(scores.std())
        self._limits = scores.mean() + FARTHEST * self._sd * np.array([-1, 1])
        regions = sum_matrix(axis.area_region, axis.regions, axis.share_of_region)
        nation = axis.area_people[None] / axis.people[-1]
        self._merge = sparse.vstack([regions, sparse.csr_array(nation)]).tocsr()
        above = np.split(self._merge.indices, self._merge.indptr[1:-1])
        self._members = [*np.arange(axis.areas)[:, None], *above]
        self._turns: list[_Part] = []
        self._in_pairs: int | None = None  # a replicate's realisations, if they are antithetic
        self._households = 1 / rows.area_sums(rows.share**2 / rows.households)

    def _part(self, which: Flags) -> _Part:
        chosen = which & (self._rows.share > 0)
        chosen[self._rows.linked] = False
        rows = np.flatnonzero(chosen)
        return _Part(rows, self._rows.area[rows], self._rows.share[rows])

    def _one_by_one(self, part: _Part) -> tuple[_Part, Floats]:
        """The households of `part`, and by area the ratio of the real ones' variance to theirs."""
        real, areas = self._rows.households[part.rows], self._axis.areas
        fraction = np.minimum(TRUE_HOUSEHOLDS / self._households, 1)[part.area]
        count = np.maximum(np.rint(real * fraction), 1).astype(np.intp)
        wanted, got = (np.bincount(part.area, part.share**2 / n, areas) for n in (real, count))
        ratio = np.divide(wanted, got, out=np.ones(areas), where=got > wanted)
        each = np.repeat(np.arange(len(count)), count)
        return _Part(part.rows[each], part.area[each], (part.share / count)[each]), ratio

    @cached_property
    def _small(self) -> _Part:
        return self._one_by_one(self._part(self._households[self._rows.area] <= SMALL_AREA))[0]

    def _systematic_samples(self, location: Floats) -> list[_Part]:
        """The large areas' rows. Each turn has a systematic sample, and together they have all.

        One outlying row can hold much of an area's welfare, so such rows are in every turn.
        """
        part, areas = self._part(self._households[self._rows.area] > SMALL_AREA), self._axis.areas
        rows, squares = self._rows, np.bincount(part.area, part.share**2, areas)
        strides = np.flatnonzero(TURNS % np.arange(1, TURNS + 1) == 0) + 1
        most = 1 / np.maximum(ROWS_PER_TURN * squares, 1e-300)
        stride = strides[np.searchsorted(strides[1:], most)][part.area]
        if (stride == 1).all():
            return [part]
        distance = (location - rows.area_means(location)[rows.area]) ** 2
        always = (distance > OUTLYING**2 * rows.area_means(distance)[rows.area])[part.rows]
        turns, total = [], np.bincount(part.area, part.share * ~always, areas)
        for turn in range(TURNS):
            due = ~always & ((part.rows - turn) % stride == 0)
            held = np.maximum(np.bincount(part.area, part.share * due, areas), 1e-300)
            turns.append(part.weighted(np.where(due, (total / held)[part.area], always)))
        return turns

    @cached_property
    def _whole(self) -> tuple[_Part, _Part]:
        """The rows to spread and the households to simulate for a true value.

        Fewer households than the real ones are too noisy. Mixing their histogram with the
        noiseless one, in the square root of the ratio of variances, leaves just the real noise.
        """
        part = self._part(np.ones(len(self._rows.area), dtype=bool))
        households, ratio = self._one_by_one(part)
        mix = np.sqrt(ratio)
        return part.weighted(1 - mix[part.area]), households.weighted(mix[households.area])

    @property
    def _enough(self) -> int:
        """Independent realisations for a replicate. L add about 1 / L to an MSE, more in turns."""
        return 50 if len(self._turns) > 1 else 30

    def try_pairs(self, draw: Draw, rng: np.random.Generator, known: Floats) -> None:
        """Let replicates take antithetic pairs, if a trial shows that fewer are as precise."""
        if len(self._small.rows):  # pairs do nothing for the noise of simulated households
            return
        trial = np.array(list(self._each(draw, rng, known, 2 * TRIAL_PAIRS, paired=True)))
        areas = self._axis.areas
        levels = [slice(areas), slice(areas, -1), slice(-1, None)]
        draws = 2 * pairs_as_precise_as(self._enough, trial, levels)
        draws += -draws % len(self._turns)  # every row as often as any other
        self._in_pairs = draws if draws < self._enough else None

    def expected(
        self, draw: Draw, rng: np.random.Generator, known: Floats, draws: int, quick: bool
    ) -> Floats:
        """(statistics, P) means over `draws` realisations, or no more than enough if `quick`."""
        paired = False
        if quick and self._in_pairs and self._in_pairs <= draws:
            draws, paired = self._in_pairs, True
        elif quick:
            draws = min(draws, self._enough)
        total = np.zeros((len(self._statistics), len(self._axis)))
        return sum(self._each(draw, rng, known, draws, paired), total) / draws

    def _each(
        self, draw: Draw, rng: np.random.Generator, known: Floats, draws: int, paired: bool
    ) -> Iterator[Floats]:
        step, phase = 0.0, rng.random()
        generators = paired_generators(rng) if paired else repeat(rng)
        for number in range(draws):
            realisation = draw(next(generators))
            step = step or self._step(realisation)
            # Dealt once, in the first realisation of the real estimate, before any replicate.
            self._turns = self._turns or self._systematic_samples(realisation.location)
            parts = (self._turns[number % len(self._turns)], self._small)
            # The lattice slides from draw to draw, so that rounding to its cells cancels out.
            yield self._values(realisation, rng, known, *parts, step, (phase + number * GOLDEN) % 1)

    def realised(
        self, realisation: Component, rng: np.random.Generator, known: Floats, mix: Floats | None
    ) -> Floats:
        """(statistics, P) in one finite population, whose rows' shares are multiplied by `mix`."""
        spread, simulated = (p if mix is None else p.weighted(mix[p.rows]) for p in self._whole)
        step, phase = self._step(realisation), rng.random()
        return self._values(realisation, rng, known, spread, simulated, step, phase, fine=True)

    def _step(self, realisation: Component) -> float:
        return max(float(np.mean(realisation.scale)), self._sd / 8) / CELLS_PER_SCALE

    def _values(
        self,
        realisation: Component,
        rng: np.random.Generator,
        known: Floats,
        spread: _Part,
        simulated: _Part,
        step: float,
        phase: float,
        fine: bool = False,
    ) -> Floats:
        rows, areas = self._rows, self._axis.areas
        smooth, own = spread.of(realisation), simulated.of(realisation)
        scores = own.location + own.scale * own.distribution.draw(rng, len(own.location))
        reach = realisation.distribution.reach * smooth.scale
        low = min(
            (it.min() for it in (scores, known, smooth.location - reach) if len(it)), default=0
        )
        high = max(
            (it.max() for it in (scores, known, smooth.location + reach) if len(it)), default=0
        )
        low, high = np.clip([low, high], *self._limits)
        coarse = Lattice.over(low, high, step, phase)
        parts = int(np.clip(TRUE_CELLS // (areas * coarse.cells), 1, 16)) if fine else 1
        lattice = coarse.finer(parts)

        shares = np.zeros((len(self._axis), lattice.cells))
        if len(spread.rows):
            expected = coarse.spread(smooth, spread.area, areas)
            expected *= 1 / parts
            shares[:areas].reshape(areas, coarse.cells, parts)[:] = expected[:, :, None]
        if len(scores):
            lattice.count(scores, simulated.share, simulated.area, shares)
        if len(known):
            lattice.count(known, rows.share[rows.linked], rows.area[rows.linked], shares)
        shares[areas:] = self._merge @ shares[:areas]
        welfare = self._transform.inverse(lattice.scores)
        return np.array([self._one(each, welfare, shares) for each in self._statistics.values()])

    def _one(self, statistic: Statistic, welfare: Floats, shares: Floats) -> Floats:
        if not self._transform.positive:
            welfare = np.maximum(welfare, statistic.floor)
        if isinstance(statistic.of, Measure):
            with np.errstate(divide="ignore", invalid="ignore"):
                values = statistic.of.value(welfare, shares)
            # Where a handful of households all have nothing, there is no inequality.
            relative = np.isfinite(statistic.floor)
            return np.where(shares @ welfare > 0, values, 0) if relative else values
        values = np.array([self._own(statistic, welfare, shares, p) for p in range(len(shares))])
        if not np.isfinite(values).all():
            raise InputError(
                f"The indicator {statistic.name!r} gave no finite number for a simulated place. "
                "It must have a value for any welfare, even where nobody is poor."
            )
        return values

    def _own(self, statistic: Statistic, welfare: Floats, shares: Floats, place: int) -> float:
        areas, people = self._members[place], self._axis.people
        line = one_if_equal(statistic.line[areas])
        if isinstance(line, float):
            held = shares[place] > 0
            return statistic.of(welfare[held], people[place] * shares[place, held], line)
        cell, area = np.nonzero(shares[areas].T > 0)
        weights = (people[areas, None] * shares[areas])[area, cell]
        return statistic.of(welfare[cell], weights, line[area])
