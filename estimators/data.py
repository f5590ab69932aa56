"""What the estimators are given. Places are numbered from 0 in the order of their ids.

Shapes use S sub-areas, A areas, R regions, n surveyed households and N census households.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

UNKNOWN = -1


@dataclass(frozen=True)
class Places:
    """The ids and names of one level."""

    ids: tuple[str, ...]
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, which: Flags | Ints) -> "Places":
        at = np.arange(len(self))[which]
        return Places(tuple(self.ids[i] for i in at), tuple(self.names[i] for i in at))


@dataclass(frozen=True)
class Geography:
    """How the three levels nest.

    Data with no sub-areas have one for each area. Data with no regions have a single region.
    """

    subareas: Places
    areas: Places
    regions: Places
    subarea_area: Ints  # (S,)
    area_region: Ints  # (A,)
    centres_km: Floats | None = None  # (S, 2), in a plane, where there is a map
    km2: Floats | None = None  # (S,)

    @property
    def has_subareas(self) -> bool:
        return len(self.subareas) > len(self.areas)

    @cached_property
    def subarea_region(self) -> Ints:
        return self.area_region[self.subarea_area]


@dataclass(frozen=True)
class Covariates:
    """Finite numeric columns. A categorical variable is a 0/1 column for all levels but one."""

    names: tuple[str, ...]
    sources: tuple[str, ...]  # the layer or user's column that each one came from
    values: NDArray[np.floating]  # (rows, columns); a large census may be float32

    @classmethod
    def none(cls, rows: int) -> "Covariates":
        return cls((), (), np.empty((rows, 0)))


@dataclass(frozen=True)
class Census:
    """Households with covariates but no welfare, sorted by sub-area in a canonical order."""

    subarea: Ints  # (N,)
    size: Floats  # (N,) people in the household; ones when households are counted
    covariates: Covariates
    weight: Floats | None = None  # (N,) when a second survey stands in for the census
    cluster: Ints | None = None  # (N,) that second survey's clusters

    @property
    def people(self) -> Floats:
        """(N,) how many each row stands for."""
        return self.size if self.weight is None else self.size * self.weight

    @property
    def households(self) -> Floats:
        """(N,) how many each row stands for."""
        return np.ones(len(self.size)) if self.weight is None else self.weight

    def covariate_means(self, weights: Floats, subareas: int) -> Floats:
        """(S, q) by sub-area, with the overall mean in an empty one."""
        total = np.bincount(self.subarea, weights, subareas)[:, None]
        sums = [np.bincount(self.subarea, weights * x, subareas) for x in self.covariates.values.T]
        table = np.array(sums).reshape(-1, subareas).T
        means = table / np.where(total > 0, total, 1)
        return np.where(total > 0, means, table.sum(axis=0) / total.sum())


@dataclass(frozen=True, eq=False)
class Grouping:
    """G groups of sub-areas, such as constituencies, which may cut across areas."""

    name: str
    places: Places
    subarea_group: Ints  # (S,) UNKNOWN for a sub-area that is in none

    def people(self, by_subarea: Floats) -> Floats:
        sums = np.bincount(self.subarea_group + 1, by_subarea, len(self.places) + 1)
        return sums[1:].astype(np.float64)

    def shares(self, people: Floats) -> sparse.csr_array:
        """(G, S) of each group's people."""
        inside = np.flatnonzero((self.subarea_group != UNKNOWN) & (people > 0))
        group = self.subarea_group[inside]
        entries = (people[inside] / self.people(people)[group], (group, inside))
        return sparse.csr_array(entries, (len(self.places), len(people)))

    def of_wholes(self, place: Ints, people: Floats) -> Ints:
        """The one group that holds all the people of each of (S,) `place`, or UNKNOWN."""
        found = np.full(place.max() + 1, UNKNOWN)
        place, group = place[people > 0], self.subarea_group[people > 0]
        found[place] = group
        found[place[found[place] != group]] = UNKNOWN
        return found


@dataclass(frozen=True)
class Neighbours:
    """Pairs of areas by id, each with a positive weight."""

    source: str
    area: tuple[str, ...]
    neighbour: tuple[str, ...]
    weight: Floats


