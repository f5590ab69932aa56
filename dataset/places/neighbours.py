"""Which areas are neighbours: from a user's table, or from the map."""

import polars as pl
from scipy.spatial import KDTree

from povertymap.dataset.places.matching import place_rows
from povertymap.estimators.by_group import area_centres
from povertymap.estimators.data import UNKNOWN, Geography, Neighbours
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.project.rounds import NeighbourTable
from povertymap.inputs.tables.neighbours import read_neighbours
from povertymap.inputs.tables.read import NamedFrame, Table

TOUCHING_M = 25  # borders are seldom drawn with the very same points


def from_table(
    source: NeighbourTable | NamedFrame,
    whole: Geography,
    estimated: Geography,
    other_rounds: bool,
    notes: list[Note],
) -> Neighbours:
    """With `other_rounds`, an id that is unknown here may be an area that they have."""
    table = read_neighbours(source)
    notes += table.notes
    sides = {side: _ids(table, side, whole, other_rounds) for side in ("area", "neighbour")}
    pairs = table.frame.with_columns(**sides).filter(pl.col("weight") > 0)
    if len(own := pairs.filter(pl.col("area") == pl.col("neighbour"))["area"]):
        message = f"{table.name} has areas as their own neighbours, left out: {examples(own)}."
        notes.append(Note("neighbours", message))
    empty = list(set(whole.areas.ids) - set(estimated.areas.ids))
    pairs = pairs.filter(
        pl.col("area") != pl.col("neighbour"),
        ~pl.col("area").is_in(empty),
        ~pl.col("neighbour").is_in(empty),
    ).unique()
    if len(twice := pairs.filter(pl.struct("area", "neighbour").is_duplicated())):
        raise InputError(f"{table.name} has several weights for {_named(twice)}. Keep one.")
    if pairs.is_empty():
        raise InputError(f"{table.name} has no pair of neighbours.")
    return _as_neighbours(table.name, _mutual(table.name, pairs, notes))


def _ids(table: Table, side: str, whole: Geography, keep_unknown: bool) -> pl.Series:
    """One column as the geography spells it."""
    placed = place_rows(table.renamed(area=side), whole, "the project")
    if placed.unmatched and not keep_unknown:
        raise InputError(f"{' '.join(placed.unmatched)} Correct those, or take out their rows.")
    given = zip(placed.area, table.frame[side].cast(pl.String), strict=True)
    return pl.Series([text if at == UNKNOWN else whole.areas.ids[at] for at, text in given])


def _named(pairs: pl.DataFrame) -> str:
    return examples(f"{a} to {b}" for a, b in sorted(set(pairs["area", "neighbour"].rows())))


def _mutual(name: str, pairs: pl.DataFrame, notes: list[Note]) -> pl.DataFrame:
    """A plain list says who touches whom, which is mutual. Weights are a matrix, taken as it is."""
    back = pairs.select(area="neighbour", neighbour="area", weight="weight")
    lacking = back.join(pairs, on=["area", "neighbour"], how="anti")
    if lacking.is_empty():
        return pairs
    is_plain = bool((pairs["weight"] == 1).all()) or len(lacking) == len(pairs)
    rule = "Those were added." if is_plain else "It has weights, so it is used as it stands."
    message = (
        f"{name} is not symmetric: {count(len(lacking), 'pair')} listed one way only. It lacks "
        f"{_named(lacking)}. {rule}"
    )
    notes.append(Note("neighbours", message, "info" if len(lacking) == len(pairs) else "warning"))
    return pl.concat([pairs, lacking]) if is_plain else pairs


def _as_neighbours(source: str, pairs: pl.DataFrame) -> Neighbours:
    pairs = pairs.sort("area", "neighbour")
    area, neighbour = (tuple(pairs[side]) for side in ("area", "neighbour"))
    return Neighbours(source, area, neighbour, pairs["weight"].to_numpy())


def from_map(subareas: SubAreas, geography: Geography, notes: list[Note]) -> Neighbours | None:
    """Areas that touch, if only at a corner. An island is joined to the nearest area."""
    import shapely

    drawn = subareas.drawn[0] if subareas.drawn else subareas
    shapes = drawn.table if drawn.uncut is None else drawn.uncut
    shapes = shapes[shapes["area"].isin(geography.areas.ids)].to_crs(drawn.zones.plane)
    area, outlines = shapes["area"].to_numpy(), shapes.geometry.to_numpy()
    one, other = area[shapely.STRtree(outlines).query(outlines, "dwithin", TOUCHING_M)]
    pairs = {pair for pair in zip(one, other, strict=True) if pair[0] != pair[1]}
    ids, touching = geography.areas.ids, {pair[0] for pair in pairs}
    if len(ids) < 2 or (centres := area_centres(geography)) is None:
        return None
    if islands := [at for at, it in enumerate(ids) if it not in touching]:
        for at, two in zip(islands, KDTree(centres).query(centres[islands], 2)[1], strict=True):
            nearest = ids[two[two != at][0]]
            pairs |= {(ids[at], nearest), (nearest, ids[at])}
        names = examples(geography.areas.names[at] for at in islands)
        message = f"Areas that touch no other were made neighbours of the nearest: {names}."
        notes.append(Note("neighbours", message, "info"))
    frame = pl.DataFrame(sorted(pairs), ["area", "neighbour"], orient="row")
    return _as_neighbours("The map", frame.with_columns(weight=1.0))
