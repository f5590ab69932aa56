"""From the tables of one round to the estimators' arrays. Files and frames both come this way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from povertymap.dataset.area_table.join import join_table
from povertymap.dataset.area_table.read import read_area_table
from povertymap.dataset.counts import or_ones
from povertymap.dataset.covariates import CovariateJoin
from povertymap.dataset.inputs import Inputs, covering_geography
from povertymap.dataset.places import neighbours
from povertymap.dataset.places.groupings import groupings
from povertymap.dataset.places.matching import Placed, place_columns, place_rows
from povertymap.dataset.places.redistricting import Redistricting
from povertymap.dataset.places.regions import with_regions
from povertymap.dataset.population.census import join_census, read_census
from povertymap.dataset.population.country import NO_POPULATION, Country, count_people
from povertymap.dataset.population.people import read_population, table_covariates, without_totals
from povertymap.dataset.survey.assets import asset_index
from povertymap.dataset.survey.copies import census_copies
from povertymap.dataset.survey.design import clusters, strata
from povertymap.dataset.survey.households import (
    Sampled,
    line_columns,
    read_survey,
    refuse_unmatched,
    settle_households,
)
from povertymap.dataset.survey.lines import Households, poverty_lines
from povertymap.dataset.survey.official import official_figures
from povertymap.dataset.survey.repeats import repeated_rows
from povertymap.dataset.survey.replicate_weights import with_replicates
from povertymap.dataset.survey.review import sample_notes, welfare_notes
from povertymap.dataset.survey.weight_totals import reconcile
from povertymap.estimators.data import (
    UNKNOWN,
    Census,
    Covariates,
    Population,
    Survey,
)
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.model import SPATIAL_METHODS
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.crosswalk import read_crosswalk
from povertymap.inputs.tables.read import Table, no_such_column


@dataclass(frozen=True)
class Dataset:
    survey: Survey
    population: Population
    notes: tuple[Note, ...]
    linked_share: float  # of usable households, placed at the finest level that the round gives
    loadings: Mapping[str, float] | None  # of the asset index, if welfare is one
    _covariates: CovariateJoin = field(repr=False)
    ids: Table | None = field(default=None, repr=False)  # the survey's own, to link a panel by

    def covariates_like(self, later: pl.DataFrame) -> Covariates:
        """Layers from other imagery, with the columns and rows of `population.covariates`."""
        return self._covariates.later(later)


def join(inputs: Inputs) -> Dataset:
    """A round's survey and population from its tables. Bad input raises `InputError`."""
    problems, notes = Problems(), list[Note]()
    tables = read_tables(inputs, problems, notes)
    notes[:0] = inputs.map.notes if inputs.map else ()
    if not inputs.survey[1].direct:
        return _join_households(inputs, tables, problems, notes)
    problems.stop_if_any()
    survey, population, country, joiner, linked = join_table(inputs, tables, notes)
    return _completed(inputs, Dataset(survey, population, (), linked, None, joiner), country, notes)


