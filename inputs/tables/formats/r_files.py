"""R's .rds and .RData files. `rdata` parses them into a tree, and nothing in them is run."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from rdata.parser import RObject, parse_data

from povertymap.inputs.archives import Content
from povertymap.inputs.decoding import codec, guess_encoding, guessed_note
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.ids import id_text
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.layout import ROW_NAMES, best_part
from povertymap.inputs.tables.raw import RawTable, frame_table

_LATIN_1 = 1 << 2  # among a string's flags
_NA_INTEGER64 = np.iinfo(np.int64).min


def open_r_file(content: Content, form: TableFormat, expected: Collection[str]) -> RawTable:
    """The data frame that `sheet` names, or else the one with most of the `expected` columns."""
    name = content.name
    with content.open() as stream:
        data = stream.read()
    try:
        top = parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds").object
        texts = _Texts(name, form.encoding)
        frames = dict(_frames("", top, texts))
        if not frames:
            raise InputError(f"{name} holds no data frame. In R, save one with saveRDS().")
        headers = {key: texts.of(_attributes(it)["names"]) for key, it in frames.items()}
        chosen = best_part(name, "sheet", form.sheet, headers, expected)
        return _table(f"{name} ({chosen})" if len(frames) > 1 else name, frames[chosen], texts)
    except InputError:
        raise
    except Exception as error:  # the parser meets damage with errors of every kind
        raise InputError(
            f"{name} comes from R but cannot be read ({type(error).__name__}). It may be "
            "incomplete. In R, save the data frame alone with saveRDS() or write.csv()."
        ) from None


class _Texts:
    """Strings that state no encoding are in that of the computer that saved them."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name, self.encoding, self.notes = name, encoding, list[Note]()

    def of(self, vector: RObject) -> list[Any]:
        cells = [(it.value, bool(it.info.gp & _LATIN_1)) for it in map(_target, vector.value)]
        unmarked = {text for text, is_latin in cells if text and not is_latin}
        encoding = guess_encoding(b"\n".join(sorted(unmarked)))
        if encoding != "utf-8" and not self.encoding:
            self.notes.append(guessed_note(self.name, encoding))
        native = codec(encoding if encoding == "utf-8" else self.encoding or encoding)
        return [
            None if text is None else text.decode(*(codec("cp1252") if is_latin else native))
            for text, is_latin in cells
        ]


def _target(node: RObject) -> RObject:
    return node.referenced_object or node


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    """The tags and values of a pairlist, which holds a workspace's objects or attributes."""
    while node is not None and node.info.type.name == "LIST":
        tag = _target(node.tag).value.value.decode(errors="replace") if node.tag else ""
        yield tag, _target(node.value[0])
        node = node.value[1]


def _attributes(node: RObject) -> dict[str, RObject]:
    return dict(_pairs(node.attributes))


def _is_a(node: RObject, name: bytes) -> bool:
    classes = _attributes(node).get("class")
    return classes is not None and name in (_target(it).value for it in classes.value)


def _frames(name: str, node: RObject, texts: _Texts) -> Iterator[tuple[str, RObject]]:
    """Data frames by name, in a workspace or in a plain list."""
    if node.info.type.name == "VEC" and _is_a(node, b"data.frame"):
        yield name, node
    elif node.info.type.name == "VEC" and set(own := _attributes(node)) == {"names"}:
        for key, item in zip(texts.of(own["names"]), node.value, strict=True):
            yield from _frames(f"{name}${key}".lstrip("$"), _target(item), texts)
    for key, item in _pairs(node):
        yield from _frames(key, item, texts)


def _table(name: str, node: RObject, texts: _Texts) -> RawTable:
    own = _attributes(node)
    headers, vectors = [it or "" for it in texts.of(own["names"])], list(map(_target, node.value))
    if "row.names" in own and own["row.names"].info.type.name == "STR":
        headers, vectors = [*headers, ROW_NAMES], [*vectors, own["row.names"]]
    columns = [_column(it, texts) for it in vectors]
    height = max((len(it) for it in columns if it is not None), default=0)
    nested = pl.repeat([], height, dtype=pl.List(pl.Null), eager=True)
    frame = pl.DataFrame({str(at): nested if it is None else it for at, it in enumerate(columns)})
    labels = {at: found for at, it in enumerate(vectors) if (found := _labels(it, texts))}
    return replace(frame_table(name, frame), headers=headers, labels=labels, notes=texts.notes)


def _column(vector: RObject, texts: _Texts) -> pl.Series | None:
    """None for a list or a matrix."""
    kind, own = vector.info.type.name, _attributes(vector)
    is_matrix = "dim" in own and np.prod(own["dim"].value[1:]) > 1
    if is_matrix or kind not in ("STR", "INT", "REAL", "LGL"):
        return None
    if kind == "STR":
        values = pl.Series(texts.of(vector), dtype=pl.String)
    elif _is_a(vector, b"integer64"):
        values = pl.Series(np.asarray(vector.value, float).view(np.int64))
        values = values.set(values == _NA_INTEGER64, None)
    else:
        numbers = np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)
        values = pl.Series(numbers, nan_to_null=True)
    if "levels" in own and kind == "INT":
        levels = pl.Series(texts.of(own["levels"]), dtype=pl.String)
        return levels.gather(values.cast(pl.Int64) - 1).cast(pl.Categorical)
    # haven keeps SPSS's user-defined missing values in these two attributes.
    if "na_values" in own and (codes := _column(own["na_values"], texts)) is not None:
        values = values.set(values.is_in(codes.cast(values.dtype).implode()).fill_null(False), None)
    if "na_range" in own:
        least, most = map(float, own["na_range"].value)
        values = values.set(values.is_between(least, most).fill_null(False), None)
    return values


def _labels(vector: RObject, texts: _Texts) -> dict[str, str]:
    """Value labels, as haven stores them: the codes, named."""
    named = _attributes(vector).get("labels")
    if named is None or "names" not in _attributes(named):
        return {}
    codes, names = _column(named, texts), texts.of(_attributes(named)["names"])
    pairs = zip(map(id_text, [] if codes is None else codes), names, strict=False)
    return {code: name for code, name in pairs if code and name}
