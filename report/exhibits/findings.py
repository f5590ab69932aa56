"""The diagnostics in words: how to read each one, and what to try when it looks wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from povertymap.estimators.diagnostics.residuals import Shape
from povertymap.estimators.diagnostics.summary import Diagnostics
from povertymap.estimators.results import ModelSummary
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number, listed
from povertymap.report.exhibits.model_tables import LEVEL_NAMES, p_value
from povertymap.report.publication import Publication

WEAK_R2 = 0.1
SKEWED, HEAVY_TAILED, SIGNIFICANT = 0.5, 4.5, 0.01
CURVED = 0.2  # a bin's mean residual, in standard deviations
UNEVEN = 1.5  # the largest spread of a bin over the smallest
INFLUENTIAL = 0.5
OUTSIDE = 0.05
LISTED, MOST_OUTSIDE = 5, 12


def findings(publication: Publication) -> list[Exhibit]:
    model, found = publication.result.model, publication.diagnostics
    if model is None:
        return []
    exhibits = []
    if found is not None:
        settings = publication.result.settings
        exhibits = [
            _explained(found),
            _normality(found, settings),
            _residuals(found, settings),
            _influence(publication, found),
            _autocorrelation(found, settings),
        ]
    return [exhibit for exhibit in (*exhibits, _outside(model)) if exhibit is not None]


def error_names(found: Diagnostics) -> dict[str, str]:
    residual = "Household errors" if found.of_households else "Sampling errors"
    return {"area": "Area effects", "subarea": "Sub-area effects", "residual": residual}


def _explained(found: Diagnostics) -> Exhibit:
    rows: list[list[Cell]] = [["Marginal R²", Number(found.marginal_r2, 3), Number(None)]]
    for level, name in LEVEL_NAMES.items():
        if level in found.shapley:
            share = found.shapley[level]
            part = Number(share * found.marginal_r2, 3)
            rows.append([f"from {name.lower()} covariates", part, Number.share(share, 0)])
    if found.conditional_r2 is not None:
        rows.append(["Conditional R²", Number(found.conditional_r2, 3), Number(None)])
    reading = (
        "Marginal R² is the share of the variance in welfare that the covariates explain; "
        "conditional R² adds the random effects. With imagery alone neither is high, since "
        "households in one place differ."
        if found.of_households
        else "Marginal R² is the share of the true variance between places that the covariates "
        "explain, apart from sampling error."
    ) + " The Shapley split averages what each level of covariates adds over every order of entry."
    warnings = []
    if found.marginal_r2 < WEAK_R2:
        warnings.append(
            "The covariates explain little, so estimates lean on each area's own sample. Try "
            "more layers, such as building footprints or night lights, or census covariates."
        )
    header = ("Measure", "Value", "Shapley share")
    return Exhibit("explained", "Explained variance", reading, header, rows, warnings)


def _normality(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    if not found.errors:
        return None
    names, rows, warnings = error_names(found), list[list[Cell]](), []
    for key, term in found.errors.items():
        shape = term.shape
        moments = [Number(shape.count), Number(shape.skewness, 2), Number(shape.kurtosis, 2)]
        rows.append([names[key], *moments, Number(shape.shapiro_w, 3), p_value(shape.shapiro_p)])
        if (fault := _fault(shape)) and (advice := _normality_advice(key, found, settings)):
            warnings.append(f"{names[key]} {fault}. {advice}")
    reading = (
        "Normal errors have skewness 0 and kurtosis 3. On thousands of values the Shapiro-Wilk "
        "test (W, p) rejects even harmless departures, so judge by their size."
    )
    caption = (
        "In the Q-Q plots normal errors lie on the diagonal. Points are means of neighbouring "
        "values, never single households."
    )
    header = ("Term", "Count", "Skewness", "Kurtosis", "W", "p")
    return Exhibit("normality", "Normality of the errors", reading, header, rows, warnings, caption)


def _fault(shape: Shape) -> str:
    faults = ["are skewed"] * (abs(shape.skewness) > SKEWED)
    faults += ["have heavy tails"] * (shape.kurtosis > HEAVY_TAILED)
    return listed(faults) if faults and shape.shapiro_p < SIGNIFICANT else ""


def _normality_advice(key: str, found: Diagnostics, settings: Mapping[str, Any]) -> str:
    """Nothing, where the model does not assume that household errors are normal."""
    if not found.of_households:
        return "Check the most influential areas, and try the other `transform`."
    if key != "residual":
        return (
            "Intervals for unusual places may be too narrow. Check the most influential areas, "
            'and try a covariate that sets them apart or `errors = "mixture"`.'
        )
    if settings.get("errors") in ("mixture", "skew_normal") or settings.get("method") == "ell":
        return ""
    if settings.get("transform") != "ordered_quantile":
        return 'Try `transform = "ordered_quantile"` or `errors = "mixture"`.'
    return 'Try `errors = "mixture"` or `errors = "skew_normal"`.'


def _residuals(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    bins = found.residuals
    if bins is None:
        return None
    pooled = float(np.sqrt(np.average(bins.spread**2, weights=bins.counts)))
    noise = 3.5 / np.sqrt(bins.counts)
    warnings = []
    if np.any(np.abs(bins.mean) > pooled * np.maximum(CURVED, noise)):
        warnings.append(
            "Residuals are off centre for some fitted values, so the poorest or richest places "
            "may be biased. Try another `transform` or more covariates."
        )
    uneven = bins.spread.max() > bins.spread.min() * max(UNEVEN, np.exp(1.5 * noise.max()))
    if uneven and found.of_households and settings.get("variance") in (None, "constant"):
        warnings.append('The spread of the residuals is uneven. Try `variance = "random"`.')
    rows = "households" if found.of_households else "places"
    caption = (
        f"Each point is the mean residual of a group of {rows} with like fitted values, and the "
        "band is one standard deviation either side. The points should stay near zero, and the "
        "band should keep its width unless the variance is modelled."
    )
    title = "Residuals against fitted values"
    return Exhibit("residuals", title, "", warnings=warnings, caption=caption)


def _influence(publication: Publication, found: Diagnostics) -> Exhibit | None:
    known = np.flatnonzero(np.isfinite(found.cooks))
    if len(known) < 2:
        return None
    order = known[np.argsort(-found.cooks[known], kind="stable")][:LISTED]
    names = publication.geography.areas.names
    households = publication.result.sizes["area"].households
    rows: list[list[Cell]] = [
        [names[a], Number(households[a]), Number(found.cooks[a], 3)] for a in order
    ]
    reading = (
        "Cook's distance is how far the coefficients move when an area's sample is left out. "
        f"Above {INFLUENTIAL}, one area shapes the model for all the others."
    )
    warnings = []
    if strong := [names[a] for a in order if found.cooks[a] > INFLUENTIAL]:
        warnings.append(
            f"The model depends heavily on {listed(strong)}. Check the survey and the covariates "
            "there for errors, and `exclude` a covariate that is extreme only there."
        )
    header = ("Area", "Households", "Cook's distance")
    return Exhibit("influence", "Most influential areas", reading, header, rows, warnings)


def _autocorrelation(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    test = found.moran
    if test is None:
        return None
    reading = (
        f"Moran's I compares each area's effect with those of its {test.neighbours} nearest "
        "sampled areas. The model takes the effects to be independent, so it should be near "
        "zero; a small p says that neighbours are alike."
    )
    warnings = []
    if test.p_value < SIGNIFICANT:
        spatial = "spatial" in (settings.get("context") or ())
        remedy = "" if spatial else '"spatial" and "neighbours" in `context`, or '
        warnings.append(
            "Neighbouring areas share something that the covariates miss. Try "
            f"{remedy}a layer that varies smoothly, such as rainfall or travel time."
        )
    rows = [[Number(test.statistic, 3), Number(test.expected, 3), p_value(test.p_value)]]
    header = ("Moran's I", "Expected", "p (one-sided)")
    title = "Spatial autocorrelation of area effects"
    return Exhibit("moran", title, reading, header, rows, warnings)


def _outside(model: ModelSummary) -> Exhibit:
    terms = sorted((*model.terms, *model.shrunk), key=lambda term: -term.share_outside_sample)
    terms = [term for term in terms if term.share_outside_sample > 0]
    rows: list[list[Cell]] = [
        [term.name, Number.share(term.share_outside_sample, 2)] for term in terms[:MOST_OUTSIDE]
    ]
    reading = (
        "Where a covariate goes beyond anything that the survey saw, the model has no evidence. "
    ) + ("A few percent is usual." if rows else "That happens nowhere in this release.")
    if len(terms) > len(rows):
        reading += f" These are the largest {len(rows)} of {len(terms):,}."
    if rows and model.shrunk:
        reading += " Pooled covariates carry little weight, and raise no warning."
    warnings = []
    if far := [t.name for t in terms if t.share_outside_sample > OUTSIDE and t not in model.shrunk]:
        warnings.append(
            f"More than {OUTSIDE:.0%} of the population is outside the sample's range of "
            f"{listed(far[:LISTED])}. Check that the survey covers the whole map and that units "
            "agree, or `exclude` the covariate."
        )
    header = ("Covariate", "Population outside")
    title = "Covariates outside the sample's range"
    return Exhibit("outside", title, reading, header, rows, warnings)