def _join_households(
    inputs: Inputs, tables: dict[str, Table], problems: Problems, notes: list[Note]
) -> Dataset:
    country, placed, redistricting = _place(inputs, tables, problems, notes)
    geography = country.regrouping.geography
    locator = inputs.map.locator_for(tables["survey"]) if inputs.map else None
    sampled = settle_households(
        tables["survey"], placed, country.whole, country.regrouping, locator, notes
    )
    if redistricting:
        sampled = redistricting.shared_out(sampled, country.regrouping, notes)
    fixed = {}
    if inputs.population and country.population:
        fixed = table_covariates(country.population, inputs.population[1].covariates, country.whole)
    joiner = CovariateJoin(
        country.whole, country.regrouping, country.weights, inputs.layer_names, fixed
    )
    with problems.gather():
        covariates = joiner.first(inputs.layers, notes)
    with problems.gather():
        survey, loadings = _survey(sampled, inputs.survey[1], country, notes)
    if inputs.census:
        notes += census_copies(tables["census"])
        with problems.gather():
            census, own, link = join_census(
                tables["census"],
                country.census_subarea(),
                inputs.census[1].covariates,
                sampled.table,
                (sampled.subarea, sampled.area),
                geography,
                notes,
            )
    problems.stop_if_any()
    population = Population(geography, country.people, country.households, covariates)
    if inputs.census:
        population = _with_census(population, census)
        survey = replace(survey, covariates=own, census_row=link)
        if link is not None:
            subarea = np.where(link == UNKNOWN, survey.subarea, census.subarea[link])
            survey = replace(survey, subarea=subarea)
    population = _cross_checked(inputs, survey, sampled.table, population, notes)
    named = [it for it in ("cluster", "stratum", "household_id") if it in sampled.table]
    ids = replace(sampled.table, frame=sampled.table.frame.select(named))
    dataset = Dataset(survey, population, (), sampled.linked_share, loadings, joiner, ids)
    return _completed(inputs, dataset, country, notes)


def _completed(inputs: Inputs, dataset: Dataset, country: Country, notes: list[Note]) -> Dataset:
    """With what any kind of round can have: groups, neighbours, noisy covariates, benchmarks."""
    survey, population, method = dataset.survey, dataset.population, inputs.model.method
    groups = groupings(country, inputs.map.groups if inputs.map else {}, population.people, notes)
    population = replace(population, groupings=groups, subarea_errors=inputs.subarea_errors)
    near, over_time = None, inputs.model.is_over_time
    if inputs.neighbours:
        near = neighbours.from_table(
            inputs.neighbours, country.whole, population.geography, over_time, notes
        )
    elif inputs.map and inputs.map.subareas and (method in SPATIAL_METHODS or over_time):
        near = neighbours.from_map(inputs.map.subareas, population.geography, notes)
    variances = dataset._covariates.area_variances(population)
    population = replace(population, neighbours=near, covariate_variances=variances)
    if inputs.benchmarks:
        covering = [it for it in (inputs.population, inputs.census) if it]
        official = official_figures(
            inputs.benchmarks, inputs.survey[1], covering, country, population, notes
        )
        survey = replace(survey, official=official)
    return replace(dataset, survey=survey, population=population, notes=tuple(dict.fromkeys(notes)))


def read_tables(inputs: Inputs, problems: Problems, notes: list[Note]) -> dict[str, Table]:
    """Whichever of the survey, population and census can be read, with the columns that can."""
    source, roles = inputs.survey
    lines, tables = line_columns(roles), {}
    with problems.gather():
        tables["survey"] = (
            read_area_table(source, roles, problems)
            if roles.direct
            else read_survey(source, roles, inputs.census[1] if inputs.census else None, problems)
        )
    if inputs.population:
        with problems.gather():
            tables["population"] = without_totals(
                read_population(*inputs.population, lines, problems), notes
            )
    if inputs.census:
        with problems.gather():
            tables["census"] = read_census(*inputs.census, roles, lines, problems)
    notes[:0] = [note for table in tables.values() for note in table.notes]
    if "survey" in tables:
        survey = tables["survey"]
        for column in lines.values():
            name = column.names[0]
            if not any(table.has_header(name) for table in tables.values()):
                hint = " For a number, leave out the quotes." * name.lstrip("-")[:1].isdigit()
                problems.add(
                    no_such_column(survey.name, survey.all_headers, name, column.key) + hint
                )
    return tables