@dataclass(frozen=True)
class Population:
    """Who lives where. A sub-area may be empty, but every area has people."""

    geography: Geography
    people: Floats  # (S,) the weight of each sub-area in its area
    households: Floats | None  # (S,); None takes people over the survey's mean household size
    covariates: Covariates  # (S, k)
    census: Census | None = None
    neighbours: Neighbours | None = None
    # (A,) of the error in each area's mean, for the covariates that are measured with any.
    covariate_variances: Mapping[str, Floats] = field(default_factory=dict)
    groupings: tuple[Grouping, ...] = ()
    subarea_errors: bool = False  # whether they are wanted

    @cached_property
    def dividing_groupings(self) -> tuple[Grouping, ...]:
        """Those with a group that has part of an area."""
        area = self.geography.subarea_area
        return tuple(
            it
            for it in self.groupings
            if (it.of_wholes(area, self.people)[area] != it.subarea_group)[self.people > 0].any()
        )

    @property
    def replicates_subareas(self) -> bool:
        """Whether replicates must go below the areas."""
        return self.subarea_errors or bool(self.dividing_groupings)


@dataclass(frozen=True)
class Line:
    """A poverty line. The first line has an empty name; others give `headcount_<name>`."""

    name: str
    by_area: Floats  # (A,)


@dataclass(frozen=True)
class OfficialFigures:
    """Published figures for D domains, which between them hold every sub-area."""

    source: str  # the file's name
    names: tuple[str, ...]  # (D,)
    subarea_domain: Ints  # (S,)
    figures: Mapping[str, Floats]  # by indicator, (2, D) figures and standard errors; NaN if none

    def divides_areas(self, geography: Geography) -> bool:
        parts = np.unique(geography.subarea_area * len(self.names) + self.subarea_domain)
        return len(parts) > len(geography.areas)


@dataclass(frozen=True)
class AreaTable:
    """What a table of direct estimates says besides the estimates. Arrays are (A,)."""

    source: str
    indicator: str
    variance: Floats  # as given, so perhaps zero; NaN where there is none
    households: Floats | None  # in the sample
    clusters: Floats | None
    counts_people: bool  # if not, every area has one person

    @property
    def is_rate(self) -> bool:
        return self.indicator != "mean"


@dataclass(frozen=True)
class Series:
    """A round's place in time, in whole steps, and the other rounds."""

    name: str
    time: int
    others: "tuple[tuple[Survey, Population], ...]" = ()


@dataclass(frozen=True)
class Survey:
    """Surveyed households, in any order.

    A household whose sub-area is UNKNOWN enters the model with its area's mean covariates. One
    whose area is UNKNOWN too counts only in its region's direct estimate.

    With `table`, a row is a sampled area: `welfare` is its direct estimate and `weight` its people.
    """

    welfare: Floats  # (n,) finite; 1 for poor and 0 for not, when `binary`
    weight: Floats  # (n,) positive household weights
    size: Floats  # (n,) people in the household; ones when households are counted
    cluster: Ints  # (n,) numbered in the order of their ids; none is in two strata
    stratum: Ints  # (n,)
    subarea: Ints  # (n,)
    area: Ints  # (n,)
    region: Ints  # (n,) always known
    lines: tuple[Line, ...]  # empty when `binary`
    covariates: Covariates | None = None  # (n, q), the census's columns
    census_row: Ints | None = None  # (n,) the household's row in the census, for full EB
    binary: bool = False
    weighted: bool = True  # False when the user gave no weights
    replicate_weights: Floats | None = None  # (n, K) each in place of `weight`
    replicate_scales: tuple[float, ...] = ()  # (K,) variance = sum(scale (replicate - estimate)²)
    official: OfficialFigures | None = None  # benchmarks, in place of the survey's own figures
    table: AreaTable | None = None
    series: Series | None = None  # for the space-time model

    def take(self, rows: Ints) -> "Survey":
        columns: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        table = self.covariates and replace(self.covariates, values=self.covariates.values[rows])
        return replace(self, **columns, covariates=table)
