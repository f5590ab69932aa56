"""Who lives where: the counts that weight sub-areas, and the areas that have any."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from povertymap.dataset.counts import or_ones, usable_households
from povertymap.dataset.places.geography import Regrouping, lookup, regroup
from povertymap.dataset.population.people import PlacedTable, locate_rows, population_counts
from povertymap.dataset.survey.households import Locator
from povertymap.dataset.survey.lines import constant_by
from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table

NO_POPULATION = "Add [population] or [census]: estimates need to know where people live."


@dataclass(frozen=True)
class Map:
    """What boundaries add to the tables."""

    geography: Geography
    people: Floats | None  # by sub-area, from points or a raster
    households: Floats | None
    locator: Locator
    notes: tuple[Note, ...]
    has_listed_subareas: bool = False  # from a table, with no shapes
    groups: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # by sub-area
    subareas: SubAreas | None = None

    def locator_for(self, survey: Table) -> Locator | None:
        """GPS cannot choose among sub-areas that have no shapes."""
        return None if self.has_listed_subareas and "subarea" in survey else self.locator


@dataclass(frozen=True)
class Country:
    whole: Geography
    regrouping: Regrouping
    people: Floats  # by sub-area of the regrouped geography; households, if there is a census
    households: Floats | None
    weights: Floats  # of each original sub-area within the one that it becomes
    population: PlacedTable | None
    census: PlacedTable | None

    def census_subarea(self) -> Ints:
        assert self.census is not None
        to = self.regrouping.area if self.census.by_area else self.regrouping.subarea
        return lookup(to, self.census.place)

    def by_area(self, column: str) -> Floats | None:
        """A poverty line from the population or census, with NaN for areas that it leaves out."""
        for located in (self.population, self.census):
            if located and column in located.table:
                area = lookup(self.regrouping.area, located.area(self.whole))
                values = located.table.frame[column].to_numpy()
                return constant_by(area, values, len(self.regrouping.geography.areas))
        return None


def count_people(
    whole: Geography, source: str, tables: dict[str, Table], mapped: Map | None, notes: list[Note]
) -> Country:
    """A census outranks a population table, which outranks points and rasters."""
    population, census, by_area = None, None, False
    people, households = (mapped.people, mapped.households) if mapped else (None, None)
    size = _mean_size(tables.get("survey"))
    if people is None and households is not None:
        people = households * size
    if "population" in tables:
        population = locate_rows(tables["population"], whole, source, notes)
    if population and ("people" in population.table or "households" in population.table):
        people, households = population_counts(population, whole, size, notes)
        by_area = population.by_area
    finer = None if by_area else people
    if "census" in tables:
        census = _census_rows(tables["census"], tables.get("survey"), whole, source, notes)
        by_area, households = census.by_area, None
        places = len(whole.areas if by_area else whole.subareas)
        people = np.bincount(census.place + 1, minlength=places + 1)[1:].astype(float)
    if people is None:
        raise InputError(NO_POPULATION)
    reason = "Counts are given by area and not by `subarea`"
    is_survey_coarser = "survey" in tables and "subarea" not in tables["survey"]
    if mapped and mapped.has_listed_subareas and is_survey_coarser and not by_area:
        reason, by_area, finer = "The round has no `subarea`", True, people
        people = np.bincount(whole.subarea_area, people).astype(float)
        if households is not None:
            households = np.bincount(whole.subarea_area, households).astype(float)
    is_peopled = (people if by_area else np.bincount(whole.subarea_area, people)) > 0
    if not is_peopled.any():
        raise InputError("The population is zero everywhere. Check `people`.")
    if (empty := np.flatnonzero(~is_peopled)).size:
        message = (
            f"No one lives in {count(len(empty), 'area')}, so there is no estimate for "
            f"{examples(whole.areas.names[at] for at in empty)}."
        )
        notes.append(Note("population", message))
    regrouping = regroup(whole, is_peopled, by_area)
    kept = is_peopled if by_area else regrouping.subarea != UNKNOWN
    weights = np.ones(len(whole.subareas))
    if by_area:
        weights = _merging_weights(whole, finer, reason, notes)
    households = None if households is None else households[kept]
    return Country(whole, regrouping, people[kept], households, weights, population, census)


def _mean_size(survey: Table | None) -> float:
    if survey is None or "size" not in survey:
        return 1.0
    size, weight = or_ones(survey, "size"), or_ones(survey, "weight")
    usable = (size > 0) & (weight > 0)
    people, households = (np.sort(it[usable]).sum() for it in (size * weight, weight))
    return float(people / households) if usable.any() else 1.0


def _census_rows(
    table: Table, survey: Table | None, whole: Geography, source: str, notes: list[Note]
) -> PlacedTable:
    if survey is not None and ("size" in survey) != ("size" in table):
        lacking, other = (table, survey) if "size" in survey else (survey, table)
        message = (
            f"{other.name} counts people but {lacking.name} has no `household_size`, so it counts "
            "households. Give the key for both, or the two measure different things."
        )
        notes.append(Note("census", message))
    located = locate_rows(table, whole, source, notes)
    return replace(located, place=np.where(usable_households(table, notes), located.place, UNKNOWN))


def _merging_weights(
    whole: Geography, people: Floats | None, reason: str, notes: list[Note]
) -> Floats:
    weights = np.ones(len(whole.subareas)) if whole.km2 is None else whole.km2
    if people is not None:
        is_peopled = np.bincount(whole.subarea_area, people)[whole.subarea_area] > 0
        weights = np.where(is_peopled, people, weights)
    message = (
        f"{reason}, so sub-areas were merged into their areas, "
        f"with covariates averaged by {'land area' if people is None else 'population'}."
    )
    notes.append(Note("population", message))
    return weights
