"""The model against the survey in each region, and what benchmarking did about the gap."""

import numpy as np

from povertymap.estimators.data import Ints
from povertymap.estimators.results import Estimates, OfficialTargets
from povertymap.inputs.problems import count
from povertymap.report.exhibits.exhibit import Cell, Exhibit, listed
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import usable_error

LARGE_ADJUSTMENT = 3  # standard errors of the region's direct estimate

OPENINGS = {
    "region": "Benchmarking moves each region's areas until they add up to the {} figure.",
    "nation": "Benchmarking moves all areas alike, until they add up to the {} national figure.",
    "blend": "Benchmarking matches the {0} national figure, and moves each region towards the "
    "{0} figure for it as far as that figure's precision warrants.",
}


def adjustments(publication: Publication, indicator: Indicator) -> Exhibit | None:
    values = publication.shown.indicators[indicator.key].levels["region"]
    if official := publication.shown.indicators[indicator.key].official:
        return _official(publication, indicator, official)
    if publication.method == "direct" or not np.isfinite(values.direct).any():
        return None
    moved = values.estimate - values.unbenchmarked
    adjusted = bool(np.any(np.abs(moved) > 1e-12 * np.abs(values.estimate)))
    gap = moved if adjusted else values.unbenchmarked - values.direct
    columns = {
        "Model": [indicator.number(value) for value in values.unbenchmarked],
        "Published": [indicator.number(value) for value in values.estimate],
        "Adjustment": [indicator.difference(value, signed=True) for value in gap],
        "Survey": [indicator.number(value) for value in values.direct],
        "Survey's error": [indicator.difference(value) for value in values.direct_se],
    }
    if not adjusted:
        del columns["Published"]
        columns["Model less survey"] = columns.pop("Adjustment")
    names = publication.geography.regions.names
    rows: list[list[Cell]] = [
        [names[r], *(column[r] for column in columns.values())]
        for r in np.argsort(-np.abs(gap), kind="stable")
    ]
    far = [names[r] for r in _far_from_survey(values, indicator)]
    warnings = []
    if far and not publication.result.projected:
        where = listed(far) if len(far) <= 3 else count(len(far), "region")
        warnings.append(
            f"In {where} the model is more than {LARGE_ADJUSTMENT} standard "
            "errors from the survey. Check the population figures there, and try another "
            '`transform`, `weighting = "pseudo_eb"` or `method = "fay_herriot"`.'
        )
    title = "Benchmark adjustment by region" if adjusted else "The model and the survey by region"
    reading = _reading(publication, adjusted) + _errors_and_cost(publication, indicator, adjusted)
    return Exhibit("benchmark", title, reading, ("Region", *columns), rows, warnings)


def _official(publication: Publication, indicator: Indicator, found: OfficialTargets) -> Exhibit:
    moved = found.estimate - found.unbenchmarked
    rows: list[list[Cell]] = [
        [
            found.names[d],
            indicator.number(found.unbenchmarked[d]),
            indicator.number(found.estimate[d]),
            indicator.difference(moved[d], signed=True),
            indicator.number(found.figure[d]),
            indicator.difference(found.se[d]),
        ]
        for d in np.argsort(-np.abs(moved), kind="stable")
    ]
    headers = ("Place", "Model", "Published", "Adjustment", "Official", "Official error")
    reading = _opening(publication, "official") + " The table starts with the largest adjustment."
    reading += _errors_and_cost(publication, indicator, adjusted=True)
    return Exhibit("benchmark", "Benchmark adjustment to official figures", reading, headers, rows)


def _opening(publication: Publication, whose: str) -> str:
    if publication.result.projected:
        return "A projection keeps the shifts that benchmarked the survey round's estimates."
    return OPENINGS[publication.result.settings.get("benchmark_to", "region")].format(whose)


def _errors_and_cost(publication: Publication, indicator: Indicator, adjusted: bool) -> str:
    settings = publication.result.settings
    if not adjusted or publication.result.projected:
        return ""
    text = (
        " A region that matches its figure has that figure's standard error. For any other, quote "
        "the published error: the survey's belongs to the survey's own figure."
        if settings.get("benchmark_mse") == "bootstrap"
        else " These settings leave the survey's noise out of the regions' errors, so for a region "
        "that matches the survey, quote the survey's error."
    )
    ratio = publication.shown.indicators[indicator.key].blend_rmse_ratio
    if ratio is None:
        return text
    blend = '`benchmark_to = "blend"`'
    if ratio > 0.99:
        return f"{text} Matching exactly costs the areas next to nothing against {blend}."
    return (
        f"{text} Matching exactly has a cost, since it passes each figure's sampling noise on to "
        f"the areas: by the bootstrap, their RMSE would be {1 - ratio:.0%} lower with {blend}, "
        "but regions would no longer equal those figures."
    )


def _reading(publication: Publication, adjusted: bool) -> str:
    projected = publication.result.projected
    if not adjusted:
        opening = "This indicator is not benchmarked, so regions need not match the survey."
    else:
        opening = _opening(publication, "survey's")
    judgement = (
        "Gaps from the survey include what the newer imagery changed."
        if projected
        else "The model's own figure should mostly lie inside the survey's 95% interval; large "
        "gaps mean that the model misses something about a region."
    )
    return f"{opening} {judgement} The table starts with the largest."


def _far_from_survey(values: Estimates, indicator: Indicator) -> Ints:
    """A rate that falls low by chance has a low error too, so take the error at the model's."""
    error = usable_error(values.direct, values.direct_se)
    if indicator.percent:
        ours, theirs = (rate * (1 - rate) for rate in (values.unbenchmarked, values.direct))
        error = error * np.sqrt(np.fmax(ours / np.where(theirs > 0, theirs, np.nan), 1))
    return np.flatnonzero(np.abs(values.unbenchmarked - values.direct) > LARGE_ADJUSTMENT * error)
