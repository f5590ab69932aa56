"""A survey's households: which count, where they live, and one order for them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from povertymap.dataset.counts import read_counted, usable_households
from povertymap.dataset.places.geography import Regrouping, lookup
from povertymap.dataset.places.matching import Placed, only_subarea, place_columns
from povertymap.dataset.survey.copies import USUAL_IDS, one_row_each
from povertymap.dataset.survey.design import combined, numbered, shared_by_group
from povertymap.dataset.survey.replicate_weights import as_factors, replicate_columns
from povertymap.dataset.variables import variable_columns
from povertymap.estimators.data import UNKNOWN, Flags, Geography, Ints
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.project.population import CensusColumns
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.columns import named_columns
from povertymap.inputs.tables.read import Column, Source, Table, table_headers

# From households' coordinates and buffers, and their stated areas, to sub-areas, with notes.
# The third argument has the regions of the sub-areas and of the households.
Locator = Callable[[pl.DataFrame, Ints, tuple[Ints, Ints] | None], tuple[Ints, Sequence[Note]]]


@dataclass(frozen=True)
class Sampled:
    """The households that count, in an order that owes nothing to the file's."""

    table: Table
    subarea: Ints
    area: Ints
    region: Ints
    linked_share: float


def line_columns(roles: SurveyColumns) -> dict[str, Column]:
    """A line's column may be in the survey, in the population or census, or in both."""
    return {
        f"line:{name}": Column(rule, "number", "other_lines" if name else "poverty_line", False)
        for name, rule in roles.lines.items()
        if isinstance(rule, str)
    }


def read_survey(
    source: Source, roles: SurveyColumns, census: CensusColumns | None, problems: Problems
) -> Table:
    """The columns under their keys' names, with covariates as "x:NAME", assets as "asset:NAME"."""
    columns = place_columns(roles) | line_columns(roles)
    columns |= named_columns(roles, "number", "welfare", "weight")
    columns |= named_columns(roles, "number", "longitude", "latitude", "buffer_km")
    columns |= named_columns(roles, "text", "cluster", "stratum", "household_id")
    if size := roles.household_size or (census and census.household_size):
        columns["size"] = Column(size, "number", "household_size", bool(roles.household_size))
    columns |= variable_columns("asset:", roles.assets, roles.categorical, "assets")
    if census:
        categorical = (*census.categorical, *roles.categorical)
        columns |= variable_columns("x:", census.covariates, categorical, "covariates")
        if census.household_id and not roles.household_id:
            columns["household_id"] = Column(census.household_id, "text", "household_id")
    if "household_id" not in columns:
        columns |= {f"id:{name}": Column(name, "any", required=False) for name in USUAL_IDS}
    if roles.replicate_weights:
        columns |= replicate_columns(roles, table_headers(source, columns))
    return as_factors(read_counted(source, columns, problems))


def refuse_unmatched(placed: Placed, roles: SurveyColumns, problems: Problems) -> None:
    if roles.unknown_places == "error":
        for sentence in placed.unmatched:
            problems.add(
                f'{sentence} Correct them, or set unknown_places = "keep" for the round to let '
                "those households count wherever they can."
            )


