"""Codes for no answer: those that the user lists, and values that look like unlisted ones."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from povertymap.inputs.errors import Note
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import count
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.columns import Column, Kind
from povertymap.inputs.tables.layout import header_key

_DIGITS = range(2, 12)
_USUAL = {10**digits - last for digits in _DIGITS for last in (1, 2)}
_ALONE = (
    _USUAL
    | {float(digit * digits) for digit in "78" for digits in _DIGITS}
    | {float(f"{'9' * digits}.{end}") for digits in _DIGITS for end in ("8", "9", "98", "99")}
    | {10**digits - last for digits in _DIGITS[1:] for last in (3, 4, 5)}
)
_ONE_DIGIT = {7, 8, 9}
_SENTINELS = _ALONE | _ONE_DIGIT | {95, 96, 97}
_ITEMS = (None, "welfare", "assets", "covariates")  # the keys that can name a yes-or-no item
_OTHER = re.compile(r"other|autre|otr[oa]|outr[oa]", re.I)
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
    """Warn of numbers that look like codes for no answer, and of amounts read as categories."""
    if values.dtype.is_float():
        return _code_notes(where, values, column, labels or {})
    if column.kind == "variable" and column.key:
        levels = values.drop_nulls().unique().cast(pl.String)
        if levels.str.contains(_WITH_UNIT).sum() > _MANY_LEVELS:
            message = (
                f"{where} was taken as {len(levels):,} categories. If it holds amounts, take out "
                "the words or units. If not, list it under `categorical`."
            )
            return [Note("table", message)]
    return []


def _code_notes(
    where: str, values: pl.Series, column: Column, labels: Mapping[str, str]
) -> list[Note]:
    """Warn of numbers that look like codes for "not known": 9998 and 9999 far beyond the rest."""
    is_item, way = column.key in _ITEMS, "number"
    codes = {*_outlying(values, 1, is_item), *_outlying(values, -1, is_item)}
    if labels:
        present = set(values.drop_nulls().unique())
        labelled = {value for value in present if f"{value:.0f}" in labels and value % 1 == 0}
        is_few = (
            len(labelled - codes) < len(present - codes) / 4 or len(labelled) < len(present) / 4
        )
        codes |= labelled - {0} if is_few else set()
        if labelled == present and column.kind == "variable":
            way, is_short = "category", len(present - codes) <= 2
            codes = {it for it in codes if is_short or abs(it) in _USUAL}
            codes = {it for it in codes if not _OTHER.search(labels[f"{it:.0f}"])}
    return [
        Note(
            "table",
            f"{where} has {code:.12g} in {count((values == code).sum(), 'row')}, taken as a {way}. "
            f"If it is a code for no answer, set missing = {_setting(code, column)}.",
        )
        for code in sorted(codes)
    ]


def _outlying(values: pl.Series, sign: int, is_item: bool) -> list[float]:
    """The run of codes at one end of the values, down to the last gap that sets them apart."""
    extreme = values.max() if sign > 0 else values.min()
    if not isinstance(extreme, float) or sign * extreme not in _SENTINELS:
        return []
    if sign > 0 and extreme in _ONE_DIGIT and values.head(10_000).is_between(4, 6).any():
        return []  # no yes-or-no item, as its first rows show without a pass over a census
    ordered, found = (sign * values.drop_nulls().unique()).sort(descending=True), 0
    for at in range(1, len(ordered)):
        least, rest = ordered[at - 1], ordered[at:]
        if least not in _SENTINELS:
            break
        if least in _ONE_DIGIT:
            answers = (sign * rest).filter(sign * rest > -min(_ONE_DIGIT))
            is_yes_or_no = len(answers) <= 3 and set(answers) <= {0, 1, 2, 3}
            is_count = sign < 0 and rest[0] <= 0
            is_apart = is_item and rest[0] not in _SENTINELS and (is_yes_or_no or is_count)
        else:
            is_apart = rest[0] < least / 2 and not _ALONE.isdisjoint(ordered[:at])
        found = at if is_apart else found
    return (sign * ordered[:found]).to_list()


def _setting(code: float, column: Column) -> str:
    """A list covers every column, and other columns have a true 9."""
    listed = f"[{code:.12g}]"
    return f'{{ "{column.names[0]}" = {listed} }}' if 0 <= code < 10 else listed
