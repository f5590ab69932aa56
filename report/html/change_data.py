"""What the page needs to map the change since the round before, and to draw each place's series."""

from typing import Any

import numpy as np
import polars as pl

from povertymap.estimators.data import Floats
from povertymap.estimators.results import Result
from povertymap.inputs.period import Period
from povertymap.report.exhibits.exhibit import Number
from povertymap.report.exhibits.priorities import chance
from povertymap.report.html.page_data import numbers
from povertymap.report.indicators import Indicator
from povertymap.report.maps.scale import change_view
from povertymap.report.publication import Publication
from povertymap.report.tables.changes import Changes
from povertymap.report.withholding import withhold
from povertymap.report.wording.messages import _


def change_data(publication: Publication) -> dict[str, Any] | None:
    """Lists run over the areas, the regions and the nation. Rounds run from the earliest."""
    if not (changes := publication.changes):
        return None
    rounds = [(it.since, it.period) for it in reversed(changes.older)]
    rounds += [(changes.since, changes.earlier_period), (publication.round, changes.later_period)]
    return {
        "rounds": [name for name, _period in rounds],
        "days": [_middle(Period.of(period)) for _name, period in rounds],
        "indicators": {
            it.key: _indicator(publication, changes, it)
            for it in publication.indicators
            if it.key in changes.change.indicators
        },
    }


def _indicator(publication: Publication, changes: Changes, indicator: Indicator) -> dict[str, Any]:
    rows = publication.further_tables["changes"].frame.filter(indicator=indicator.key)
    columns = {key: rows[key].to_numpy() for key in ("change", "lower", "upper", "p_fall")}
    earlier, later = (
        _levels(withhold(it, publication.settings), indicator)
        for it in (changes.earlier, changes.later)
    )
    series = [later, later - columns["change"]]
    for step in changes.older:
        theirs = step.table.filter(indicator=indicator.key)
        matched = rows.select("level", "id").join(
            theirs, ["level", "id"], "left", maintain_order="left"
        )
        series.append(series[-1] - matched["change"].to_numpy())
    if indicator.percent:
        series = [np.clip(it, 0, 1) for it in series]
    areas = slice(len(publication.geography.areas))
    fell, rose = columns["upper"][areas] < 0, columns["lower"][areas] > 0
    return {
        **{key: numbers(values, 4) for key, values in columns.items()},
        "series": [numbers(it, 4) for it in reversed(series)],
        "alone": numbers(earlier, 4),
        "view": change_view(columns["change"][areas], fell | rose, indicator),
        "summary": _summary(rows, indicator, int(fell.sum()), int(rose.sum())),
    }


def _summary(rows: pl.DataFrame, indicator: Indicator, fell: int, rose: int) -> str:
    nation, areas = rows.row(-1, named=True), len(rows.filter(level="area"))
    counts = _(
        "{Areas} with a clear fall: {fell}. With a clear rise: {rose}. With neither: {rest}.",
        fell=Number(fell),
        rose=Number(rose),
        rest=Number(areas - fell - rose),
    )
    if nation["p_fall"] is None:
        return counts
    value, low, high = (
        indicator.difference(nation[key], signed=True) for key in ("change", "lower", "upper")
    )
    national = _(
        "The national change is {figure}, and the probability of a fall is {chance}.",
        figure=_("{value} (95% interval {low} to {high})", value=value, low=low, high=high),
        chance=chance(nation["p_fall"]),
    )
    return f"{national} {counts}"


def _levels(result: Result, indicator: Indicator) -> Floats:
    return np.concatenate([it.estimate for it in result.indicators[indicator.key].levels.values()])


def _middle(period: Period) -> int:
    return (period.start.toordinal() + period.end.toordinal()) // 2
