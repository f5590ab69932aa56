"""Numbers written as text, with a decimal point or a decimal comma.

`1,234` and `1.234` can each be read in two ways. The mark is settled by the `decimal` key, else by
the column's other values, else by the file's other columns. Failing those, it is an error.
"""

import numpy as np
import polars as pl

from povertymap.inputs.errors import InputError

MISSING_WORDS = ("", ".", "na", "n/a", "#n/a", "#na", "n.a.", "n.a", "nan", "null", "<na>", "\\n")
PLAIN_MISSING = "NA"  # as R writes it, which is too common to be worth a slower reading
# In a column of numbers these mean missing too. Among categories, "None" is an answer.
_MISSING_NUMBER = (
    r"^(\.[a-z_]|\.\.+|…|[-–—]+|\?+|none|nil|missing|unknown|-nan|n\.?/?d\.?|s/d"
    r"|#(div/0!|value!|ref!|num!|null!|name\?|n/d|nv))$"
)
TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_CURRENCY = r"^([-+]?)\s*\p{Sc}\s*|\s*\p{Sc}$"
_OTHER_DIGITS = {
    chr(zero + at): str(at) for zero in (0x660, 0x6F0, 0x966, 0x9E6, 0xFF10) for at in range(10)
}
_SIGNS = {
    "−": "-",
    "–": "-",
    "’": "'",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u200b": "",
    "－": "-",
    "＋": "+",
    "％": "%",
    "．": ".",
    "，": ",",
    "٫": ".",
    "٬": ",",
}


def _grammar(point: str, group: str) -> str:
    # Groups of two are South Asian: 1,23,456.
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}({it}[0-9]{{2}})*({it}[0-9]{{3}})+" for it in (group, " ", "'")
    )
    return rf"^[-+]?(({grouped}|[0-9]+)({point}[0-9]*)?|{point}[0-9]+)(e[-+]?[0-9]+| ?%)?$"


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}


def tidy(cells: pl.Series) -> pl.Series:
    """Lower-case text with null for every spelling of missing, and without ornament."""
    cells = cells.str.replace_many(_SIGNS | _OTHER_DIGITS).str.strip_chars().str.to_lowercase()
    text = pl.first()
    is_missing = text.is_in(MISSING_WORDS) | text.str.contains(_MISSING_NUMBER)
    plain = (
        text.str.replace(r"^'|^=\"(.*)\"$", "${1}")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace(r"^([0-9][0-9.,]*)-$", "-${1}")
        .str.replace(_CURRENCY, "${1}")
        .replace(TRUTH)
    )
    return cells.to_frame().select(pl.when(~is_missing).then(plain)).to_series()


def is_number(tidied: pl.Series) -> pl.Series:
    """By cell, whether it is a number with either decimal mark."""
    return tidied.str.contains(_GRAMMARS["."]) | tidied.str.contains(_GRAMMARS[","])


def evident_marks(tidied: pl.Series) -> set[str]:
    """The marks that some value needs in order to be a number at all."""
    point, comma = (tidied.str.contains(grammar) for grammar in _GRAMMARS.values())
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def file_mark(sample: pl.DataFrame | None) -> str | None:
    """The decimal mark of the sample's columns of numbers, if they agree on one."""
    if sample is None or sample.is_empty():
        return None
    cells = sample.select(pl.nth(range(min(sample.width, 500)))).unpivot()
    cells = cells.with_columns(value=tidy(cells["value"])).drop_nulls()
    cells = cells.with_columns(fits=is_number(cells["value"]))
    marks = evident_marks(cells.filter(pl.col("fits").mean().over("variable") > 0.9)["value"])
    return marks.pop() if len(marks) == 1 else None


def _looks_grouped(tidied: pl.Series, unclear: pl.Series, mark: str) -> bool:
    """Whether `mark` rather groups thousands, as it does in 850, 990, 1.020, 1.300."""
    whole = tidied.filter(tidied.str.contains("^[1-9][0-9]{1,2}$")).cast(pl.Float64)
    marked = unclear.filter(unclear.str.contains(mark, literal=True))
    fractions = marked.str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    if whole.is_empty() or fractions.is_empty():
        return False
    return bool(np.median(whole) > 10 * np.median(fractions.abs()))


class NumberParser:
    """Parses one column, batch after batch, and holds it to one decimal mark."""

    def __init__(self, where: str, stated: str | None, of_file: str | None, of_format: str | None):
        self.where, self.mark = where, stated
        self.of_file, self.of_format = of_file, of_format
        self.plain_type: type[pl.DataType] | None = None  # that reads the last batch as `parse` did

    def parse(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The numbers, and which cells are neither a number nor missing."""
        plain = cells.cast(pl.Float64, strict=False)
        unread = cells.filter(plain.is_null()) if plain.has_nulls() else cells.clear()
        is_plain = unread.is_in(["", PLAIN_MISSING]).all()
        self.plain_type = None
        if is_plain and (self.mark == "." or not cells.str.contains(".", literal=True).any()):
            # A whole number has no mark, so it needs none to be settled.
            self.plain_type = pl.Float64 if self.mark == "." else pl.Int64
            return plain.fill_nan(None), plain.is_infinite().fill_null(False)
        # A census repeats a few values millions of times.
        distinct = cells.drop_nulls().unique()
        tidied = tidy(distinct)
        self.mark = self.mark or self._settle(tidied.drop_nulls())
        mark = self.mark or "."
        self.plain_type = pl.Float64 if is_plain and self.mark == "." else None
        bare = tidied.str.replace_all("[ ',]" if mark == "." else "[ '.]", "").str.replace(",", ".")
        bare = bare.str.replace("%", "e-2")  # as a spreadsheet holds it
        fits = tidied.str.contains(_GRAMMARS[mark]).fill_null(False)
        values = bare.cast(pl.Float64, strict=False).set(~fits, None)
        is_bad = tidied.is_not_null() & ~values.is_finite().fill_null(False)
        parsed = cells.replace_strict(distinct, values, default=None, return_dtype=pl.Float64)
        return parsed, cells.is_in(distinct.filter(is_bad).implode()).fill_null(False)

    def _settle(self, tidied: pl.Series) -> str | None:
        marks = evident_marks(tidied)
        if len(marks) == 2:
            raise InputError(
                f"{self.where} has both decimal points and decimal commas. Make them the same, or "
                "set `decimal` to be told which rows differ."
            )
        if marks:
            return marks.pop()
        unclear = tidied.filter(is_number(tidied) & tidied.str.contains("[.,]")).sort()
        if unclear.is_empty():
            return None
        has_commas = unclear.str.contains(",").any()
        likely = self.of_file or (None if has_commas else self.of_format)
        if likely and not _looks_grouped(tidied, unclear, likely):
            return likely
        shape = unclear.str.replace_all("[0-9]", "9")[0]
        raise InputError(
            f"{self.where} has numbers written like {shape}, where the mark could stand for "
            'decimals or for thousands. Set decimal = "." or decimal = ",".'
        )
