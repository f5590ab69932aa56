"""The model against the survey in each region, and what benchmarking did about the gap."""

import numpy as np

from povertymap.estimators.data import Ints
from povertymap.estimators.results import Estimates
from povertymap.inputs.problems import count
from povertymap.report.exhibit import Cell, Exhibit, listed
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import usable_error

LARGE_ADJUSTMENT = 3  # standard errors of the region's direct estimate


def adjustments(publication: Publication, indicator: Indicator) -> Exhibit | None:
    values = publication.shown.indicators[indicator.key].levels["region"]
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
    reading = _reading(adjusted, publication.result.projected)
    return Exhibit("benchmark", title, reading, ("Region", *columns), rows, warnings)


def _reading(adjusted: bool, projected: bool) -> str:
    if not adjusted:
        opening = "This indicator is not benchmarked, so regions need not match the survey."
    elif projected:
        opening = "A projection keeps the shifts that benchmarked the survey round's estimates."
    else:
        opening = "Benchmarking moves each region's areas until they add up to the survey's figure."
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
