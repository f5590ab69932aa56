"""The areas in the order in which a reader should look at them: the most surely poor first.

The top of a list sorted by estimate is where noise collects, so the order goes by the probability
of being in the poorest fifth.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from povertymap.estimators.data import Floats, Ints
from povertymap.report.exhibits.exhibit import Column, Exhibit, Number
from povertymap.report.indicators import Indicator
from povertymap.report.margins import grade_names, margin_of_error
from povertymap.report.publication import Publication
from povertymap.report.quality import GRADES
from povertymap.report.wording.messages import _

LISTED = 5


@dataclass(frozen=True)
class Priority:
    order: Ints  # the areas that have an estimate
    basis: Literal["probability", "interval", "estimate"]
    probability: Floats | None  # (A,) of being in the poorest fifth


def targeting_rows(publication: Publication, indicator: Indicator) -> pl.DataFrame | None:
    """The indicator's rows of `targeting.csv`, in the order of the areas."""
    table = publication.further_tables.get("targeting")
    rows = table.frame.filter(indicator=indicator.key) if table else None
    return None if rows is None or rows.is_empty() else rows


def priority(publication: Publication, indicator: Indicator) -> Priority:
    """Without replicates, by the end of the interval that makes an area look best off."""
    values = publication.shown.indicators[indicator.key].levels["area"]
    sign, least = (1, values.upper) if indicator.low_is_poor else (-1, values.lower)
    known = np.flatnonzero(np.isfinite(values.estimate))

    def by(first: Floats) -> Ints:
        return known[np.lexsort((sign * values.estimate[known], first[known]))]

    if (rows := targeting_rows(publication, indicator)) is not None:
        probability = rows["p_poorest_fifth"].to_numpy()
        return Priority(by(-probability), "probability", probability)
    if (usable := np.isfinite(margin_of_error(values))).any():
        return Priority(by(np.where(usable, sign * least, np.nan)), "interval", None)
    return Priority(by(sign * values.estimate), "estimate", None)


def chance(probability: float) -> Number:
    """Replicates cannot show that anything is certain."""
    bound = ">" if probability >= 0.995 else "<" if probability < 0.005 else ""
    return Number(float(np.clip(probability, 0.01, 0.99)), 0, "%", bound=bound)


def poorest(publication: Publication, indicator: Indicator) -> Exhibit | None:
    """The short list on the first screen."""
    found = priority(publication, indicator)
    if len(found.order) < 2:
        return None
    columns = _columns(publication, indicator, found, found.order[:LISTED])
    columns["estimate"] = (_("Estimate"), columns["estimate"][1])  # its label leaves no room
    kept = [columns[key] for key in ("name", "chance", "estimate", "people") if key in columns]
    return Exhibit.of_columns("poorest", _title(indicator), _reading(found, indicator), kept)


def every_area(publication: Publication, indicator: Indicator) -> Exhibit:
    """The page's table of areas, for the workbook."""
    found = priority(publication, indicator)
    columns = _columns(publication, indicator, found, found.order).values()
    return Exhibit.of_columns(
        "areas", _("Estimates by {area}"), _reading(found, indicator), columns
    )


def _title(indicator: Indicator) -> str:
    if indicator.kind in ("inequality", "other"):
        return _("The {areas} where it is highest")
    return _("The {poorest} {areas}")


def _reading(found: Priority, indicator: Indicator) -> str:
    if found.basis == "probability":
        return _("Ordered by the probability of being among the {poorest} fifth of {areas}.")
    if found.basis == "estimate":
        return _("Ordered by the estimate. Without intervals, chance may decide who comes first.")
    if indicator.low_is_poor:
        return _("Ordered by the upper end of the 95% interval, so that chance counts for less.")
    return _("Ordered by the lower end of the 95% interval, so that chance counts for less.")


def _columns(
    publication: Publication, indicator: Indicator, found: Priority, areas: Ints
) -> dict[str, Column]:
    rows = publication.rows("area", indicator.key)[areas]
    margin = margin_of_error(publication.shown.indicators[indicator.key].levels["area"])[areas]
    grades = dict(zip(GRADES, grade_names(), strict=True))
    columns: dict[str, Column] = {"name": (_("{Area}"), list(rows["name"]))}
    if found.probability is not None:
        columns["chance"] = (_("Probability"), [chance(p) for p in found.probability[areas]])
    columns |= {
        "estimate": (indicator.label, [indicator.number(it) for it in rows["estimate"]]),
        "margin": (_("Margin of error"), [indicator.difference(it) for it in margin]),
        "cv": (_("CV"), [Number.share(it, 0) for it in rows["cv"]]),
        "grade": (_("Grade by CV"), [grades[it] for it in rows["quality"]]),
    }
    if not rows["people"].has_nulls():
        columns["people"] = (_("Population"), [Number(it) for it in rows["people"]])
    return columns | {"id": (_("Id"), list(rows["id"]))}
