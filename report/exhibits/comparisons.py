"""The published estimates beside the survey alone and other models, for one indicator."""

from dataclasses import replace

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.report.exhibits.adjustments import adjustments
from povertymap.report.exhibits.agreement import agreement, interval_check
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.exhibits.precision import Method, gain_of, methods
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import grade, low_value
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _

PRECISION_HEADER = (N_("Typical error"), N_("Median CV"), N_("Mean CV"), N_("Reliable by CV"))


def comparisons(publication: Publication, indicator: Indicator) -> list[Exhibit]:
    """The exhibits that set the estimates beside the survey and other methods, in page order."""
    compared = methods(publication, indicator.key)
    exhibits = [
        agreement(publication, indicator, compared),
        _precision(publication, indicator, compared),
        _gain(publication, indicator),
        _against_regions(publication, indicator, compared[0]),
        interval_check(publication, indicator, compared),
        adjustments(publication, indicator),
    ]
    return [exhibit for exhibit in exhibits if exhibit is not None]


def _precision(
    publication: Publication, indicator: Indicator, compared: list[Method]
) -> Exhibit | None:
    usable = [method for method in compared if method.known.any()]
    if not usable:
        return None
    common = np.all([method.known for method in usable], axis=0)
    rows = []
    for method in usable:
        same = Method("", method.label, method.estimate[common], method.error[common])
        rows.append(_precision_row(publication, indicator, same))
    reading = _(
        "The coefficient of variation (CV) is the error as a share of the estimate, and the "
        "typical error is the root of the mean squared error. The table takes the {areas} that "
        "have an error under every method. Each error is the method's own claim: a model's is too "
        "small if the model is wrong."
    )
    for method in usable:
        other = publication.shown_comparisons.get(method.key)
        if other and not other.settings.get("bootstrap") and other.settings["benchmark"] != "none":
            reading += " " + _(
                "{method}'s leaves out the noise that benchmarking adds.", method=method.label
            )
    caption = _("Each curve gives the share of all {areas} at or under a CV: higher is better.")
    header = (_("Method"), _("{Areas}"), *map(_, PRECISION_HEADER))
    return Exhibit("precision", _("Precision by method"), reading, header, rows, caption=caption)


def _gain(publication: Publication, indicator: Indicator) -> Exhibit | None:
    found = gain_of(publication, indicator.key)
    if found is None:
        return None
    basis = _("That is the ratio of the two mean squared errors, in the {areas} that have both.")
    if (publication.result.sizes["area"].clusters > 1).any():
        basis += " " + _(
            "The survey's errors follow its design, and are pooled over {areas} because one "
            "{area} has too few clusters to measure its own."
        )
    warnings = []
    if found.is_loss:
        warnings.append(_('Try more covariates, or `method = "fay_herriot"`.'))
    households = max(int(publication.result.sizes["nation"].households[0]), 0)
    equivalent = float(f"{found.factor * households:.2g}") if households else None
    rows = [
        [
            Number(found.areas),
            replace(found.multiple, unit="×"),
            Number(households or None),
            Number(equivalent),
        ]
    ]
    header = (_("{Areas}"), _("Gain"), _("Households surveyed"), _("Equivalent households"))
    reading = f"{found.statement} {basis}"
    return Exhibit("gain", _("Equivalent gain in sample size"), reading, header, rows, warnings)


def _against_regions(
    publication: Publication, indicator: Indicator, published: Method
) -> Exhibit | None:
    regions = publication.shown.indicators[indicator.key].levels["region"]
    survey = Method("", _("{Regions} (survey)"), regions.direct, regions.direct_se)
    if not survey.known.any() or not published.known.any():
        return None
    areas = Method("", _("{Areas}"), published.estimate, published.error)
    reading = _(
        "The survey was designed to give figures for {regions}. {Area} estimates that come near "
        "their precision meet the standard of what is already published."
    )
    if low_value(publication.shown, indicator.key, publication.settings) > 0:
        reading += " " + _("A low rate can be reliable with a large CV: it is graded on its error.")
    rows = [_precision_row(publication, indicator, method) for method in (survey, areas)]
    header = (_("Estimates"), _("Places"), *map(_, PRECISION_HEADER))
    return Exhibit(
        "regions", _("Precision against the figures for {regions}"), reading, header, rows
    )


def _precision_row(publication: Publication, indicator: Indicator, method: Method) -> list[Cell]:
    estimate, error = method.estimate[method.known], method.error[method.known]
    cv = method.cv[np.isfinite(method.cv)]
    low = low_value(publication.shown, indicator.key, publication.settings)
    reliable = grade(estimate, error, low, publication.settings) == "reliable"
    return [
        method.label,
        Number(len(estimate)),
        indicator.difference(np.sqrt(_mean(error**2))),
        Number.share(float(np.median(cv)) if len(cv) else None),
        Number.share(_mean(cv)),
        Number.share(_mean(reliable.astype(float)), 0),
    ]


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan
