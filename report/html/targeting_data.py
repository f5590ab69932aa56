"""What the page's list, its maps of probabilities and of the poor, and its plot of ranks need."""

from typing import Any

import polars as pl

from povertymap.report.exhibits.exhibit import Number
from povertymap.report.exhibits.priorities import priority, targeting_rows
from povertymap.report.indicators import Indicator
from povertymap.report.maps.scale import probability_scale
from povertymap.report.publication import Publication
from povertymap.report.wording.messages import _, wording


def targeting_data(publication: Publication, indicator: Indicator) -> dict[str, Any]:
    """The areas' order, rank intervals and probabilities, ready for JSON."""
    rows, order = targeting_rows(publication, indicator), priority(publication, indicator).order
    if rows is None:
        return {"order": order.tolist(), "ranks": None, "chances": []}
    ranks = {name: rows[name].to_list() for name in ("rank", "rank_lower", "rank_upper")}
    fifth = rows["p_poorest_fifth"].round(3).to_list()
    chances = [
        {"label": label, "values": values.round(3).to_list()}
        | probability_scale().view(values.to_numpy())
        for label, values in _chances(rows, indicator)
        if not values.is_null().all()
    ]
    return {"order": order.tolist(), "ranks": ranks | {"fifth": fifth}, "chances": chances}


def _chances(rows: pl.DataFrame, indicator: Indicator) -> list[tuple[str, pl.Series]]:
    """The user's thresholds come first. Dark means poor, so welfare's are of being below."""
    found = []
    thresholds = [it for it in rows.columns if it.startswith("p_above_")]
    for column in sorted(thresholds, key=lambda name: name == "p_above_nation"):
        limit = column.removeprefix("p_above_")
        limit = _("the national figure") if limit == "nation" else _limit(float(limit), indicator)
        if indicator.low_is_poor:
            found.append((_("Probability of being below {limit}", limit=limit), 1 - rows[column]))
        else:
            found.append((_("Probability of exceeding {limit}", limit=limit), rows[column]))
    for column in (it for it in rows.columns if it.startswith("p_poorest_")):
        size = column.removeprefix("p_poorest_").replace("fifth", "20")
        share = Number.share(float(size) / 100, len(size.partition(".")[2]))
        label = _("Probability of being among the {poorest} {share} of {areas}", share=share)
        found.append((label, rows[column]))
    return found


def _limit(value: float, indicator: Indicator) -> str:
    language = wording().language
    if indicator.percent:
        return language.percent.format(language.digits(f"{100 * value:.10g}"))
    return language.digits(f"{value:,.10g}")
