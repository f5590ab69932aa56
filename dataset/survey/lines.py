"""Poverty lines: numbers, columns, and points of the survey's own distribution."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints, Line
from povertymap.estimators.indicators.measures import Quantile
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import count
from povertymap.inputs.project.rounds import LineRule, Percentile, ShareOfMedian
from povertymap.inputs.tables.read import Table

# Files round a line differently from row to row, single precision to about this.
_SAME = 1e-6


@dataclass(frozen=True)
class Households:
    welfare: Floats
    people: Floats  # weight times size
    area: Ints
    region: Ints


def poverty_lines(
    rules: Mapping[str, LineRule],
    table: Table,
    households: Households,
    listed: Mapping[str, Floats | None],
    geography: Geography,
    notes: list[Note],
) -> tuple[Floats, tuple[Line, ...]]:
    """Welfare, deflated if need be, and each line by area.

    `listed` has the lines that the population or census gives, by area, with NaN for gaps.
    """
    areas, welfare = len(geography.areas), households.welfare
    own = {
        name: _own_lines(table, f"line:{name}", households, listed.get(name), notes)
        for name, rule in rules.items()
        if isinstance(rule, str)
    }
    by_area = {name: _by_area(own[name], households, listed.get(name), geography) for name in own}
    if uneven := [name for name in own if by_area[name] is None]:
        deflator, reference = own[uneven[0]], np.average(own[uneven[0]], weights=households.people)
        if deflator.min() <= 0:
            raise InputError(
                f"The poverty line {rules[uneven[0]]!r} varies, so it must be positive."
            )
        welfare = welfare / deflator * reference
        for name in own:
            deflated = own[name] / deflator * reference
            if np.ptp(deflated) > 1e-3 * abs(deflated.mean()):
                raise InputError(
                    f"The poverty lines {rules[uneven[0]]!r} and {rules[name]!r} vary within "
                    "areas, and not in proportion. Give each a round of its own."
                )
            by_area[name] = np.full(areas, np.median(deflated))
        message = (
            f"The poverty line {rules[uneven[0]]!r} varies inside areas or is unknown for some, so "
            f"welfare was deflated to one line, its mean of {reference:,.6g}. Who is poor, and by "
            "what share, is unchanged. Means, inequality and other lines are in deflated terms."
        )
        notes.append(Note("poverty line", message, "info"))
    lines = []
    for name, rule in rules.items():
        line = by_area.get(name)
        if line is None:
            line = np.full(areas, _one_line(rule, welfare, households.people, notes))
        lines.append(Line(name, line))
    return welfare, tuple(lines)


def _one_line(rule: LineRule, welfare: Floats, people: Floats, notes: list[Note]) -> float:
    if isinstance(rule, Percentile):
        line = Quantile(rule.percentile / 100)(welfare, people)
        words = f"percentile {rule.percentile:g}"
    elif isinstance(rule, ShareOfMedian):
        median = Quantile(0.5)(welfare, people)
        if median <= 0:
            raise InputError("`share_of_median` needs a positive median welfare. Use `percentile`.")
        line, words = rule.share_of_median * median, f"{rule.share_of_median:g} of the median"
    else:
        return float(rule)
    message = f"The poverty line at {words} of the survey is {line:,.6g}. Errors treat it as fixed."
    notes.append(Note("poverty line", message, "info"))
    return line


def constant_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Each group's one value: NaN where it has none, and infinity where its values differ."""
    known, (low, high) = group != UNKNOWN, np.full((2, groups), np.nan)
    np.fmin.at(low, group[known], values[known])
    np.fmax.at(high, group[known], values[known])
    return np.where(np.isclose(low, high, _SAME, 0, equal_nan=True), low, np.inf)


def _own_lines(
    table: Table, column: str, households: Households, listed: Floats | None, notes: list[Note]
) -> Floats:
    """Each household's line. A blank takes the line that its area, or else its region, shares."""
    lines = table.frame[column].to_numpy() if column in table else np.full(len(table), np.nan)
    blank = np.isnan(lines).sum()
    if listed is not None:
        theirs = np.append(listed, np.nan)[households.area]
        lines = np.where(np.isnan(lines), theirs, lines)
        if np.isinf(lines).any():
            raise InputError(
                "A poverty line in the population or census varies inside areas, so it gives none "
                f"to {count(np.isinf(lines).sum(), 'household')} of {table.name}. Put each "
                "household's line in the survey, in a column of the same name."
            )
        if differs := (np.isfinite(theirs) & ~np.isclose(lines, theirs, 1e-3, 0)).sum():
            message = (
                f"{table.where(column)} differs from the population's or census's line for "
                f"{count(differs, 'household')}. The survey's was used."
            )
            notes.append(Note("poverty line", message))
    for group in (households.area, households.region, np.zeros_like(households.area)):
        shared = constant_by(group, lines, group.max() + 2)[group]
        lines = np.where(np.isnan(lines) & np.isfinite(shared), shared, lines)
    if unsettled := np.isnan(lines).sum():
        raise InputError(
            f"{table.name} has no poverty line for {count(unsettled, 'household')}, and their "
            "areas have no single line to give them. Fill in the column named by `poverty_line`."
        )
    if blank and column in table:
        message = f"{table.where(column)} is blank for {count(blank, 'household')}"
        notes.append(
            Note("poverty line", f"{message}, which took the line of their area or region.")
        )
    return lines


def _by_area(
    lines: Floats, households: Households, listed: Floats | None, geography: Geography
) -> Floats | None:
    """One line for each area, or None if the households' lines do not come to that."""
    by_area = constant_by(households.area, lines, len(geography.areas))
    by_region = constant_by(households.region, lines, len(geography.regions))
    nation = constant_by(np.zeros_like(households.area), lines, 1)
    for wider in (listed, by_region[geography.area_region], nation):
        by_area = by_area if wider is None else np.where(np.isnan(by_area), wider, by_area)
    strays = households.region[households.area == UNKNOWN]
    region_lines = constant_by(geography.area_region, by_area, len(geography.regions))
    is_clear = np.isfinite(by_area).all() and np.allclose(
        region_lines[strays], lines[households.area == UNKNOWN], rtol=_SAME, atol=0
    )
    return by_area if is_clear else None
