"""The country behind a table: from the project's other sections, or else from the table itself."""

from dataclasses import replace

import numpy as np

from povertymap.dataset.counts import or_ones
from povertymap.dataset.covariates import Item
from povertymap.dataset.places.geography import regroup
from povertymap.dataset.population.country import Country, Map, count_people
from povertymap.dataset.population.people import population_items
from povertymap.estimators.data import UNKNOWN, Geography
from povertymap.inputs.errors import Note
from povertymap.inputs.tables.read import Table

NO_PEOPLE = (
    "Nothing says how many people live in each area. Regions and the nation are therefore plain "
    "means of their areas, and are not benchmarked. Give the round `people`, or add [population]."
)


def table_country(
    whole: Geography, source: str, tables: dict[str, Table], mapped: Map | None, notes: list[Note]
) -> tuple[Country, bool]:
    """The country, and whether its people were counted. If not, every area has one."""
    others = {name: table for name, table in tables.items() if name != "survey"}
    if others or (mapped and (mapped.people is not None or mapped.households is not None)):
        if "people" in tables["survey"]:
            notes.append(Note("population", "The round's `people` gives way to the population's."))
        return count_people(whole, source, others, mapped, notes), True
    if "people" in (table := tables["survey"]):
        return count_people(whole, source, {"population": table}, mapped, notes), True
    notes.append(Note("population", NO_PEOPLE))
    land = np.ones(len(whole.subareas)) if whole.km2 is None else whole.km2
    regrouping = regroup(whole, np.ones(len(whole.areas), bool), merge_subareas=True)
    return Country(whole, regrouping, np.ones(len(whole.areas)), None, land, None, None), False


def census_means(country: Country, names: tuple[str, ...]) -> tuple[Country, dict[str, Item]]:
    """The country with the census's people, and the means of its covariates over them."""
    census, whole = country.census, country.whole
    assert census is not None
    rows = np.flatnonzero(census.place != UNKNOWN)
    households = or_ones(census.table, "weight")[rows]
    people, subarea = households * or_ones(census.table, "size")[rows], country.census_subarea()
    counts = [np.bincount(subarea[rows], it, len(country.people)) for it in (people, households)]
    items = population_items(census, names, whole, people)
    return replace(country, people=counts[0], households=counts[1]), items
