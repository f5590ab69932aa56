"""Codes for no answer: those that the user lists, and values that look like unlisted ones."""

from collections.abc import Mapping, Sequence

import polars as pl

from povertymap.inputs.columns import Column, Kind
from povertymap.inputs.errors import Note
from povertymap.inputs.ids import fold
from povertymap.inputs.layout import header_key
from povertymap.inputs.problems import count
from povertymap.inputs.sources import TableFormat

_SENTINELS = {
    sign * (10**digits - last) for sign in (1, -1) for digits in range(2, 10) for last in (1, 2)
}
_WITH_UNIT = r"^(\D+ )?[-+]?[0-9][0-9., ]*\D*$"
_MANY_LEVELS = 12


def missing_codes(
    form: TableFormat, header: str, kind: Kind, labels: Mapping[str, str]
) -> Sequence[float | str]:
    """The codes that `missing` gives for a column, and those whose value labels it gives."""
    if isinstance(form.missing, dict):
        by_key = {header_key(name): codes for name, codes in form.missing.items()}
        listed = list(by_key.get(header_key(header), ()))
    elif kind in ("text", "place"):
        # A file may use 99 for no answer and still have a village 99.
        listed = [it for it in form.missing if isinstance(it, str) and not _is_numeral(it)]
    else:
        listed = list(form.missing)
    words = {fold(code) for code in listed if isinstance(code, str)}
    return listed + [code for code, label in labels.items() if fold(label) in words]


def _is_numeral(text: str) -> bool:
    return pl.Series([text.strip()]).cast(pl.Float64, strict=False)[0] is not None


def column_notes(
    where: str, values: pl.Series, column: Column, labels: Mapping[str, str] | None
) -> list[Note]:
    if values.dtype.is_float():
        return _code_notes(where, values, labels)
    if column.kind == "variable" and column.key:
        levels = values.drop_nulls().unique().cast(pl.String)
        if levels.str.contains(_WITH_UNIT).sum() > _MANY_LEVELS:
            message = (
                f"{where} was taken as {len(levels):,} categories. If it holds amounts, take out "
                "the words or units. If not, list it under `categorical`."
            )
            return [Note("table", message)]
    return []


def _code_notes(where: str, values: pl.Series, labels: Mapping[str, str] | None) -> list[Note]:
    """Warn of numbers that look like codes for "not known": 9999 far beyond the rest."""
    codes = set()
    for extreme in {values.min(), values.max()} & _SENTINELS:
        assert isinstance(extreme, float)
        beside = (values.filter(values != extreme) * (1 if extreme > 0 else -1)).max()
        if isinstance(beside, float) and beside < abs(extreme) / 2:
            codes.add(extreme)
    if labels:
        present = set(values.drop_nulls().unique())
        labelled = {value for value in present if f"{value:.0f}" in labels and value % 1 == 0}
        codes |= labelled - {0} if len(labelled) < len(present) / 4 else set()
    return [
        Note(
            "table",
            f"{where} has {code:.0f} in {count((values == code).sum(), 'row')}, taken as a number. "
            f"If it is a code for no answer, set missing = [{code:.0f}].",
        )
        for code in sorted(codes)
    ]
