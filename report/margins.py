"""How precise each area's estimate is, on the measure that the report leads with.

That is the margin of error for a rate, whose CV mostly tells how high the rate is. For any other
indicator it is the grade by CV.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.results import Estimates
from povertymap.report.exhibits.exhibit import with_unit
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import GRADES, share_of_headcount, usable_error
from povertymap.report.wording.messages import _, wording

GRADE_COLOURS = ("#9ecae1", "#fdd087", "#b2432f")
MARGIN_COLOURS = ("#4292c6", *GRADE_COLOURS)
NO_INTERVAL = "#98a2ad"


@dataclass(frozen=True)
class PrecisionClasses:
    labels: tuple[str, ...]  # from the most precise to the least
    colours: tuple[str, ...]
    classes: Ints  # (A,) -1 where there is no estimate
    is_imprecise: Flags  # (A,) too imprecise to use alone, so hatched on maps
    imprecise_label: str  # what the hatching means
    by_margin: bool

    @property
    def counts(self) -> list[int]:
        return np.bincount(self.classes[self.classes >= 0], minlength=len(self.labels)).tolist()


def margin_of_error(values: Estimates) -> Floats:
    """Half the width of the 95% interval; NaN where the error is missing or zero."""
    usable = np.isfinite(usable_error(values.estimate, values.rmse))
    return np.where(usable, (values.upper - values.lower) / 2, np.nan)


def grade_names() -> tuple[str, ...]:
    return _("Reliable"), _("Caution"), _("Unreliable")


def grade_classes(publication: Publication, indicator: Indicator) -> PrecisionClasses:
    """Areas classed by their `quality` grade, with the unreliable ones hatched."""
    rows = publication.rows("area", indicator.key)
    grades = np.array([GRADES.index(name) for name in rows["quality"]])
    classes, names = np.where(rows["estimate"].is_null().to_numpy(), -1, grades), grade_names()
    return PrecisionClasses(names, GRADE_COLOURS, classes, classes == 2, names[2], False)


def precision_classes(publication: Publication, indicator: Indicator) -> PrecisionClasses:
    """A rate's classes are thirds of `wide_margin`, scaled down for a gap or a severity."""
    share = share_of_headcount(publication.shown, indicator.key) if indicator.kind != "other" else 1
    if not (indicator.percent and share):
        return grade_classes(publication, indicator)
    step = publication.settings.wide_margin / 3
    step = step if share == 1 else float(f"{step * share:.1g}")
    limits = step * np.arange(1, 4)
    values = publication.shown.indicators[indicator.key].levels["area"]
    margin = margin_of_error(values)
    classes = np.where(np.isfinite(margin), np.searchsorted(limits, margin), len(limits) + 1)
    classes[~np.isfinite(values.estimate)] = -1
    digits = [wording().language.digits(f"±{limit * 100:.3g}") for limit in limits]
    widest = with_unit(digits[-1], " pp")
    labels = (
        _("Up to {limit}", limit=with_unit(digits[0], " pp")),
        *(_("{low} to {high}", low=a, high=with_unit(b, " pp")) for a, b in pairwise(digits)),
        _("Over {limit}", limit=widest),
        _("No interval"),
    )
    imprecise_label = _("Margin over {limit}", limit=widest)
    if (classes == len(limits) + 1).any():
        imprecise_label = _("Margin over {limit}, or unknown", limit=widest)
    colours = (*MARGIN_COLOURS, NO_INTERVAL)
    return PrecisionClasses(labels, colours, classes, classes >= len(limits), imprecise_label, True)
