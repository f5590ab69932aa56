"""Regions from a table or from the survey, for a geography that came without any."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from povertymap.dataset.places.geography import ONE_REGION, from_table, lookup
from povertymap.dataset.places.matching import place_rows
from povertymap.dataset.survey.households import Locator
from povertymap.estimators.by_group import area_centres
from povertymap.estimators.data import UNKNOWN, Geography, Ints, Places
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table

# Of households. Displaced GPS puts a few across a border; more mean that regions cut areas.
_MOST_ASTRAY = 0.1


def with_regions(
    whole: Geography, tables: Mapping[str, Table], locator: Locator | None, notes: list[Note]
) -> Geography:
    """The first of the population, the census and the survey to give regions decides."""
    if whole.regions.ids != (ONE_REGION,):
        return whole
    for role in ("population", "census", "survey"):
        table = tables.get(role)
        if table is None or "region" not in table:
            continue
        if table.frame["region"].drop_nulls().n_unique() > 1:
            area = _areas(table, whole, locator if role == "survey" else None)
            if found := _regrouped(whole, table, area, role == "survey", notes):
                return found
    return whole


def _areas(table: Table, whole: Geography, locator: Locator | None) -> Ints:
    placed = place_rows(replace(table, frame=table.frame.drop("region")), whole, "the places")
    area = placed.area.copy()
    if locator and "longitude" in table:
        rows = np.flatnonzero(area == UNKNOWN)
        if len(rows):
            area[rows] = lookup(whole.subarea_area, locator(table.frame[rows], area[rows], None)[0])
    return area


def _regrouped(
    whole: Geography, table: Table, area: Ints, is_sample: bool, notes: list[Note]
) -> Geography | None:
    rows = np.flatnonzero((area != UNKNOWN) & table.frame["region"].is_not_null().to_numpy())
    if not len(rows):
        return None
    regions, region = _regions(table.take(rows), notes)
    votes = np.zeros((len(whole.areas), len(regions)), np.int64)
    np.add.at(votes, (area[rows], region), 1)
    area_region = np.where(votes.any(axis=1), votes.argmax(axis=1), UNKNOWN)
    where, divided = table.where("region"), whole.areas.take((votes > 0).sum(axis=1) > 1).names
    astray = len(rows) - votes.max(axis=1).sum()
    advice = "To settle it, join a table of areas and their regions to the map or the population."
    if astray > is_sample * _MOST_ASTRAY * len(rows):
        message = f"{where} cannot give the regions: it puts {examples(divided)} in several."
        notes.append(Note("places", f"{message} Each area must lie in one. {advice}"))
        return None
    if unknown := whole.areas.take(area_region == UNKNOWN).names:
        message = f"{where} gives no region for {count(len(unknown), 'area')}"
        if (centres := area_centres(whole)) is None:
            notes.append(Note("places", f"{message}: {examples(unknown)}. {advice}"))
            return None
        guessed = np.flatnonzero(area_region == UNKNOWN)
        known = area_region != UNKNOWN
        area_region[guessed] = area_region[known][KDTree(centres[known]).query(centres[guessed])[1]]
        pairs = (f"{whole.areas.names[at]} in {regions.names[area_region[at]]}" for at in guessed)
        message += f", so each was put in that of the nearest area: {examples(pairs, 20)}."
        notes.append(Note("places", f"{message} {advice}"))
    # Households that only GPS places are then linked inside their own region.
    if divided and ("area" in table or "subarea" in table):
        message = (
            f"{where} puts {examples(divided)} in several regions. Each was given that of most of "
            f"its households, which moves {count(astray, 'household')}. {advice}"
        )
        notes.append(Note("places", message))
    used, area_region = np.unique(area_region, return_inverse=True)
    notes.append(Note("places", f"{where} gives the {count(len(used), 'region')}.", "info"))
    return replace(whole, regions=regions.take(used), area_region=area_region)


def _regions(table: Table, notes: list[Note]) -> tuple[Places, Ints]:
    """Named and spelled as any table's places are, with each row's number among them."""
    keys = {key.replace("region", "area"): key for key in ("region", "region_name") if key in table}
    as_areas = table.renamed(**keys)
    own = from_table(as_areas, notes)
    return own.areas, place_rows(replace(as_areas, labels={}), own, table.name).area
