"""The diagnostics in words: how to read each one, and what to try when it looks wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from povertymap.estimators.diagnostics.residuals import Shape
from povertymap.estimators.diagnostics.summary import Diagnostics
from povertymap.estimators.results import ModelSummary
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.exhibits.model_tables import p_value
from povertymap.report.publication import Publication
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _, listed

WEAK_R2 = 0.1
SKEWED, HEAVY_TAILED, SIGNIFICANT = 0.5, 4.5, 0.01
CURVED = 0.2  # a bin's mean residual, in standard deviations
UNEVEN = 1.5  # the largest spread of a bin over the smallest
INFLUENTIAL = 0.5
OUTSIDE = 0.05
LISTED, MOST_OUTSIDE = 5, 12
SHAPLEY_ROWS = {
    "household": N_("from household covariates"),
    "subarea": N_("from {subarea} covariates"),
    "area": N_("from {area} covariates"),
    "region": N_("from {region} covariates"),
}


def findings(publication: Publication) -> list[Exhibit]:
    """The model's diagnostics: R², normality, residuals, influence, Moran's I, extrapolation."""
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
    """The reader's name for each error term of the model."""
    residual = _("Household errors") if found.of_households else _("Sampling errors")
    return {"area": _("{Area} effects"), "subarea": _("{Subarea} effects"), "residual": residual}


def _explained(found: Diagnostics) -> Exhibit:
    rows: list[list[Cell]] = [[_("Marginal R²"), Number(found.marginal_r2, 3), Number(None)]]
    for level in SHAPLEY_ROWS:
        if level in found.shapley:
            share = found.shapley[level]
            part = Number(share * found.marginal_r2, 3)
            rows.append([_(SHAPLEY_ROWS[level]), part, Number.share(share, 0)])
    if found.conditional_r2 is not None:
        rows.append([_("Conditional R²"), Number(found.conditional_r2, 3), Number(None)])
    if found.of_households:
        reading = _(
            "Marginal R² is the share of the variance in {welfare} that the covariates explain; "
            "conditional R² adds the random effects. With imagery alone neither is high, since "
            "households in one place differ."
        )
    else:
        reading = _(
            "Marginal R² is the share of the true variance between places that the covariates "
            "explain, apart from sampling error."
        )
    reading += " " + _(
        "The Shapley split averages what each level of covariates adds over every order of entry."
    )
    warnings = []
    if found.marginal_r2 < WEAK_R2:
        warnings.append(
            _(
                "The covariates explain little, so estimates lean on each {area}'s own sample. "
                "Try more layers, such as building footprints or night lights, or census "
                "covariates."
            )
        )
    header = (_("Measure"), _("Value"), _("Shapley share"))
    return Exhibit("explained", _("Explained variance"), reading, header, rows, warnings)


