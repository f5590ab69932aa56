"""The published estimates beside the survey alone and other models, for one indicator."""

import numpy as np

from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.results import Estimates
from povertymap.report.exhibit import Cell, Exhibit, Number, counted, listed
from povertymap.report.indicators import Indicator
from povertymap.report.precision import Method, gain, methods
from povertymap.report.publication import Publication
from povertymap.report.quality import grade, low_value, usable_error

PRECISION_HEADER = ("Places", "Typical error", "Median CV", "Mean CV", "Reliable")
LARGE_ADJUSTMENT = 3  # standard errors of the region's direct estimate


def comparisons(publication: Publication, indicator: Indicator) -> list[Exhibit]:
    compared = methods(publication, indicator.key)
    exhibits = [
        _agreement(compared),
        _precision(publication, indicator, compared),
        _gain(publication, indicator),
        _against_regions(publication, indicator, compared[0]),
        _benchmark(publication, indicator),
    ]
    return [exhibit for exhibit in exhibits if exhibit is not None]


def _agreement(compared: list[Method]) -> Exhibit | None:
    published, rows = compared[0], list[list[Cell]]()
    for other in compared[1:]:
        both = np.isfinite(published.estimate + other.estimate)
        ours, theirs = published.estimate[both], other.estimate[both]
        varied = both.sum() > 2 and np.ptp(ours) > 0 and np.ptp(theirs) > 0
        correlation = np.corrcoef(ours, theirs)[0, 1] if varied else None
        rows.append([other.label, Number(both.sum()), Number(correlation, 2)])
    if not rows:
        return None
    reading = "Methods should broadly agree, although the survey alone is noisy."
    caption = (
        "Each dot is an area. A cloud that bends away from the diagonal suggests that a model is "
        "biased."
    )
    header, title = ("Compared with", "Areas", "Correlation"), "The estimates beside other methods"
    return Exhibit("agreement", title, reading, header, rows, caption=caption)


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
        "an error under every method; the survey's own is often too small with few clusters."
    )
    caption = "Each curve gives the share of all areas at or under a CV: higher is better."
    header = ("Method", "Areas", *PRECISION_HEADER[1:])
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
            "Clustered" if found.clustered else "Horvitz-Thompson",
            Number(found.areas),
            Number(found.factor, 1, "×"),
            Number(float(f"{found.factor * households:.2g}")),
        ]
        for found in gains
    ]
    reading = (
        "A survey's variance falls in proportion to its size, so the ratio of the mean squared "
        f"errors says how much larger than its {households:,} households the survey would have to "
        "be to match these estimates. Horvitz-Thompson errors ignore clustering. The model's "
        "error assumes that the model holds."
    )
    warnings = []
    if gains[0].factor < 1:
        warnings.append(
            "On this measure the model is less precise than the survey alone. Clustered errors "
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
    rows = [_precision_row(publication, indicator, method) for method in (survey, areas)]
    header = ("Estimates", *PRECISION_HEADER)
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


def _benchmark(publication: Publication, indicator: Indicator) -> Exhibit | None:
    values = publication.shown.indicators[indicator.key].levels["region"]
    if publication.method == "direct" or not np.isfinite(values.direct).any():
        return None
    adjustment = values.estimate - values.unbenchmarked
    adjusted = bool(np.any(np.abs(adjustment) > 1e-12 * np.abs(values.estimate)))
    rows: list[list[Cell]] = [
        [
            name,
            indicator.number(values.unbenchmarked[r]),
            indicator.number(values.direct[r]),
            indicator.difference(values.direct_se[r]),
            indicator.number(values.estimate[r]),
            indicator.difference(adjustment[r], signed=True),
        ]
        for r, name in enumerate(publication.geography.regions.names)
    ]
    reading = (
        "Benchmarking moves the areas of each region until they add up to the survey's figure. "
        if adjusted
        else "This indicator is not benchmarked, so regions need not match the survey's figures. "
    ) + (
        "The model's own figure should mostly lie inside the survey's 95% interval; large gaps "
        "mean that the model misses something about a region."
    )
    far = [publication.geography.regions.names[r] for r in _far_from_survey(values, indicator)]
    warnings = []
    if far and not publication.result.projected:
        where = listed(far) if len(far) <= 3 else counted(len(far), "region")
        warnings.append(
            f"In {where} the model is more than {LARGE_ADJUSTMENT} standard "
            "errors from the survey. Check the population figures there, and try another "
            '`transform`, `weighting = "pseudo_eb"` or `method = "fay_herriot"`.'
        )
    header = ("Region", "Model", "Survey", "Survey's error", "Published", "Adjustment")
    return Exhibit("benchmark", "Benchmark adjustment by region", reading, header, rows, warnings)


def _far_from_survey(values: Estimates, indicator: Indicator) -> Ints:
    """A rate that falls low by chance has a low error too, so take the error at the model's."""
    error = usable_error(values.direct, values.direct_se)
    if indicator.percent:
        ours, theirs = (rate * (1 - rate) for rate in (values.unbenchmarked, values.direct))
        error = error * np.sqrt(np.fmax(ours / np.where(theirs > 0, theirs, np.nan), 1))
    return np.flatnonzero(np.abs(values.unbenchmarked - values.direct) > LARGE_ADJUSTMENT * error)


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan
