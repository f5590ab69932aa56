"""Which sub-areas each official figure is for: a region, a class such as urban, or both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import lookup
from povertymap.dataset.places.matching import place_columns, place_rows
from povertymap.dataset.population.country import Country
from povertymap.dataset.population.people import locate_rows, without_totals
from povertymap.estimators.by_group import common_value
from povertymap.estimators.data import UNKNOWN, Flags, Geography, Ints, OfficialFigures, Population
from povertymap.estimators.indicators.definitions import POVERTY_MEASURES
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold, sort_ids
from povertymap.inputs.matching import Values, match_values
from povertymap.inputs.project.rounds import Benchmarks, SurveyColumns
from povertymap.inputs.project.table_keys import PlaceColumns
from povertymap.inputs.tables.layout import header_key, is_total
from povertymap.inputs.tables.official_figures import Expected, read_benchmarks
from povertymap.inputs.tables.read import (
    Column,
    NamedFrame,
    Source,
    Table,
    read_table,
    table_headers,
)

WHOLE = ("nation", "national", "country", "all")
NO_CLASSES = ("people", "households", "weight", "household_size")

Covering = Sequence[tuple[Source, PlaceColumns]]  # the population and the census


@dataclass(frozen=True)
class _Division:
    """Regions or classes: that of each row of the file, or UNKNOWN for all, and each sub-area's."""

    row: Ints
    subarea: Ints
    names: tuple[str, ...]

    def members(self, number: int) -> Flags:
        return (self.subarea == number) | (number == UNKNOWN)


def official_figures(
    source: Benchmarks | NamedFrame,
    roles: SurveyColumns,
    covering: Covering,
    country: Country,
    population: Population,
    notes: list[Note],
) -> OfficialFigures:
    """The file's figures. What they leave of a region is a domain with no figure."""
    headers = [table_headers(it, place_columns(own)) for it, own in covering]
    table, figures = read_benchmarks(source, _expected(roles, covering, headers))
    notes += table.notes
    geography = population.geography
    regions = _regions(table, geography, notes)
    classes = _Division(np.full(len(table), UNKNOWN), 0 * geography.subarea_area, ())
    if "class" in table:
        column = header_key(table.headers["class"])
        holders = [covering[at] for at, it in enumerate(headers) if column in map(header_key, it)]
        classes = _classes(table, holders, country, population, notes)
    rows = figures["row"].to_numpy()
    figures = figures.with_columns(region=regions.row[rows], kind=classes.row[rows])
    _refuse_repeats(table, figures)

    domain, names, kept = _domains(table, figures, (regions, classes), population, notes)
    found: dict[str, np.ndarray] = {}
    for _, indicator, figure, se, *key in figures.iter_rows():
        if (at := kept.get((key[0], key[1]))) is not None:
            columns = found.setdefault(indicator, np.full((2, len(names)), np.nan))
            columns[:, at] = figure, np.nan if se is None else se
    return OfficialFigures(table.name, tuple(names), domain, found)


def _expected(
    roles: SurveyColumns, covering: Covering, headers: Sequence[Sequence[str]]
) -> Expected:
    suffixes = ["", *(f"_{name}" for name in roles.other_lines)]
    indicators = [*(it + suffix for it in POVERTY_MEASURES for suffix in suffixes), "mean"]
    sections = [roles, *(own for _, own in covering)]
    regions = [it.region for it in sections if it.region]
    regions += [(name,) for it in sections if (name := getattr(it, "region_name", None))]
    counts = {getattr(it, key, None) for it in sections for key in NO_CLASSES}
    classes = [name for held in headers for name in held if name not in counts]
    return Expected(indicators, regions, classes)


def _says_all(values: pl.Series, known: tuple[str, ...]) -> Flags:
    """Rows for the whole country, or for all classes, unless one of those is called so."""
    words = set(map(fold, known))
    return np.array(
        [
            it is not None and fold(it) not in words and (is_total(it) or fold(it) in WHOLE)
            for it in values.cast(pl.String)
        ],
        bool,
    )


def _regions(table: Table, geography: Geography, notes: list[Note]) -> _Division:
    row, regions = np.full(len(table), UNKNOWN), geography.regions
    if "region" in table:
        is_whole = _says_all(table.frame["region"], (*regions.ids, *regions.names))
        if "level" in table:
            is_whole |= (table.frame["level"] == "nation").fill_null(False).to_numpy()
        if (blank := table.frame["region"].is_null() & ~pl.Series(is_whole)).any():
            raise InputError(
                f"{table.where('region')} is blank in {table.rows_with(blank)}. For the whole "
                "country, write 'nation'."
            )
        own = np.flatnonzero(~is_whole)
        if len(regions) > 1 and len(own):
            placed = place_rows(table.take(own), geography, "the project's regions")
            if placed.unmatched:
                raise InputError(f"{' '.join(placed.unmatched)} Correct those, or leave them out.")
            row[own] = placed.region
            notes += placed.notes
        elif table.frame["region"].gather(own).n_unique() > 1:
            raise InputError(
                f"{table.name} has several regions, but the project has one. Give `region` for the "
                "boundaries, population or census."
            )
    return _Division(row, geography.subarea_region, regions.names)


