"""The model against the survey in each region, and what benchmarking did about the gap."""

import numpy as np

from povertymap.estimators.data import Ints
from povertymap.estimators.results import Estimates, OfficialTargets
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import usable_error
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _, listed, ngettext

LARGE_ADJUSTMENT = 3  # standard errors of the region's direct estimate

OPENINGS = {
    "region": N_(
        "Benchmarking moves each {region}'s {areas} until they add up to the survey's figure."
    ),
    "nation": N_(
        "Benchmarking moves all {areas} alike, until they add up to the survey's national figure."
    ),
    "blend": N_(
        "Benchmarking matches the survey's national figure, and moves each {region} towards the "
        "survey's figure for it as far as that figure's precision warrants."
    ),
}
OFFICIAL_OPENINGS = {
    "region": N_(
        "Benchmarking moves each {region}'s {areas} until they add up to the official figure."
    ),
    "nation": N_(
        "Benchmarking moves all {areas} alike, until they add up to the official national figure."
    ),
    "blend": N_(
        "Benchmarking matches the official national figure, and moves each {region} towards the "
        "official figure for it as far as that figure's precision warrants."
    ),
}


def adjustments(publication: Publication, indicator: Indicator) -> Exhibit | None:
    """How far benchmarking moved each region or, without it, the model's gap to the survey."""
    values = publication.shown.indicators[indicator.key].levels["region"]
    if official := publication.shown.indicators[indicator.key].official:
        return _official(publication, indicator, official)
    if publication.method == "direct" or not np.isfinite(values.direct).any():
        return None
    moved = values.estimate - values.unbenchmarked
    adjusted = bool(np.any(np.abs(moved) > 1e-12 * np.abs(values.estimate)))
    gap = moved if adjusted else values.unbenchmarked - values.direct
    order, names = np.argsort(-np.abs(gap), kind="stable"), publication.geography.regions.names
    columns: dict[str, list[Cell]] = {
        _("Model"): [indicator.number(value) for value in values.unbenchmarked[order]],
        _("Published"): [indicator.number(value) for value in values.estimate[order]],
        _("Adjustment"): [indicator.difference(value, signed=True) for value in gap[order]],
        _("Survey"): [indicator.number(value) for value in values.direct[order]],
        _("Survey's error"): [indicator.difference(value) for value in values.direct_se[order]],
    }
    if not adjusted:
        del columns[_("Published")]
        columns[_("Model less survey")] = columns.pop(_("Adjustment"))
    rows = list(zip((names[r] for r in order), *columns.values(), strict=True))
    far = [names[r] for r in _far_from_survey(values, indicator)]
    warnings = []
    if far and not publication.result.projected:
        where = (
            listed(far) if len(far) <= 3 else ngettext("{n} {region}", "{n} {regions}", len(far))
        )
        warnings.append(
            _(
                "In {where} the model is more than {limit} standard errors from the survey. Check "
                "the population figures there, and try another `transform`, `weighting = "
                '"pseudo_eb"` or `method = "fay_herriot"`.',
                where=where,
                limit=LARGE_ADJUSTMENT,
            )
        )
    title = (
        _("Benchmark adjustment by {region}")
        if adjusted
        else _("The model and the survey by {region}")
    )
    reading = _reading(publication, adjusted) + _errors_and_cost(publication, indicator, adjusted)
    return Exhibit("benchmark", title, reading, (_("{Region}"), *columns), rows, warnings)


def _official(publication: Publication, indicator: Indicator, found: OfficialTargets) -> Exhibit:
    moved = found.estimate - found.unbenchmarked
    order = np.argsort(-np.abs(moved), kind="stable")
    columns: dict[str, list[Cell]] = {
        _("Place"): [found.names[d] for d in order],
        _("Model"): [indicator.number(value) for value in found.unbenchmarked[order]],
        _("Published"): [indicator.number(value) for value in found.estimate[order]],
        _("Adjustment"): [indicator.difference(value, signed=True) for value in moved[order]],
        _("Official"): [indicator.number(value) for value in found.figure[order]],
        _("Official error"): [indicator.difference(value) for value in found.se[order]],
    }
    reading = _opening(publication, OFFICIAL_OPENINGS)
    reading += " " + _("The table starts with the largest adjustment.")
    reading += _errors_and_cost(publication, indicator, adjusted=True)
    title = _("Benchmark adjustment to official figures")
    return Exhibit.of_columns("benchmark", title, reading, columns.items())


def _opening(publication: Publication, openings: dict[str, str]) -> str:
    if publication.result.projected:
        return _("A projection keeps the shifts that benchmarked the survey round's estimates.")
    return _(openings[publication.result.settings.get("benchmark_to", "region")])


def _errors_and_cost(publication: Publication, indicator: Indicator, adjusted: bool) -> str:
    settings = publication.result.settings
    if not adjusted or publication.result.projected:
        return ""
    text = (
        _(
            "{A_region} that matches its figure has that figure's standard error. For any other, "
            "quote the published error: the survey's belongs to the survey's own figure."
        )
        if settings.get("benchmark_mse") == "bootstrap"
        else _(
            "These settings leave the survey's noise out of the {regions}' errors, so for "
            "{a_region} that matches the survey, quote the survey's error."
        )
    )
    ratio = publication.shown.indicators[indicator.key].blend_rmse_ratio
    if ratio is None:
        return f" {text}"
    if ratio > 0.99:
        cost = _(
            'Matching exactly costs the {areas} next to nothing against `benchmark_to = "blend"`.'
        )
    else:
        cost = _(
            "Matching exactly has a cost, since it passes each figure's sampling noise on to the "
            "{areas}: by the bootstrap, their RMSE would be {saving} lower with `benchmark_to = "
            '"blend"`, but {regions} would no longer equal those figures.',
            saving=Number.share(1 - ratio, 0),
        )
    return f" {text} {cost}"


def _reading(publication: Publication, adjusted: bool) -> str:
    projected = publication.result.projected
    if not adjusted:
        opening = _("This indicator is not benchmarked, so {regions} need not match the survey.")
    else:
        opening = _opening(publication, OPENINGS)
    judgement = (
        _("Gaps from the survey include what the newer imagery changed.")
        if projected
        else _(
            "The model's own figure should mostly lie inside the survey's 95% interval; large "
            "gaps mean that the model misses something about {a_region}."
        )
    )
    return " ".join([opening, judgement, _("The table starts with the largest.")])


def _far_from_survey(values: Estimates, indicator: Indicator) -> Ints:
    """A rate that falls low by chance has a low error too, so take the error at the model's."""
    error = usable_error(values.direct, values.direct_se)
    if indicator.percent:
        ours, theirs = (rate * (1 - rate) for rate in (values.unbenchmarked, values.direct))
        error = error * np.sqrt(np.fmax(ours / np.where(theirs > 0, theirs, np.nan), 1))
    return np.flatnonzero(np.abs(values.unbenchmarked - values.direct) > LARGE_ADJUSTMENT * error)