def settle_households(
    table: Table,
    placed: Placed,
    whole: Geography,
    regrouping: Regrouping,
    locator: Locator | None,
    notes: list[Note],
) -> Sampled:
    """The usable households, once each, placed by ids, GPS or design, in canonical order."""
    notes += [*placed.notes, *(Note("places", sentence) for sentence in placed.unmatched)]
    lacks: list[Note] = []
    is_usable = usable_households(table, lacks)
    if not is_usable.any():
        causes = " ".join(note.message for note in lacks)
        raise InputError(
            f"{table.name} has no household with welfare, a weight and members. {causes}"
        )
    notes += lacks
    deduplicated = one_row_each(table, placed, notes)
    rows, placed = np.flatnonzero(is_usable & deduplicated.is_kept), deduplicated.placed
    table = table.take(rows)
    design = {f"{it}_number": numbered(table, it) for it in ("stratum", "cluster", "household_id")}
    table = replace(table, frame=table.frame.with_columns(**design))
    subarea, area, region = placed.subarea[rows], placed.area[rows], placed.region[rows]
    if locator and "longitude" in table:
        subarea, area = _by_gps(table, subarea, area, region, whole, locator, notes)
    finest = subarea if "subarea" in table or "longitude" in table else area
    is_unplaced = (finest == UNKNOWN) & ~deduplicated.spans_subareas[rows]
    has_unmatched_area = placed.is_unmatched[rows] & ("area" in table)
    area, region = _by_design(table, area, region, has_unmatched_area, whole)
    is_uninhabited = (area != UNKNOWN) & (lookup(regrouping.area, area) == UNKNOWN)
    area, region = lookup(regrouping.area, area), lookup(regrouping.region, region)
    subarea = lookup(regrouping.subarea, subarea)
    subarea = np.where(
        subarea == UNKNOWN, lookup(only_subarea(regrouping.geography), area), subarea
    )
    for topic, flags in (
        ("could not be placed", is_unplaced & ~is_uninhabited),
        ("lie in areas with no people", is_uninhabited),
    ):
        if flags.any():
            notes.append(_unplaced_note(table, topic, area[flags], region[flags]))
    rows = _canonical_order(table, region, area, subarea)
    rows = rows[region[rows] != UNKNOWN]
    if not (area[rows] != UNKNOWN).any():
        raise InputError(
            f"No household of {table.name} could be placed in an area that has people."
        )
    linked_share = float(np.mean(~is_unplaced & ~is_uninhabited))
    return Sampled(table.take(rows), subarea[rows], area[rows], region[rows], linked_share)


def _by_gps(
    table: Table,
    subarea: Ints,
    area: Ints,
    region: Ints,
    whole: Geography,
    locator: Locator,
    notes: list[Note],
) -> tuple[Ints, Ints]:
    """GPS places the households that no sub-area id has placed."""
    rows = np.flatnonzero((subarea == UNKNOWN) | ("subarea" not in table))
    subarea = subarea.copy()
    if len(rows):
        regions = whole.area_region[whole.subarea_area], region[rows]
        subarea[rows], found = locator(table.frame[rows], area[rows], regions)
        notes += found
    return subarea, np.where(subarea == UNKNOWN, area, lookup(whole.subarea_area, subarea))


def _by_design(
    table: Table, area: Ints, region: Ints, has_unmatched_area: Flags, whole: Geography
) -> tuple[Ints, Ints]:
    """Take a missing area from the rest of the cluster, and a missing region from the stratum."""
    stratum, cluster = (table.frame[f"{it}_number"].to_numpy() for it in ("stratum", "cluster"))
    cluster = np.where(
        cluster == UNKNOWN, UNKNOWN, combined(stratum, region * ("region" in table), cluster)
    )
    of_cluster = shared_by_group(cluster, area)
    is_placed = (area != UNKNOWN) & (cluster != UNKNOWN)
    if (of_cluster[is_placed] == area[is_placed]).all():
        area = np.where((area == UNKNOWN) & ~has_unmatched_area, of_cluster, area)
    region = np.where(area == UNKNOWN, region, lookup(whole.area_region, area))
    of_stratum = shared_by_group(stratum, region) if len(whole.regions) > 1 else 0
    return area, np.where(region == UNKNOWN, of_stratum, region)


def _unplaced_note(table: Table, fault: str, area: Ints, region: Ints) -> Note:
    fates = {
        "enter the model with their area's mean covariates": (area != UNKNOWN).sum(),
        "count only in their region's direct estimate": (
            (area == UNKNOWN) & (region != UNKNOWN)
        ).sum(),
        "have no region either and were left out": (region == UNKNOWN).sum(),
    }
    outcome = " ".join(f"Of these, {number:,} {fate}." for fate, number in fates.items() if number)
    return Note("linking", f"{table.name}: {count(len(area), 'household')} {fault}. {outcome}")


def _canonical_order(table: Table, *places: Ints) -> Ints:
    frame = table.frame
    first = [it for it in ("stratum_number", "cluster_number", "welfare") if it in table]
    values = [
        pl.col(it) if frame[it].dtype.is_float() else pl.col(it).cast(pl.String).str.to_lowercase()
        for it in sorted(frame.columns)
        if re.match("weight|size|x:|asset:|line:", it)
    ]
    keys = [
        *(pl.lit(pl.Series(f"place {at}", it)) for at, it in enumerate(places)),
        *first,
        *values,
        "household_id_number",
    ]
    return frame.select(pl.arg_sort_by(keys)).to_series().to_numpy().astype(np.intp)
