"""The chosen columns of a household model, for the sample and for the population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from povertymap.estimators.by_group import mean_matrix
from povertymap.estimators.covariates.candidates import Candidates, Column
from povertymap.estimators.data import UNKNOWN, Floats, Ints, Population
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.clusters import Clusters
from povertymap.estimators.mixed_model.reml import GroupMeans, Within
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.results import Term
from povertymap.estimators.selection.base import Regression, Response

_ROWS_AT_ONCE = 256  # which stay in the processor's cache while they are turned


@dataclass(frozen=True)
class Priors:
    """Coefficients in one block share a variance, once their columns are put in common units."""

    block: Ints  # (p,) 0 for a coefficient that is left free
    unit: Floats  # (p,) each column's spread


@dataclass(frozen=True)
class Design:
    """An intercept and k columns known by sub-area, then q columns known by household.

    Columns are centred on the sample, for the sake of the arithmetic; `terms` undoes that. The
    population's rows are its census households if it has a census, and its sub-areas otherwise.
    """

    population: Population
    sample: Sample
    columns: tuple[Column, ...]  # without the intercept
    centre: Floats  # (1 + k + q,)
    by_subarea: Floats  # (T, S, 1 + k)
    by_group: Floats  # (G, 1 + k)
    by_household: Floats  # (n, q)
    census_columns: Ints  # (q,)
    priors: Priors | None = None  # set where coefficients are shrunk

    @classmethod
    def of(cls, inputs: EstimationInputs, sample: Sample, candidates: Candidates) -> "Design":
        """The design with every candidate in it."""
        population, survey = inputs.population, inputs.survey
        by_subarea = np.insert(candidates.by_subarea, 0, 1.0, axis=2)
        by_group = values_by_group(by_subarea[0], sample, population)
        census_columns = np.array(candidates.census_columns, dtype=np.intp)
        by_household = np.empty((len(sample.rows), 0))
        if survey.covariates is not None:
            by_household = survey.covariates.values[sample.rows][:, census_columns].astype(float)
        local, household = np.average(by_group, 0, sample.count), by_household.mean(axis=0)
        local[0] = 0
        by_subarea -= local
        centre = np.concatenate([local, household])
        centred = by_subarea, by_group - local, by_household - household
        return cls(population, sample, candidates.columns, centre, *centred, census_columns)

    def only(self, chosen: Ints) -> "Design":
        """Keep the intercept and the columns at the increasing positions `chosen`."""
        kept = np.concatenate([[0], chosen + 1])
        local, household = kept[kept < self._split], kept[kept >= self._split] - self._split
        return Design(
            self.population,
            self.sample,
            tuple(self.columns[j] for j in chosen),
            self.centre[kept],
            self.by_subarea.take(local, axis=2),
            self.by_group.take(local, axis=1),
            self.by_household.take(household, axis=1),
            self.census_columns[household],
        )

    @property
    def _split(self) -> int:
        return self.by_group.shape[1]

    @property
    def epochs(self) -> int:
        return len(self.by_subarea)

    @property
    def varies_within_groups(self) -> bool:
        return self.by_household.shape[1] > 0

    def matrix(self) -> Floats:
        """(n, p) the sample's rows."""
        return np.hstack([self.by_group[self.sample.group], self.by_household])

    def fitted(self, beta: Floats) -> Floats:
        """(n,) x'b for the sample."""
        local = (self.by_group @ beta[: self._split])[self.sample.group]
        return local + self.by_household @ beta[self._split :]

    @cached_property
    def _for_products(self) -> NDArray[np.floating]:
        """(T, 1 + k, S) in single precision, and with each column in one stretch of memory.

        A shrunk design is so wide that reading it is much of a replicate's cost.
        """
        epochs, subareas, width = self.by_subarea.shape
        columns = np.empty((epochs, width, subareas), np.float32)
        for first in range(0, subareas, _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            columns[:, :, rows] = self.by_subarea[:, rows].swapaxes(1, 2)
        return columns

    def subarea_part(self, beta: Floats, epoch: int = 0) -> Floats:
        """(S,) the part of x'b that a sub-area's households share."""
        local = beta[: self._split]
        if self.priors:
            shared = (local.astype(np.float32) @ self._for_products[epoch]).astype(float)
        else:
            shared = self.by_subarea[epoch] @ local
        return shared - self.centre[self._split :] @ beta[self._split :]

    def on_rows(self, by_subarea: Floats) -> Floats:
        counts = self._census_rows
        return by_subarea if counts is None else np.repeat(by_subarea, counts, axis=0)

    @cached_property
    def _census_rows(self) -> Ints | None:
        """(S,) how many each sub-area has. They are sorted, and repeating beats indexing."""
        census, subareas = self.population.census, len(self.population.people)
        return None if census is None else np.bincount(census.subarea, minlength=subareas)

    def linear(self, beta: Floats, epoch: int = 0) -> Floats:
        """x'b for the population's rows."""
        rows = self.on_rows(self.subarea_part(beta, epoch))
        if self.population.census is not None and self.varies_within_groups:
            values = self.population.census.covariates.values
            padded = np.zeros(values.shape[1], dtype=values.dtype)
            padded[self.census_columns] = beta[self._split :]
            rows += values @ padded
        return rows

    def subarea_means(self, by_row: Floats) -> Floats:
        """(S,) the mean over each sub-area's rows."""
        return by_row if self.population.census is None else self._mean_of_rows @ by_row

    @cached_property
    def _mean_of_rows(self) -> sparse.csr_array:
        census, subareas = self.population.census, len(self.population.people)
        assert census is not None
        return mean_matrix(census.subarea, subareas, census.households)

    def group_means(self, y: Floats, precision: Floats | None = None) -> GroupMeans:
        """The sums that the fit needs, for household variances proportional to 1 / `precision`."""
        p, own = len(self.centre), slice(self._split, None)
        weight = np.ones_like(y) if precision is None else precision
        means, count, spread = self.sample.split(np.column_stack([y, self.by_household]), weight)
        products = spread.T @ (weight[:, None] * spread)
        xx, xy = np.zeros((p, p)), np.zeros(p)
        xx[own, own], xy[own] = products[1:, 1:], products[0, 1:]
        x = np.hstack([self.by_group, means[:, 1:]]) if self.varies_within_groups else self.by_group
        within = Within(xx, xy, float(products[0, 0]), len(y))
        return GroupMeans(x, means[:, 0].copy(), 1 / count, within)

    def regression(self, cluster: Ints) -> Regression:
        """For selection: a row for each group, unless households have covariates of their own."""
        forced = np.array([column.forced for column in self.columns], dtype=bool)
        sample = self.sample
        if self.varies_within_groups:
            levels = (
                Clusters.within(sample.group, cluster).of_household,
                sample.group,
                sample.area,
            )
            return Regression(self.matrix()[:, 1:], np.ones(len(cluster)), cluster, forced, levels)
        first = np.searchsorted(sample.group, np.arange(sample.groups))
        areas = (sample.nesting.group_area,)
        return Regression(self.by_group[:, 1:], sample.count, cluster[first], forced, areas)

    def response(self, y: Floats) -> Response:
        if self.varies_within_groups:
            return Response(y, np.zeros_like(y))
        mean = self.sample.total(y) / self.sample.count
        return Response(mean, self.sample.total((y - mean[self.sample.group]) ** 2))

    def terms(self, beta: Floats, covariance: Floats) -> tuple[Term, ...]:
        uncentre = np.eye(len(beta))
        uncentre[0] -= self.centre
        values, errors = uncentre @ beta, np.sqrt(np.diag(uncentre @ covariance @ uncentre.T))
        return Term("(Intercept)", "intercept", float(values[0]), float(errors[0])), *(
            Term(column.name, column.level, float(value), float(error), float(outside))
            for column, value, error, outside in zip(
                self.columns, values[1:], errors[1:], self._shares_outside, strict=True
            )
        )

    @cached_property
    def _shares_outside(self) -> list[float]:
        def shares_of(values: NDArray[np.floating], sampled: Floats, people: Floats) -> list[float]:
            slack = 1e-6 * np.abs(sampled).max(axis=0)
            outside = values < sampled.min(axis=0) - slack
            outside |= values > sampled.max(axis=0) + slack
            row, column = np.divmod(np.flatnonzero(outside), outside.shape[1])
            return (np.bincount(column, people[row], outside.shape[1]) / people.sum()).tolist()

        people, census = self.population.people, self.population.census
        shares = shares_of(self.by_subarea[-1], self.by_group, people)[1:]
        if census is not None:
            people = census.people
            sampled = self.by_household + self.centre[self._split :]
            for j, column in enumerate(self.census_columns):
                values = census.covariates.values[:, column, None]
                shares += shares_of(values, sampled[:, j, None], people)
        return shares


def values_by_group(by_subarea: Floats, sample: Sample, population: Population) -> Floats:
    """Each group's row of `by_subarea`, or its area's mean row where its sub-area is unknown."""
    values = by_subarea[sample.group_subarea]
    unknown = sample.group_subarea == UNKNOWN
    if unknown.any():
        geography = population.geography
        mean = mean_matrix(geography.subarea_area, len(geography.areas), population.people)
        values[unknown] = (mean @ by_subarea)[sample.nesting.group_area[unknown]]
    return values
