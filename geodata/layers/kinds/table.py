"""Ready covariates by sub-area or area, from a table or from the attributes of a vector file."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job, Kind, Values
from povertymap.geodata.limits import MOST_CLASSES
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.projection import Floats
from povertymap.inputs import matching
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold, id_key, sort_ids
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.table_keys import TableFormat, TableSource
from povertymap.inputs.tables.columns import as_text
from povertymap.inputs.tables.formats.attributes import attribute_frame
from povertymap.inputs.tables.read import Column, NamedFrame, Source, Table, read_table

_ID = "place id"
_MOST_UNASKED_LEVELS = 20


def table_source(layer: Layer, location: str) -> TableSource:
    """One of a layer's files, with the layer's keys for reading a table."""
    form = {key: getattr(layer, key) for key in TableFormat.model_fields}
    # A layer's `columns` chooses covariates. Only if it lists the places too can it be a header.
    places = layer.subarea or layer.area or (layer.longitude or "longitude",)
    form["columns"] = layer.columns if set(places) <= set(layer.columns) else ()
    return TableSource.model_construct(path=Path(location), **form)


def _source(layer: Layer, location: str, keys: tuple[str, ...]) -> Source:
    if not is_vector(location):
        return table_source(layer, location)
    stored = [it for it in (*keys, *layer.columns) if it not in layer.derive]
    found = vectors.one_layer(location, layer.layer, stored)
    values = vectors.read_whole(found, found.fields, layer.encoding)[1]
    return NamedFrame(found.label, attribute_frame(values), table_source(layer, location))


def is_vector(location: str) -> bool:
    """By its suffix or, for a zip, those of its members."""
    if archives.suffix(location) != ".zip":
        return archives.suffix(location) in vectors.SUFFIXES
    try:
        return bool(archives.gdal_names(location, vectors.SUFFIXES))
    except InputError:
        return False


def _read(layer: Layer, location: str) -> Table:
    keys = layer.subarea or layer.area
    if keys is None or (layer.subarea and layer.area):
        raise InputError("Give either `subarea` or `area`: the column of ids in the table.")
    columns = {_ID: Column(keys, "text")}
    columns |= {name: Column(name, "variable") for name in layer.columns if name not in keys}
    columns |= {name: Column(name, "category") for name in layer.categorical}
    source = _source(layer, location, keys)
    return read_table(source, columns, others=None if layer.columns else "variable")


def _compute(job: Job) -> Values:
    if len(job.newest()) > 1:
        raise InputError("A table is one file. Give each of several a layer of its own.")
    table = _read(job.layer, job.newest()[0])
    row, notes = _rows(job, table, "subarea" if job.layer.subarea else "area")
    columns: dict[str, Floats] = {}
    flags, skipped = [], []
    for name in sorted(table.frame.drop(_ID).columns):
        values = table.frame[name].extend_constant(None, 1)[row]
        is_asked = name in (*job.layer.columns, *job.layer.categorical)
        if not is_asked and _is_the_area(job, values):
            notes.append(Note("layers", f"{table.name}: {name!r} is the area: left out.", "info"))
            continue
        if not table.is_categorical(name):
            made = {tidy_name(name): values.cast(pl.Float64).to_numpy()}
        elif not is_asked and _are_names(table.frame[name]):
            skipped.append(name)
            continue
        else:
            made = _indicators(table, name, values)
            flags += list(made)
        if clashes := made.keys() & columns.keys():
            raise InputError(
                f"{table.name}: two columns would both be {examples(clashes)}. Rename one."
            )
        columns |= made
    if skipped:
        message = (
            f"{table.name}: {examples(skipped)} look like names, and were left out. "
            "List them in `categorical` to use them, or write numbers as numbers."
        )
        notes.append(Note("layers", message))
    if not columns:
        raise InputError(f"{table.name} has no covariates beside its ids.")
    return Values(columns, [*table.notes, *notes], flags)


def _rows(job: Job, table: Table, level: str) -> tuple[np.ndarray, list[Note]]:
    """Each sub-area's row of the table, or one past the last."""
    places = job.subareas.table[level].tolist()
    known = list(dict.fromkeys(places))
    ids = table.frame[_ID].cast(pl.String).fill_null("").to_list()
    ours = matching.Values.of(table.where(_ID), sort_ids(filter(None, ids)), table.labels.get(_ID))
    found = matching.match_values(ours, _known(job, known, level), "layers")
    if not (position := found.by_code):
        raise InputError(
            f"{table.where(_ID)} has no id of the boundaries. It has {found.unmatched()}, and "
            f"the {level}s are {examples(known, 3)}."
        )
    row = {known[position[text]]: at for at, text in enumerate(ids) if text in position}
    # A table of cells may repeat its areas' values, which does no harm while they agree.
    values = table.frame.drop(_ID)
    last = [row[known[position[it]]] if it in position else at for at, it in enumerate(ids)]
    for column in values:
        if (differs := column.ne_missing(column[last])).any():
            again = sort_ids(table.frame[_ID].filter(differs))
            raise InputError(
                f"{table.where(_ID)} repeats {examples(again)} with different values of "
                f"{column.name!r}. Give each {level} one row, or choose with `columns` or `where`."
            )
    strays, absent = sum(it not in position for it in ids), [it for it in known if it not in row]
    findings = {
        f"are not in the boundaries, and were left out: {found.unmatched() or 'blank'}": strays,
        f"have no row: {examples(absent)}": len(absent),
    }
    notes = [
        Note("layers", f"{table.name}: {number:,} {level}s {finding}.")
        for finding, number in findings.items()
        if number
    ]
    return np.array([row.get(place, len(ids)) for place in places]), [*found.notes, *notes]


def _known(job: Job, ids: list[str], level: str) -> matching.Values:
    """Areas have names, and so have sub-areas where they are the areas."""
    places = job.subareas.table.drop_duplicates(level)
    if (places[level] != places["area"]).any():
        return matching.Values.of("the boundaries", ids)
    names = [
        None if name == it else name for it, name in zip(ids, places["area_name"], strict=True)
    ]
    return matching.Values("the boundaries", ids, names, places["region_name"].tolist())


def _is_the_area(job: Job, values: pl.Series) -> bool:
    pairs = set(zip(as_text(values), job.subareas.table["area"], strict=True))
    same = [id_key(text) == id_key(area) for text, area in pairs if text]
    return bool(job.layer.subarea) and len(same) > 2 and all(same)


def _are_names(values: pl.Series) -> bool:
    levels = {tidy_name(text) for text in values.drop_nulls().cast(pl.String).unique()}
    return len(levels) > min(_MOST_UNASKED_LEVELS, max(3, len(values) // 2))


def _indicators(table: Table, name: str, values: pl.Series) -> dict[str, Floats]:
    """A 0/1 column for each level, such as urban, rural and estate."""
    labels = table.labels.get(name, {})
    written = as_text(values)
    levels = np.array([tidy_name(labels.get(text, text)) if text else "" for text in written])
    found = sort_ids(level for level in levels if level)
    if len(found) > MOST_CLASSES:
        raise InputError(
            f"{table.where(name)} has more than {MOST_CLASSES} categories. Group them."
        )
    return {f"{tidy_name(name)}_{x}": np.where(levels == "", np.nan, levels == x) for x in found}


def tidy_name(name: str) -> str:
    """Folded as ids are, with underscores for spaces."""
    return re.sub(r"\s+", "_", fold(name))


_KEYS = ("subarea", "area", "categorical", "dates", *TableFormat.model_fields)
KIND = Kind(_KEYS, _compute, lambda job: _compute(job).notes)
