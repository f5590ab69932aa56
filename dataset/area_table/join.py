"""From a table of direct estimates, and the project's other tables, to the estimators' arrays."""

from dataclasses import replace

import numpy as np

from povertymap.dataset.area_table.read import without_total_rows
from povertymap.dataset.area_table.rows import refuse_repeats, table_survey
from povertymap.dataset.area_table.units import figures_of
from povertymap.dataset.counts import or_ones
from povertymap.dataset.covariates import Covariate, CovariateJoin
from povertymap.dataset.inputs import Inputs, covering_geography
from povertymap.dataset.places.geography import from_table, lookup, regroup
from povertymap.dataset.places.matching import place_rows
from povertymap.dataset.places.regions import with_regions
from povertymap.dataset.population.country import Country, Map, count_people
from povertymap.dataset.population.people import PlacedTable, table_covariates
from povertymap.estimators.by_group import group_sums
from povertymap.estimators.data import UNKNOWN, Geography, Ints, Population, Survey
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.tables.read import Table

NO_PEOPLE = (
    "Nothing says how many people live in each area. Regions and the nation are therefore plain "
    "means of their areas, and are not benchmarked. Give the round `people`, or add [population]."
)


def join_table(
    inputs: Inputs, tables: dict[str, Table], notes: list[Note]
) -> tuple[Survey, Population, Country, CovariateJoin, float]:
    """Last comes the share of the table's estimates that found an area."""
    table = tables["survey"] = without_total_rows(tables["survey"], notes)
    covering = [tables[name] for name in ("population", "census") if name in tables]
    if inputs.map or covering:
        whole, source = covering_geography(inputs, covering, notes)
    else:
        whole, source = from_table(table, notes), table.name
    whole = with_regions(whole, tables, None, notes)
    area = _areas(table, whole, source, inputs.survey[1].unknown_places == "keep", notes)
    refuse_repeats(table, area, whole.areas.names)
    figures = figures_of(table, _indicator(inputs, notes), notes)
    country, counts_people = _table_country(whole, source, tables, inputs.map, notes)

    fixed: dict[str, Covariate] = {}
    if inputs.census:
        country, fixed = _census_means(country, inputs.census[1].covariates)
    if inputs.population and country.population:
        fixed |= table_covariates(country.population, inputs.population[1].covariates, whole)
    own = table_covariates(PlacedTable(table, area, True), inputs.survey[1].covariates, whole)
    if clashes := own.keys() & fixed.keys():
        raise InputError(f"Two tables give the covariates {examples(sorted(clashes))}. Keep one.")
    joiner = CovariateJoin(
        whole, country.regrouping, country.weights, inputs.layer_names, fixed | own
    )
    covariates = joiner.first(inputs.layers, notes)
    geography = country.regrouping.geography
    population = Population(geography, country.people, country.households, covariates)
    kept = lookup(country.regrouping.area, area)
    survey = table_survey(table, figures, kept, population, counts_people, notes)
    return survey, population, country, joiner, len(survey.area) / (~np.isnan(figures.direct)).sum()


def _table_country(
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


def _census_means(country: Country, names: tuple[str, ...]) -> tuple[Country, dict[str, Covariate]]:
    """The country with the census's people, and the means of its covariates over them."""
    census, whole = country.census, country.whole
    assert census is not None
    rows = np.flatnonzero(census.place != UNKNOWN)
    households = or_ones(census.table, "weight")[rows]
    people, subarea = households * or_ones(census.table, "size")[rows], country.census_subarea()
    counts = [group_sums(subarea[rows], it, len(country.people)) for it in (people, households)]
    items = table_covariates(census, names, whole, people)
    return replace(country, people=counts[0], households=counts[1]), items


def _areas(table: Table, whole: Geography, source: str, lenient: bool, notes: list[Note]) -> Ints:
    placed = place_rows(table, whole, source)
    if placed.unmatched and not lenient:
        raise InputError(
            f"{' '.join(placed.unmatched)} Correct them. A row of totals can be left out with "
            '`where`, and unknown_places = "keep" goes on without any such row.'
        )
    notes += [*placed.notes, *(Note("places", f"{it} Left out.") for it in placed.unmatched)]
    if (blank := (placed.area == UNKNOWN) & ~placed.is_unmatched).any():
        rows = table.rows_with(blank)
        notes.append(Note("table", f"{table.where('area')} is blank in {rows}: left out."))
    return placed.area


def _indicator(inputs: Inputs, notes: list[Note]) -> str | None:
    """The round's own, or else the first of model.indicators, if the user gave those."""
    own, model = inputs.survey[1].indicator, inputs.model
    if "indicators" not in model.model_fields_set:
        return own
    found = own or str(model.indicators[0])
    if others := [getattr(it, "__name__", it) for it in model.indicators if it != found]:
        message = f"A table gives one indicator, here {found}, so there is no {examples(others)}."
        notes.append(Note("table", message))
    return found