def _place(
    inputs: Inputs, tables: dict[str, Table], problems: Problems, notes: list[Note]
) -> tuple[Country, Placed, Redistricting | None]:
    """Goes as far as the columns that were read allow, so that every fault is told at once."""
    roles = {"survey": inputs.survey, "population": inputs.population, "census": inputs.census}
    sound = {
        name: table
        for name, table in tables.items()
        if (given := roles[name]) and all(level in table for level in place_columns(given[1]))
    }
    covering = [name for name in ("population", "census") if roles[name]]
    has_counts = set(covering) <= set(sound) and all(
        key in sound["population"]
        for key in ("people", "households")
        if inputs.population and getattr(inputs.population[1], key)
    )
    with problems.gather():
        if not (inputs.map or covering):
            raise InputError(NO_POPULATION)
        if not inputs.map and set(covering) - set(sound):
            problems.stop_if_any()
        whole, source = covering_geography(
            inputs, [sound[it] for it in covering if it in sound], notes
        )
        redistricting, locator = None, None
        if inputs.crosswalk and "survey" in sound:
            redistricting = Redistricting.of(read_crosswalk(inputs.crosswalk), whole, source, notes)
            sound["survey"] = tables["survey"] = redistricting.renamed(
                sound["survey"], whole, notes
            )
        if inputs.map and "survey" in sound and not problems.messages:
            locator = inputs.map.locator_for(sound["survey"])
        whole = with_regions(whole, sound, locator, notes)
        if "survey" in sound:
            placed = place_rows(sound["survey"], whole, source)
            refuse_unmatched(placed, inputs.survey[1], problems)
        if has_counts:
            country = count_people(whole, source, sound, inputs.map, notes)
    problems.stop_if_any()
    return country, placed, redistricting


def _survey(
    sampled: Sampled, roles: SurveyColumns, country: Country, notes: list[Note]
) -> tuple[Survey, dict[str, float] | None]:
    table, loadings = sampled.table, None
    weight, size = or_ones(table, "weight"), or_ones(table, "size")
    if roles.assets:
        welfare, loadings = asset_index(table, roles, weight * size, notes)
    else:
        welfare = table.frame["welfare"].to_numpy()
    is_zero_or_one = bool(np.isin(welfare, (0, 1)).all())
    if is_zero_or_one and roles.lines:
        raise InputError(
            f"{table.where('welfare')} holds only 0 and 1. If 1 means poor, leave out "
            "`poverty_line`."
        )
    if not (roles.assets or is_zero_or_one):
        notes += welfare_notes(table)
    households = Households(welfare, weight * size, sampled.area, sampled.region)
    listed = {name: country.by_area(f"line:{name}") for name in roles.lines}
    welfare, lines = poverty_lines(
        roles.lines, table, households, listed, country.regrouping.geography, notes
    )
    stratum = strata(table, notes)
    places = {
        "stratum": stratum,
        "region": sampled.region,
        "area": sampled.area,
        "subarea": sampled.subarea,
    }
    survey = Survey(
        welfare=np.array(welfare),
        weight=np.array(weight),
        size=np.array(size),
        cluster=clusters(table, table.frame["cluster_number"].to_numpy(), places, notes),
        stratum=stratum,
        subarea=sampled.subarea,
        area=sampled.area,
        region=sampled.region,
        lines=lines,
        binary=is_zero_or_one,
        weighted="weight" in table,
    )
    return with_replicates(survey, table, roles, notes), loadings


def _cross_checked(
    inputs: Inputs, survey: Survey, table: Table, population: Population, notes: list[Note]
) -> Population:
    """The population to estimate for, once it and the survey were held against each other."""
    source, roles = inputs.survey
    repeats = repeated_rows(survey, table, source)
    notes += [*filter(None, [repeats]), *sample_notes(survey, population, table)]
    is_mapped = not (inputs.population or inputs.census)
    population, found = reconcile(
        survey, population, "size" in table, is_mapped, roles.rescale_population
    )
    # Repeated rows inflate the weights, and their warning has the true cause.
    notes += [note for note in found if not (repeats and note.topic == "weights")]
    return population


def _with_census(population: Population, census: Census) -> Population:
    subareas = len(population.geography.subareas)
    return replace(
        population,
        people=np.bincount(census.subarea, census.people, subareas).astype(float),
        households=np.bincount(census.subarea, census.weight, subareas).astype(float),
        census=census,
    )
