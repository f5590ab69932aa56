"""`targeting.csv`: each area's rank, its chances of being among the poorest, and its poor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from povertymap.estimators.data import Geography
from povertymap.estimators.results import LEVELS, IndicatorEstimates, Result
from povertymap.estimators.targeting.ranks import Ranks, rank_of
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.indicators import AT_A_LINE, Indicator, describe
from povertymap.report.table import NATION_ID
from povertymap.report.tables.further import FurtherTable
from povertymap.report.wording.messages import _

FIFTH = 0.2
RANKS = ("rank", "rank_lower", "rank_upper")


def ranked_indicators(result: Result) -> list[Indicator]:
    """Those that have draws, and a poor end. A Gini index has none."""
    return [
        it
        for it in describe(result)
        if (it.kind in AT_A_LINE or it.low_is_poor) and result.indicators[it.key].draws is not None
    ]


def targeting_table(
    shown: Result, geography: Geography, settings: ReportSettings
) -> FurtherTable | None:
    """Rows by indicator, then id. An area whose estimate is withheld is blank, and not ranked."""
    blocks = [_block(shown, it, geography, settings) for it in ranked_indicators(shown)]
    if not blocks:
        return None
    frame = pl.concat(blocks)
    chances = {name: "0%" for name in frame.columns if name.startswith("p_")}
    description = _("The rank of each {area}, and how sure it is.")
    return FurtherTable("targeting", "Targeting", description, frame, _meanings(), chances, ())


def _meanings() -> dict[str, str]:
    return {
        "rank, rank_lower, rank_upper": _("The rank, 1 being worst off, and its 95% interval."),
        "p_poorest_…": _("The probability of being in that share of the {poorest} {areas}."),
        "p_above_…": _("The probability of a true value above the nation's, or above that figure."),
        "poor, poor_lower, poor_upper": _("The number of {poor}, and its 95% interval."),
    }


def _block(
    shown: Result, indicator: Indicator, geography: Geography, settings: ReportSettings
) -> pl.DataFrame:
    found = shown.indicators[indicator.key]
    assert found.draws is not None
    areas, sign = found.levels["area"], -1 if indicator.low_is_poor else 1
    known = np.flatnonzero(np.isfinite(areas.estimate))
    draws, nation = found.draws[:, known], found.draws[:, -1:]
    ranks, rank = Ranks.of(sign * draws), rank_of(sign * areas.estimate[known])
    people = shown.sizes["area"].people[known] * (1 if indicator.counts_the_poor else np.nan)
    columns = {
        **dict(zip(RANKS, (rank, *ranks.interval(rank)), strict=True)),
        "p_poorest_fifth": ranks.probability_in_top(FIFTH),
        "p_above_nation": (draws > nation).mean(axis=0),
        "poor": people * areas.estimate[known],
        "poor_lower": people * np.clip(areas.lower[known], 0, 1),
        "poor_upper": people * np.clip(areas.upper[known], 0, 1),
    }
    for share in settings.poorest_shares:
        columns[f"p_poorest_{100 * share:.10g}"] = ranks.probability_in_top(share)
    for threshold in settings.thresholds:
        above = (draws > threshold).mean(axis=0) if _suits(found, threshold) else np.nan
        columns[f"p_above_{threshold:.10g}"] = above
    values = np.full((len(columns), len(geography.areas)), np.nan)
    for row, column in zip(values, columns.values(), strict=True):
        row[known] = column
    places = {"id": geography.areas.ids, "name": geography.areas.names, "indicator": indicator.key}
    frame = pl.DataFrame(places | dict(zip(columns, values, strict=True)), nan_to_null=True)
    return frame.cast(dict.fromkeys(RANKS, pl.Int64))


def _suits(indicator: IndicatorEstimates, threshold: float) -> bool:
    """A threshold from 0 to 1 is for rates, and any other for welfare."""
    return indicator.is_rate == (0 <= threshold <= 1)


def draws_table(shown: Result, geography: Geography) -> pl.DataFrame | None:
    """`level`, `id`, `indicator` and a list of `draws`, for each published and ranked figure."""
    ids = (geography.areas.ids, geography.regions.ids, (NATION_ID,))
    places = pl.DataFrame(
        [(level, place) for level, own in zip(LEVELS, ids, strict=True) for place in own],
        ["level", "id"],
        orient="row",
    )
    blocks = []
    for indicator in ranked_indicators(shown):
        found = shown.indicators[indicator.key]
        assert found.draws is not None
        draws = pl.Series(np.ascontiguousarray(found.draws.T, np.float32)).arr.to_list()
        estimate = np.concatenate([found.levels[level].estimate for level in LEVELS])
        block = places.with_columns(indicator=pl.lit(indicator.key), draws=draws)
        blocks.append(block.filter(np.isfinite(estimate)))
    return pl.concat(blocks) if blocks else None


def why_not_ranked(settings: Mapping[str, Any]) -> str:
    """From a release's `[model]` keys."""
    if settings.get("method") == "direct":
        return 'model.method = "direct" has no model to draw joint replicates from'
    if settings.get("bootstrap") == 0:
        return "model.bootstrap = 0 draws no replicates"
    return "none of model.indicators measures poverty or the level of welfare"


def targeting_notes(result: Result, settings: ReportSettings) -> list[Note]:
    """Why there are no ranks, or why a threshold cannot be used."""
    ranked = [result.indicators[it.key] for it in ranked_indicators(result)]
    idle = [f"{x:g}" for x in settings.thresholds if not any(_suits(it, x) for it in ranked)]
    if not ranked:
        message = f"There are no ranks and no targeting.csv: {why_not_ranked(result.settings)}."
        return [Note("targeting", message, "info")]
    message = (
        f"report.thresholds has {examples(idle)}, which suits no indicator, so its column is "
        "blank. A threshold for a rate is a share: write 0.3 for 30%."
    )
    return [Note("targeting", message)] if idle else []
