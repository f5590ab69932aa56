"""What each indicator is called, and how its values are written for people to read."""

import math
import re
from dataclasses import dataclass

from povertymap.estimators.results import Result
from povertymap.report.exhibits.exhibit import Number
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _, wording

AT_A_LINE = {
    "headcount": N_("{Poverty} rate"),
    "gap": N_("{Poverty} gap"),
    "severity": N_("{Poverty} severity"),
}
WELFARE = {"mean": N_("Mean {welfare}"), "median": N_("Median {welfare}")}
INEQUALITY = {
    "gini": N_("Gini index"),
    "mld": N_("Mean log deviation"),
    "theil": N_("Theil index"),
    "quintile_share": N_("Quintile share ratio"),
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
        proper = self.kind == "other" or self.label.startswith(("Gini", "Theil"))
        proper |= self.label[:2].isupper()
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
    """Each indicator's label, kind and decimals, which follow its median area."""
    described = []
    for key, indicator in result.indicators.items():
        label, kind = _label_and_kind(key)
        label = wording().names.indicators.get(key, label)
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


def line_name() -> str:
    """What the report calls the poverty line."""
    return _("Threshold") if wording().names.outcome else _("{Poverty} line")


def _label_and_kind(key: str) -> tuple[str, str]:
    unit = f" ({wording().names.unit})" if wording().names.unit else ""
    if parts := split_line(key):
        family, line = parts
        return _(AT_A_LINE[family]) + (f" ({line})" if line else ""), family
    if key in WELFARE:
        return _(WELFARE[key]) + unit, "welfare"
    if key in INEQUALITY:
        return _(INEQUALITY[key]), "inequality"
    if match := re.fullmatch(r"p(\d+(?:\.\d+)?)", key):
        rank = wording().language.digits(match[1])
        return _("{Welfare} at percentile {rank}", rank=rank) + unit, "welfare"
    return key, "other"


def _decimals(typical: float, percent: bool) -> int:
    if percent:
        return 1 if typical >= 0.01 else 2
    return 2 if typical == 0 else min(6, max(0, 2 - math.floor(math.log10(typical))))
