"""Turning one raw column, batch by batch, into numbers, ids or categories."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import count
from povertymap.inputs.tables.numerals import MISSING_WORDS, NumberParser, is_number, tidy

# "variable" is "number" if the column holds numbers and "category" if not.
# "place" is "text" stored as a Categorical, for ids that repeat over millions of rows.
# "any" is "text" that is only glanced at, so nothing in it is a fault.
Kind = Literal["number", "text", "any", "place", "category", "variable"]

# Starts the key of a column that is read only on the way to another.
OPERAND = "\0from "

SINGLE_PRECISION_ROWS = 1_000_000
# Errors reach logs, and a household's coordinates would say who it is.
_CONFIDENTIAL_KEYS = ("longitude", "latitude")

# Excel shows a number this way from 12 digits up, and saves in a CSV what it shows.
_ROUNDED_ID = r"^[0-9]([.,][0-9]+)?E\+(1[1-9]|[2-9][0-9])$|^[0-9]\.[0-9]+e\+(1[5-9]|[2-9][0-9])$"


@dataclass(frozen=True)
class Column:
    """A column to read. Several names make one id. `key` is its key in the project file."""

    name: str | tuple[str, ...]
    kind: Kind
    key: str | None = None
    required: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,) if isinstance(self.name, str) else self.name

    @property
    def is_derived_from(self) -> bool:
        return self.kind == "variable" and (self.key or "").startswith("derive.")


def named_columns(section: object, kind: Kind, *keys: str) -> dict[str, Column]:
    """The columns that a section of the project file names under any of `keys`, by key."""
    given = {key: getattr(section, key) for key in keys}
    return {k: Column(it, kind, k) for k, it in given.items() if it and isinstance(it, str | tuple)}


class ColumnReader:
    def __init__(
        self,
        parser: NumberParser,
        column: Column,
        missing: Sequence[float | str],
        compact: bool,
    ) -> None:
        self.parser, self.kind, self.compact = parser, column.kind, compact
        self.is_guessed = column.kind == "variable"
        self.is_confidential = column.key in _CONFIDENTIAL_KEYS
        words = [fold(code) for code in missing if isinstance(code, str)]
        self.missing_words = set(words)
        self.missing_numbers = [
            *(float(code) for code in missing if not isinstance(code, str)),
            *pl.Series(words, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls(),
        ]
        self.parts: list[pl.Series] = []
        self.length = 0
        self.sound = pl.Series(dtype=pl.Categorical)  # spellings that stand as they are
        self.bad_cells, self.bad_examples = 0, dict[str, int]()

    def add(self, cells: pl.Series, rows: pl.Series) -> None:
        if self.kind == "any":
            is_plain = cells.dtype.is_numeric() or cells.dtype in (pl.String, pl.Categorical)
            blanks = pl.repeat(None, len(cells), dtype=pl.String, eager=True)
            self.parts.append(as_text(cells) if is_plain else blanks)
            return
        if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object):
            raise InputError(f"{self.parser.where} holds {cells.dtype}, not numbers or text.")
        if self.kind == "variable" and cells.dtype in (pl.Categorical, pl.Enum):
            self.kind = "category"
        if not (cells.dtype.is_numeric() or cells.dtype == pl.Boolean):
            cells = cells.cast(pl.String)
            if self.missing_words:
                listed = [
                    it for it in cells.drop_nulls().unique() if fold(it) in self.missing_words
                ]
                cells = cells.set(cells.is_in(listed).fill_null(False), None)
        self.length += len(cells)
        if self.kind == "variable":
            self.kind = _kind_of(cells)
        if self.kind == "variable":
            self.parts.append(pl.repeat(None, len(cells), eager=True))
        elif self.kind == "number":
            self.parts.append(self._numbers(cells, rows))
        elif self.kind != "text" and cells.dtype == pl.String:
            self.parts.append(self._categories(cells, rows))
        else:
            self.parts.append(self._text(cells, rows))

    def finish(self) -> pl.Series:
        if self.bad_cells:
            remedy = (
                "If they are categories, list the column under `categorical`." * self.is_guessed
            )
            raise InputError(
                f"{self.parser.where} has {count(self.bad_cells, 'cell')} that cannot be read as "
                f"a finite number: {examples(self.bad_examples)}, first at row "
                f"{min(self.bad_examples.values()):,}. Correct them, set `decimal`, or list them "
                f"under `missing`. {remedy}".strip()
            )
        dtype = self.parts[-1].dtype if self.parts[-1].dtype != pl.Null else pl.Float64
        parts, self.parts = self.parts, []
        return pl.concat([part.cast(dtype) for part in parts], rechunk=False)

    def _numbers(self, cells: pl.Series, rows: pl.Series) -> pl.Series:
        is_single = self.compact and self.is_guessed and self.length > SINGLE_PRECISION_ROWS
        is_bad: pl.Series | None
        if cells.dtype == pl.String:
            values, is_bad = self.parser.parse(cells)
        else:
            # By way of its shortest digits, a single-precision 0.1 stays equal to a line of 0.1.
            exact = cells.cast(pl.String) if cells.dtype == pl.Float32 and not is_single else cells
            values, is_bad = exact.cast(pl.Float64), None
            if exact.dtype.is_float() and not values.is_finite().all():
                values = values.fill_nan(None)
                is_bad = values.is_infinite().fill_null(False)
        if is_bad is not None and is_bad.any():
            self.bad_cells += int(is_bad.sum())
            for cell, row in zip(cells.filter(is_bad)[:50], rows.filter(is_bad)[:50], strict=True):
                if len(self.bad_examples) < 5:
                    shown = re.sub(r"\d", "9", str(cell)) if self.is_confidential else str(cell)
                    self.bad_examples.setdefault(shown[:30], row)
        if self.missing_numbers:
            values = values.set(values.is_in(self.missing_numbers).fill_null(False), None)
        return values.cast(pl.Float32) if is_single else values

    def _categories(self, cells: pl.Series, rows: pl.Series) -> pl.Series:
        """As `_text`, which need see a spelling only once."""
        coded = cells.cast(pl.Categorical)
        codes = coded.to_physical()
        if codes.is_in(self.sound.to_physical().implode()).all():
            return coded
        first = codes.arg_unique()
        spellings, meant = coded[first], self._text(cells[first], rows[first])
        if meant.equals(spellings):
            self.sound = self.sound.append(spellings).unique()
            return coded
        return meant[codes.replace_strict(codes[first], range(len(first)))]

    def _text(self, cells: pl.Series, rows: pl.Series) -> pl.Series:
        if cells.dtype.is_float():
            exact_to = 2**53 if cells.dtype == pl.Float64 else 2**24
            self._refuse_rounded(cells.fill_nan(None).abs() > exact_to, rows)
        text = as_text(cells)
        if cells.dtype == pl.String and self.kind != "category":
            self._refuse_rounded(text.str.contains(_ROUNDED_ID), rows)
        if self.kind == "category":
            text = text.set(text.str.to_lowercase().is_in(MISSING_WORDS).fill_null(False), None)
        if self.missing_numbers:
            is_missing = text.cast(pl.Float64, strict=False).is_in(self.missing_numbers)
            text = text.set(is_missing.fill_null(False), None)
        return text if self.kind == "text" else text.cast(pl.Categorical)

    def _refuse_rounded(self, is_rounded: pl.Series, rows: pl.Series) -> None:
        if is_rounded.any():
            raise InputError(
                f"{self.parser.where} has long ids that were stored as numbers and have lost their "
                f"last digits, first at row {rows.filter(is_rounded)[0]:,}. Export the column "
                "again from its source, as text."
            )


def as_text(cells: pl.Series) -> pl.Series:
    """Ids or codes as trimmed text, with null for a blank and no ".0" after a whole number."""
    cell = pl.first()
    if cells.dtype == pl.Boolean:
        text = cell.cast(pl.Int8).cast(pl.String)
    elif cells.dtype.is_float():
        whole = cell.cast(pl.Int64, strict=False)
        text = pl.when(whole == cell).then(whole.cast(pl.String))
        text = text.when(cell.is_not_nan()).then(cell.cast(pl.String))
    else:
        # ="0870" and '0870 are how people stop a spreadsheet from dropping the zero.
        text = cell.cast(pl.String).str.strip_chars()
        if cells.dtype == pl.String and cells.str.contains(r"^\s*['=]").any():
            text = text.str.replace(r"^'([0-9]+)$|^=\"(.*)\"$", "${1}${2}")
        text = pl.when(text != "").then(text)
    return cells.to_frame().select(text).to_series()


def _kind_of(cells: pl.Series) -> Kind:
    """Numbers if most cells are, so that a stray word is an error and not a thousand categories."""
    if cells.dtype != pl.String:
        return "number" if cells.null_count() < len(cells) else "variable"
    counts = cells.rename("cell").value_counts()
    tidied = tidy(counts["cell"])
    present = counts["count"].filter(tidied.is_not_null()).sum()
    if not present:
        return "variable"
    return "number" if counts["count"].filter(is_number(tidied)).sum() > present / 2 else "category"
