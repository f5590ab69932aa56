"""What each indicator is called, and how its values are written for people to read."""

import math
import re
from dataclasses import dataclass

from povertymap.estimators.results import Result
from povertymap.report.exhibits.exhibit import Number

AT_A_LINE = {"headcount": "Poverty rate", "gap": "Poverty gap", "severity": "Poverty severity"}
WELFARE = {"mean": "Mean welfare", "median": "Median welfare"}
INEQUALITY = {
    "gini": "Gini index",
    "mld": "Mean log deviation",
    "theil": "Theil index",
    "quintile_share": "Quintile share ratio",
}


@dataclass(frozen=True)
class Indicator:
    key: str  # as in the `indicator` column
    label: str
    kind: str  # a key of AT_A_LINE, or "welfare", "inequality" or "other"
    percent: bool  # shown as a percentage
    decimals: int  # as shown, so after a percentage is multiplied by 100

    @property
    def counts_the_poor(self) -> bool:
        return self.kind == "headcount"

    @property
    def low_is_poor(self) -> bool:
        return self.kind == "welfare"

    @property
    def phrase(self) -> str:
        """The label as it stands inside a sentence."""
        proper = self.kind == "other" or self.key in ("gini", "theil")
        return self.label if proper else self.label[0].lower() + self.label[1:]

    def number(self, value: float | None) -> Number:
        return Number(value, self.decimals, "%" if self.percent else "")

    def difference(self, value: float | None, signed: bool = False) -> Number:
        """An error or a change. Between two rates it is in percentage points."""
        return Number(value, self.decimals, " pp" if self.percent else "", signed)


def split_line(key: str) -> tuple[str, str] | None:
    """`gap_food` is the gap at the line named `food`. None if the indicator needs no line."""
    family, _, line = key.partition("_")
    return (family, line) if family in AT_A_LINE else None


def describe(result: Result) -> list[Indicator]:
    described = []
    for key, indicator in result.indicators.items():
        label, kind = _label_and_kind(key)
        percent = indicator.is_rate and kind != "inequality"
        sizes = sorted(abs(v) for v in indicator.levels["area"].estimate if math.isfinite(v))
        typical = sizes[len(sizes) // 2] if sizes else 1.0
        described.append(Indicator(key, label, kind, percent, _decimals(typical, percent)))
    return described


def describe_one(key: str, typical: float) -> Indicator:
    """From a stored table, which has only an indicator's key and its values."""
    label, kind = _label_and_kind(key)
    percent = kind in AT_A_LINE
    return Indicator(key, label, kind, percent, _decimals(abs(typical), percent))


def _label_and_kind(key: str) -> tuple[str, str]:
    if parts := split_line(key):
        family, line = parts
        return AT_A_LINE[family] + (f" ({line})" if line else ""), family
    if key in WELFARE:
        return WELFARE[key], "welfare"
    if key in INEQUALITY:
        return INEQUALITY[key], "inequality"
    if match := re.fullmatch(r"p(\d+(?:\.\d+)?)", key):
        return f"Welfare at percentile {match[1]}", "welfare"
    return key, "other"


def _decimals(typical: float, percent: bool) -> int:
    if percent:
        return 1 if typical >= 0.01 else 2
    return 2 if typical == 0 else min(6, max(0, 2 - math.floor(math.log10(typical))))