def _classes(
    table: Table,
    holders: list[tuple[Source, PlaceColumns]],
    country: Country,
    population: Population,
    notes: list[Note],
) -> _Division:
    name = table.headers["class"]
    if not holders:
        raise InputError(
            f"{table.where('class')} divides the benchmarks, so the population or the census "
            f"needs a column {name!r} that gives each sub-area's class."
        )
    source, roles = holders[0]
    columns = place_columns(roles) | {"class": Column(name, "place", "benchmarks.by")}
    held = without_totals(read_table(source, columns), [])
    theirs = _values(held, held.frame["class"])
    of_subarea = _subarea_classes(held, list(theirs.codes), country, population)
    given = table.frame["class"].cast(pl.String)
    given = given.scatter(np.flatnonzero(_says_all(given, tuple(theirs.codes))), None)
    matching = match_values(_values(table, given), theirs, "benchmark")
    if UNKNOWN in matching.positions:
        raise InputError(
            f"{table.where('class')} has {matching.unmatched()}, not found in {theirs.name} among "
            f"{examples(theirs.codes)}."
        )
    notes += matching.notes
    row = np.array([matching.by_code.get(it, UNKNOWN) for it in given], np.intp)
    words = tuple(f"{name} = {theirs.word(at)}" for at in range(len(theirs.codes)))
    return _Division(row, of_subarea, words)


def _values(table: Table, values: pl.Series) -> Values:
    codes = sort_ids(values.cast(pl.String).drop_nulls().unique())
    found = Values.of(table.where("class"), codes, table.labels.get("class"))
    return replace(found, has_parts=False)


def _subarea_classes(
    table: Table, codes: list[str], country: Country, population: Population
) -> Ints:
    """(S,) positions among `codes`. A sub-area with people must have exactly one."""
    located, geography = locate_rows(table, country.whole, "the country", []), population.geography
    to = country.regrouping.area if located.by_area else country.regrouping.subarea
    place, numbers = lookup(to, located.place), {code: at for at, code in enumerate(codes)}
    kind = table.frame["class"].cast(pl.String).replace_strict(numbers, default=UNKNOWN).to_numpy()
    known = (place != UNKNOWN) & (kind != UNKNOWN)
    found = common_value(place[known], len(geography.subareas), kind[known])
    found = found[geography.subarea_area] if located.by_area else found
    if len(unclear := np.flatnonzero((found == UNKNOWN) & (population.people > 0))):
        raise InputError(
            f"{table.where('class')} divides the benchmarks, so each sub-area needs one value. "
            f"It is blank or mixed in {examples(geography.subareas.ids[at] for at in unclear)}."
        )
    return found


def _refuse_repeats(table: Table, figures: pl.DataFrame) -> None:
    repeats = figures.filter(pl.struct("region", "kind", "indicator").is_duplicated())
    if len(repeats):
        rows = table.rows_with(np.isin(np.arange(len(table)), repeats["row"].to_numpy()))
        raise InputError(
            f"{table.name} has several figures for one place, in {rows}. Its columns are "
            f"{examples(table.all_headers, 12)}. Name that of regions, as in benchmarks = "
            '{ path = "...", region = "..." }. One that divides them, such as urban and rural, '
            "must be in the population or census too. `where` can keep one year."
        )


def _domains(
    table: Table,
    figures: pl.DataFrame,
    divisions: tuple[_Division, _Division],
    population: Population,
    notes: list[Note],
) -> tuple[Ints, list[str], dict[tuple[int, int], int]]:
    """Each sub-area's domain, the domains' names, and their numbers by region and class."""
    domain, geography = np.full(len(population.people), UNKNOWN), population.geography
    names, wider, kept = list[str](), list[str](), dict[tuple[int, int], int]()
    keys = figures.select("region", "kind").unique().rows()
    for key in sorted(keys, key=lambda key: (key[0] == UNKNOWN, key[1] == UNKNOWN, key)):
        parts = list(zip(divisions, key, strict=True))
        members = np.all([division.members(at) for division, at in parts], axis=0)
        name = ", ".join(division.names[at] for division, at in parts if at != UNKNOWN) or "nation"
        if not population.people[members].any():
            raise InputError(f"{table.name} has a figure for {name!r}, where nobody lives.")
        if (domain[members] != UNKNOWN).any():
            wider.append(name)
        else:
            domain[members] = kept[key] = len(names)
            names.append(name)
    if wider:
        message = f"{table.name} has figures for parts of {examples(wider)}: only those are used."
        notes.append(Note("benchmark", message, "info"))
    for region in np.unique(geography.subarea_region[domain == UNKNOWN]):
        inside = geography.subarea_region == region
        rest = inside & (domain == UNKNOWN)
        if population.people[rest].any():
            domain[rest] = len(names)
            names.append(
                "the rest of " * bool((rest != inside).any()) + geography.regions.names[region]
            )
        else:
            domain[rest] = domain[inside].max()
    return domain, names, kept
