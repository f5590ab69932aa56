"""From a table of direct estimates, and the project's other tables, to the estimators' arrays."""

import numpy as np

from povertymap.dataset.area_table.country import census_means, table_country
from povertymap.dataset.area_table.read import without_total_rows
from povertymap.dataset.area_table.rows import refuse_repeats, table_survey
from povertymap.dataset.area_table.units import figures_of
from povertymap.dataset.covariates import CovariateJoin, Item
from povertymap.dataset.inputs import Inputs, covering_geography
from povertymap.dataset.places.geography import from_table, lookup
from povertymap.dataset.places.matching import place_rows
from povertymap.dataset.places.regions import with_regions
from povertymap.dataset.population.country import Country
from povertymap.dataset.population.people import Located, population_items
from povertymap.estimators.data import UNKNOWN, Geography, Ints, Population, Survey
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.tables.read import Table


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
    country, counts_people = table_country(whole, source, tables, inputs.map, notes)

    fixed: dict[str, Item] = {}
    if inputs.census:
        country, fixed = census_means(country, inputs.census[1].covariates)
    if inputs.population and country.population:
        fixed |= population_items(country.population, inputs.population[1].covariates, whole)
    own = population_items(Located(table, area, True), inputs.survey[1].covariates, whole)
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


def _areas(table: Table, whole: Geography, source: str, lenient: bool, notes: list[Note]) -> Ints:
    placed = place_rows(table, whole, source)
    if placed.strangers and not lenient:
        raise InputError(
            f"{' '.join(placed.strangers)} Correct them. A row of totals can be left out with "
            '`where`, and unknown_places = "keep" goes on without any such row.'
        )
    notes += [*placed.notes, *(Note("places", f"{it} Left out.") for it in placed.strangers)]
    if (blank := (placed.area == UNKNOWN) & ~placed.is_stranger).any():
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
