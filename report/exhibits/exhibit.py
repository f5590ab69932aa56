"""A titled table with a line on how to read it. The page and the workbook show the same ones."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from povertymap.report.wording.language import NO_BREAK
from povertymap.report.wording.messages import _, wording

MISSING = "–"
HUNDREDTHS = ("%", " pp")


@dataclass(frozen=True)
class Number:
    """A value and how to write it. A share is multiplied by 100 for the units "%" and " pp"."""

    value: float | None
    decimals: int = 0
    unit: str = ""
    signed: bool = False
    bound: str = ""  # "<" or ">", where the value is only a limit

    @classmethod
    def share(cls, value: float | None, decimals: int = 1) -> "Number":
        return cls(value, decimals, "%")

    @classmethod
    def significant(cls, value: float, digits: int = 3) -> "Number":
        size = math.floor(math.log10(abs(value))) if math.isfinite(value) and value else 0
        return cls(value, min(12, max(0, digits - 1 - size)))

    @property
    def exists(self) -> bool:
        return self.value is not None and math.isfinite(self.value)

    def __str__(self) -> str:
        if self.value is None or not self.exists:
            return MISSING
        shown = self.value * 100 if self.unit in HUNDREDTHS else self.value
        sign = "+" if self.signed and round(shown, self.decimals) else ""
        digits = wording().language.digits(f"{shown:{sign}z,.{self.decimals}f}")
        return self.bound + with_unit(digits, self.unit)


def with_unit(digits: str, unit: str) -> str:
    """A formatted number with "%" or " pp", spaced as the report's language has it."""
    if unit == "%":
        return wording().language.percent.format(digits)
    return digits + (NO_BREAK + _("pp") if unit == " pp" else unit)


Cell = str | Number
Column = tuple[str, Sequence[Cell]]  # a heading, and the cells under it


@dataclass(frozen=True)
class Exhibit:
    key: str  # the page draws the charts that it has under this key
    title: str
    reading: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    warnings: Sequence[str] = ()  # each says what to try
    caption: str = ""  # how to read the charts, which only the page has
    flagged: Collection[int] = ()  # the rows that the page sets apart and never folds away

    @classmethod
    def of_columns(cls, key: str, title: str, reading: str, columns: Iterable[Column]) -> "Exhibit":
        header, cells = zip(*columns, strict=True)
        return cls(key, title, reading, header, list(zip(*cells, strict=True)))

    @property
    def numeric_columns(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [any(isinstance(cell, Number) for cell in column) for column in columns]
