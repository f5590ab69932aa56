"""Why a published national figure differs from the survey's own."""

import polars as pl

from povertymap.report.indicators import split_line
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _

_NOTABLE = 0.01  # of the survey's figure
_NOTABLE_ERRORS = 0.25


def gap_reason(table: pl.DataFrame, indicator: str, is_projected: bool) -> str:
    """A sentence on the gap, from a release's table of estimates. Empty if there is none to tell.

    The regions' direct estimates, averaged with the population's shares, part the gap in two:
    what those shares did, and what the model did.
    """
    rows = table.filter(indicator=indicator)
    nation = rows.filter(level="nation").row(0, named=True)
    if nation["estimate"] is None or nation["direct"] is None:
        return ""
    gap = nation["estimate"] - nation["direct"]
    least = max(_NOTABLE * abs(nation["direct"]), _NOTABLE_ERRORS * (nation["direct_se"] or 0))
    if abs(gap) <= max(least, 1e-9):
        return ""
    if is_projected:
        return _("The two differ because the projection uses imagery from after the survey.")
    if not (split_line(indicator) or indicator == "mean"):
        return _(
            "The two differ because this indicator comes from the model, and is not benchmarked."
        )
    if nation["people"] is None:
        return _(_CAUSES["model"])
    regions = rows.filter(level="region").drop_nulls("people")
    known = regions.drop_nulls(["direct", "estimate"])
    parts = {"shares": 0.0, "model": 0.0}
    if not known.is_empty():
        share = known["people"] / known["people"].sum()
        direct, published = (share.dot(known[it]) or 0.0 for it in ("direct", "estimate"))
        parts = {"shares": direct - nation["direct"], "model": published - direct}
    parts["unsurveyed"] = gap - sum(parts.values())
    return _(_CAUSES[max(parts, key=lambda it: parts[it] * gap)])


_CAUSES = {
    "shares": N_(
        "The two differ mainly because the population gives the {regions} other shares than "
        "the survey's weights do."
    ),
    "model": N_(
        "The two differ mainly because the model's regional figures are not all benchmarked to "
        "the survey's."
    ),
    "unsurveyed": N_(
        "The two differ mainly because the published figure includes {regions} for which the "
        "survey shows none."
    ),
}
