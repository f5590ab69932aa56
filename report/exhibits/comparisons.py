"""The published estimates beside the survey alone and other models, for one indicator."""

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.report.exhibits.adjustments import adjustments
from povertymap.report.exhibits.agreement import agreement, interval_check
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.exhibits.precision import Method, gain, methods
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import grade, low_value

PRECISION_HEADER = ("Typical error", "Median CV", "Mean CV", "Reliable")
CLEAR_LOSS = 0.9  # a gain under this


def comparisons(publication: Publication, indicator: Indicator) -> list[Exhibit]:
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
    reading = (
        "The coefficient of variation (CV) is the error as a share of the estimate, and the "
        "typical error is the root of the mean squared error. The table takes the areas that have "
        "an error under every method. Each error is the method's own claim: a model's is too "
        "small if the model is wrong, and the survey's often is with few clusters."
    )
    for method in usable:
        other = publication.shown_comparisons.get(method.key)
        if other and not other.settings.get("bootstrap") and other.settings["benchmark"] != "none":
            reading += f" {method.label}'s leaves out the noise that benchmarking adds."
    caption = "Each curve gives the share of all areas at or under a CV: higher is better."
    header = ("Method", "Areas", *PRECISION_HEADER)
    return Exhibit("precision", "Precision by method", reading, header, rows, caption=caption)


def _gain(publication: Publication, indicator: Indicator) -> Exhibit | None:
    if publication.method == "direct" or publication.result.projected:
        return None
    values = publication.shown.indicators[indicator.key].levels["area"]
    households = int(publication.result.sizes["nation"].households[0])
    gains = [found for kind in (True, False) if (found := gain(values, kind))]
    if not gains:
        return None
    rows: list[list[Cell]] = [
        [
            "From its design" if found.clustered else "Horvitz-Thompson",
            Number(found.areas),
            Number(found.factor, 1, "×"),
            Number(float(f"{found.factor * households:.2g}")),
        ]
        for found in gains
    ]
    reading = (
        "A survey's variance falls in proportion to its size, so the ratio of the mean squared "
        f"errors says how much larger than its {households:,} households the survey would have to "
        "be to match these estimates, if the model holds."
    )
    if not gains[-1].clustered:
        reading += " Horvitz-Thompson errors, which many studies quote, ignore clustering."
    warnings = []
    if gains[0].factor < CLEAR_LOSS:
        warnings.append(
            "On this measure the model is less precise than the survey alone. The survey's errors "
            "run low where areas have few clusters; otherwise try more covariates or "
            '`method = "fay_herriot"`.'
        )
    header = ("Survey's errors", "Areas", "Gain", "Equivalent households")
    return Exhibit("gain", "Equivalent gain in sample size", reading, header, rows, warnings)


def _against_regions(
    publication: Publication, indicator: Indicator, published: Method
) -> Exhibit | None:
    regions = publication.shown.indicators[indicator.key].levels["region"]
    survey = Method("", "Regions (survey)", regions.direct, regions.direct_se)
    if not survey.known.any() or not published.known.any():
        return None
    areas = Method("", "Areas", published.estimate, published.error)
    reading = (
        "The survey was designed to give regional figures. Area estimates that come near their "
        "precision meet the standard of what is already published."
    )
    if low_value(publication.shown, indicator.key, publication.settings) > 0:
        reading += " A low rate can be reliable with a large CV: it is graded on its error."
    rows = [_precision_row(publication, indicator, method) for method in (survey, areas)]
    header = ("Estimates", "Places", *PRECISION_HEADER)
    return Exhibit("regions", "Precision against the regional figures", reading, header, rows)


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
