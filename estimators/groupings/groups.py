"""Averages for groups of sub-areas, such as constituencies, with errors from the same replicates.

A group's estimate is the mean over its people of the benchmarked sub-areas. In a replicate, the
benchmark moves it by its areas' moves, weighted as the real sub-areas respond to a small shift.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import UNKNOWN, Floats, Grouping, Ints
from povertymap.estimators.direct.estimates import Domains, domain_estimates, domains_of, is_thin
from povertymap.estimators.direct.intervals import design_interval
from povertymap.estimators.direct.table import sample_sizes
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse import intervals
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.mse.estimate import Draws
from povertymap.estimators.mse.intervals import MseEstimate
from povertymap.estimators.results import Estimates, GroupEstimates
from povertymap.inputs.errors import Note, examples

SMALL_SHIFT = 1e-4


@dataclass(frozen=True)
class Published:
    """What the engine found for the three levels, which groups are made from."""

    benchmark: Benchmark
    before: Floats  # (I, P) unbenchmarked
    final: Floats  # (I, P)
    errors: MseEstimate  # (I, P)
    subareas: Floats | None  # (I, S) benchmarked
    replicates: Replicates | None
    draws: Draws | None


def group_estimates(published: Published) -> tuple[dict[str, GroupEstimates], list[Note]]:
    """By grouping, and notes on what could not be given."""
    inputs, replicates = published.benchmark.inputs, published.replicates
    found, notes, start = {}, list[Note](), 0
    for grouping in inputs.population.groupings:
        divides, drawn = grouping in inputs.population.dividing_groupings, None
        if divides and replicates and replicates.subareas:
            drawn = replicates.subareas.groups[..., start : start + len(grouping.places)]
            start += len(grouping.places)
        found[grouping.name] = _OneGrouping(published, grouping, divides, drawn).estimates()
        notes += _gaps(published, grouping.name, divides, drawn is not None)
        notes += _disagreement(grouping.name, found[grouping.name])
    others = [it.name for it in inputs.indicators if not isinstance(it, Average)]
    if found and others:
        message = f"Groups have only indicators that add up over people, not {examples(others)}."
        notes.append(Note("groups", message, "info"))
    return found, notes


def _gaps(published: Published, name: str, divides: bool, has_replicates: bool) -> list[Note]:
    method = published.benchmark.inputs.spec.method
    if not divides or method == "direct" or has_replicates:
        return []
    if published.subareas is None:
        lack = "has no estimates for parts of an area, so it has only the survey's own figures"
    elif published.replicates:
        lack = "draws no replicates of sub-areas, so its estimates have no errors"
    else:
        return []
    message = f'The grouping {name!r} divides areas. model.method = "{method}" {lack}.'
    return [Note("groups", f"{message} A household model gives both.")]


def _disagreement(name: str, groups: GroupEstimates) -> list[Note]:
    """A model without a covariate for what sets groups apart draws them together.

    The two errors are taken as independent, which overstates that of the difference.
    """
    is_reliable = ~is_thin(groups.sizes.clusters, groups.sizes.households)
    for indicator, found in groups.indicators.items():
        tested = np.flatnonzero(is_reliable & (found.direct_se > 0) & (found.rmse > 0))
        z = ((found.direct - found.estimate) / np.hypot(found.direct_se, found.rmse))[tested]
        if len(tested) and chdtrc(len(tested), z @ z) < 0.01:
            worst = groups.places.names[tested[np.abs(z).argmax()]]
            message = (
                f"By {name!r}, the survey's own {indicator} differs from the model's by more than "
                f"their errors allow, most of all in {worst!r}. Prefer the column `direct` there, "
                f"or add {name!r} to the covariates."
            )
            return [Note("groups", message)]
    return []


@dataclass(frozen=True)
class _OneGrouping:
    published: Published
    grouping: Grouping
    divides: bool
    drawn: Floats | None  # (B, 2, I, G) where it divides areas and sub-areas were replicated

    @cached_property
    def _inputs(self) -> EstimationInputs:
        return self.published.benchmark.inputs

    @cached_property
    def _shares(self) -> sparse.csr_array:
        return self.grouping.shares(self._inputs.population.people)

    def _by_area(self, factor: Floats | float = 1.0) -> sparse.csr_array:
        """(G, A) each group's shares, times (S,) `factor`, summed within areas."""
        area = self._inputs.population.geography.subarea_area
        return self._shares @ sum_matrix(area, self._inputs.axis.areas, factor).T

    @cached_property
    def _sample(self) -> Domains:
        """A household with no sub-area counts where its area or region is all in one group."""
        survey, population = self._inputs.survey, self._inputs.population
        geography, of = population.geography, self.grouping.subarea_group
        place = self.grouping.of_wholes(geography.subarea_region, population.people)[survey.region]
        of_area = self.grouping.of_wholes(geography.subarea_area, population.people)
        for finer, group in ((survey.area, of_area), (survey.subarea, of)):
            place = np.where(finer == UNKNOWN, place, group[finer])
        return domains_of(survey, place, self.grouping.people(population.people), self._inputs.axis)

    def estimates(self) -> GroupEstimates:
        inputs, sample = self._inputs, self._sample
        indicators = {
            each.name: self._of_indicator(i, each)
            for i, each in enumerate(inputs.indicators)
            if isinstance(each, Average)
        }
        people = self.grouping.people(inputs.population.people)
        sizes = sample_sizes(inputs.survey, people, sample.households, sample.clusters)
        return GroupEstimates(self.grouping.places, sizes, indicators)

    def _of_indicator(self, i: int, indicator: Average) -> Estimates:
        inputs, published = self._inputs, self.published
        lines = inputs.axis.household_lines(indicator.line, inputs.survey)
        direct = domain_estimates(indicator, inputs.survey, lines, self._sample)
        if inputs.spec.method == "direct":
            before = final = direct[0]
            ends = design_interval(indicator.is_rate, final, direct[1], self._sample.degrees)
            errors = MseEstimate(direct[1], *ends)
        else:
            before = self._means(i, published.before, published.benchmark.subareas)
            final = self._means(i, published.final, published.subareas)
            errors = self._errors(i, indicator.is_rate, final)
        columns = np.array([errors.rmse, errors.lower, errors.upper])
        self._take_known_errors(i, final, columns)
        return Estimates(*np.vstack([final, columns, before, direct]))

    def _means(self, i: int, places: Floats, subareas: Floats | None) -> Floats:
        if not self.divides:
            return self._by_area() @ places[i, : self._inputs.axis.areas]
        return (
            np.full(self._shares.shape[0], np.nan)
            if subareas is None
            else self._shares @ subareas[i]
        )

    def _errors(self, i: int, is_rate: bool, final: Floats) -> MseEstimate:
        replicates, draws = self.published.replicates, self.published.draws
        if not (replicates and draws) or (self.divides and self.drawn is None):
            return MseEstimate(*np.full((3, len(final)), np.nan))
        areas = slice(self._inputs.axis.areas)
        estimate, truth = draws.estimate[:, i, areas], draws.truth[:, i, areas]
        if self.drawn is None:
            estimate, truth = estimate @ self._by_area().T, truth @ self._by_area().T
        else:
            moves = estimate - replicates.estimate[:, -1, i, areas]
            estimate = self.drawn[:, 0, i] + moves @ self._by_area(self._response(i)).T
            truth = self.drawn[:, 1, i]
        scale = intervals.choose_scale(is_rate, final, estimate, truth)
        found = intervals.from_bootstrap(final, estimate, truth, scale)
        is_symmetric = self._inputs.spec.intervals == "symmetric"
        return intervals.symmetric(final, found.rmse) if is_symmetric else found

    def _response(self, i: int) -> Floats | float:
        """(S,) how far a benchmark moves each sub-area, for each unit that it moves its area."""
        scale, subareas = self.published.benchmark.scales[i], self.published.subareas
        if scale is None or subareas is None:
            return 1.0
        population = self._inputs.population
        area, values = population.geography.subarea_area, np.nan_to_num(subareas[i])
        moves = scale.move(values, np.array(SMALL_SHIFT)) - scale.move(values, np.array(0.0))
        of_area = Groups(area, population.people, self._inputs.axis.areas).means(moves)[area]
        return np.divide(moves, of_area, out=np.ones_like(moves), where=of_area > 0)

    def _take_known_errors(self, i: int, final: Floats, columns: Floats) -> None:
        """A group that is a published place or a matched official figure keeps its errors."""
        inputs, targets = self._inputs, self.published.benchmark.targets
        geography, errors = inputs.population.geography, self.published.errors
        stated = np.where(targets.official[i], targets.se[i], np.nan)
        ends = design_interval(
            inputs.indicators[i].is_rate, targets.figure[i], stated, np.array(1e6)
        )
        known = [
            (targets.domains.of[targets.cells.of], targets.figure[i], np.array([stated, *ends]))
        ]
        of_places = np.array([errors.rmse[i], errors.lower[i], errors.upper[i]])
        levels = (geography.subarea_area, geography.subarea_region, 0 * geography.subarea_area)
        for of, rows in zip(levels, inputs.axis.levels.values(), strict=True):
            known.append((of, self.published.final[i, rows], of_places[:, rows]))
        for of, figure, own in known:
            group, place = self._coinciding(of)
            same = np.isclose(final[group], figure[place], rtol=1e-7) & np.isfinite(own[0, place])
            columns[:, group[same]] = own[:, place[same]]

    def _coinciding(self, of: Ints) -> tuple[Ints, Ints]:
        """The groups that have just the people of one place of (S,) `of`, and those places."""
        people = self._inputs.population.people
        group = self.grouping.of_wholes(of, people)
        place = np.flatnonzero(group != UNKNOWN)
        whole = np.isclose(
            np.bincount(of, people)[place], self.grouping.people(people)[group[place]], rtol=1e-12
        )
        return group[place[whole]], place[whole]