def _normality(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    if not found.errors:
        return None
    names, rows, warnings = error_names(found), list[list[Cell]](), []
    for key, term in found.errors.items():
        shape = term.shape
        moments = [Number(shape.count), Number(shape.skewness, 2), Number(shape.kurtosis, 2)]
        rows.append([names[key], *moments, Number(shape.shapiro_w, 3), p_value(shape.shapiro_p)])
        if (fault := _fault(shape)) and (advice := _normality_advice(key, found, settings)):
            warnings.append(f"{_(fault, errors=names[key])} {advice}")
    reading = _(
        "Normal errors have skewness 0 and kurtosis 3. On thousands of values the Shapiro-Wilk "
        "test (W, p) rejects even harmless departures, so judge by their size."
    )
    caption = _(
        "In the Q-Q plots normal errors lie on the diagonal. Points are means of neighbouring "
        "values, never single households."
    )
    header = (_("Term"), _("Count"), _("Skewness"), _("Kurtosis"), "W", "p")
    return Exhibit(
        "normality", _("Normality of the errors"), reading, header, rows, warnings, caption
    )


def _fault(shape: Shape) -> str:
    faults = {
        (True, False): N_("{errors} are skewed."),
        (False, True): N_("{errors} have heavy tails."),
        (True, True): N_("{errors} are skewed and have heavy tails."),
    }
    found = (abs(shape.skewness) > SKEWED, shape.kurtosis > HEAVY_TAILED)
    return faults.get(found, "") if shape.shapiro_p < SIGNIFICANT else ""


def _normality_advice(key: str, found: Diagnostics, settings: Mapping[str, Any]) -> str:
    """Nothing, where the model does not assume that household errors are normal."""
    if not found.of_households:
        return _("Check the most influential {areas}, and try the other `transform`.")
    if key != "residual":
        return _(
            "Intervals for unusual places may be too narrow. Check the most influential {areas}, "
            'and try a covariate that sets them apart or `errors = "mixture"`.'
        )
    if settings.get("errors") in ("mixture", "skew_normal") or settings.get("method") == "ell":
        return ""
    if settings.get("transform") != "ordered_quantile":
        return _('Try `transform = "ordered_quantile"` or `errors = "mixture"`.')
    return _('Try `errors = "mixture"` or `errors = "skew_normal"`.')


def _residuals(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    bins = found.residuals
    if bins is None:
        return None
    pooled = float(np.sqrt(np.average(bins.spread**2, weights=bins.counts)))
    noise = 3.5 / np.sqrt(bins.counts)
    warnings = []
    if np.any(np.abs(bins.mean) > pooled * np.maximum(CURVED, noise)):
        warnings.append(
            _(
                "Residuals are off centre for some fitted values, so the poorest or richest "
                "places may be biased. Try another `transform` or more covariates."
            )
        )
    uneven = bins.spread.max() > bins.spread.min() * max(UNEVEN, np.exp(1.5 * noise.max()))
    if uneven and found.of_households and settings.get("variance") in (None, "constant"):
        warnings.append(_('The spread of the residuals is uneven. Try `variance = "random"`.'))
    caption = _(
        "Each point is the mean residual of a group with like fitted values, and the band is one "
        "standard deviation either side. The points should stay near zero, and the band should "
        "keep its width unless the variance is modelled."
    )
    title = _("Residuals against fitted values")
    return Exhibit("residuals", title, "", warnings=warnings, caption=caption)


def _influence(publication: Publication, found: Diagnostics) -> Exhibit | None:
    known = np.flatnonzero(np.isfinite(found.cooks))
    if len(known) < 2:
        return None
    order = known[np.argsort(-found.cooks[known], kind="stable")][:LISTED]
    names = publication.geography.areas.names
    households = publication.result.sizes["area"].households
    rows: list[list[Cell]] = [
        [names[a], Number(max(households[a], 0) or None), Number(found.cooks[a], 3)] for a in order
    ]
    reading = _(
        "Cook's distance is how far the coefficients move when {an_area}'s sample is left out. "
        "Above {limit}, one {area} shapes the model for all the others.",
        limit=Number(INFLUENTIAL, 1),
    )
    warnings = []
    if strong := [names[a] for a in order if found.cooks[a] > INFLUENTIAL]:
        warnings.append(
            _(
                "The model depends heavily on {names}. Check the survey and the covariates there "
                "for errors, and `exclude` a covariate that is extreme only there.",
                names=listed(strong),
            )
        )
    header = (_("{Area}"), _("Households"), _("Cook's distance"))
    return Exhibit("influence", _("Most influential {areas}"), reading, header, rows, warnings)


def _autocorrelation(found: Diagnostics, settings: Mapping[str, Any]) -> Exhibit | None:
    test = found.moran
    if test is None:
        return None
    reading = _(
        "Moran's I compares each {area}'s effect with those of its {count} nearest sampled "
        "{areas}. The model takes the effects to be independent, so it should be near zero; a "
        "small p says that neighbours are alike.",
        count=test.neighbours,
    )
    warnings = []
    if test.p_value < SIGNIFICANT:
        spatial = "spatial" in (settings.get("context") or ())
        remedy = (
            _("Try a layer that varies smoothly, such as rainfall or travel time.")
            if spatial
            else _(
                'Try "spatial" and "neighbours" in `context`, or a layer that varies smoothly, '
                "such as rainfall or travel time."
            )
        )
        warnings.append(
            _("Neighbouring {areas} share something that the covariates miss.") + " " + remedy
        )
    rows = [[Number(test.statistic, 3), Number(test.expected, 3), p_value(test.p_value)]]
    header = (_("Moran's I"), _("Expected"), _("p (one-sided)"))
    title = _("Spatial autocorrelation of {area} effects")
    return Exhibit("moran", title, reading, header, rows, warnings)


def _outside(model: ModelSummary) -> Exhibit:
    terms = sorted((*model.terms, *model.shrunk), key=lambda term: -term.share_outside_sample)
    terms = [term for term in terms if term.share_outside_sample > 0]
    rows: list[list[Cell]] = [
        [term.name, Number.share(term.share_outside_sample, 2)] for term in terms[:MOST_OUTSIDE]
    ]
    usual = _("A few percent is usual.") if rows else _("That happens nowhere in this release.")
    reading = _(
        "Where a covariate goes beyond anything that the survey saw, the model has no evidence."
    )
    reading += f" {usual}"
    if len(terms) > len(rows):
        reading += " " + _(
            "These are the largest {shown} of {total}.", shown=len(rows), total=len(terms)
        )
    if rows and model.shrunk:
        reading += " " + _("Pooled covariates carry little weight, and raise no warning.")
    warnings = []
    if far := [t.name for t in terms if t.share_outside_sample > OUTSIDE and t not in model.shrunk]:
        warnings.append(
            _(
                "More than {share} of the population is outside the sample's range of {names}. "
                "Check that the survey covers the whole map and that units agree, or `exclude` "
                "the covariate.",
                share=Number.share(OUTSIDE, 0),
                names=listed(far[:LISTED]),
            )
        )
    header = (_("Covariate"), _("Population outside"))
    title = _("Covariates outside the sample's range")
    return Exhibit("outside", title, reading, header, rows, warnings)
