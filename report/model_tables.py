"""What was fitted: the settings, the coefficients and the variances."""

import json
from collections.abc import Sequence
from typing import Any

from scipy.special import ndtr

from povertymap.estimators.results import ModelSummary, Term
from povertymap.report.exhibit import Cell, Exhibit, Number
from povertymap.report.indicators import describe
from povertymap.report.publication import Publication

TERM_HEADER = ("Covariate", "Level", "Coefficient", "Standard error", "z", "p")
LEVEL_NAMES = {
    "intercept": "",
    "household": "Household",
    "subarea": "Sub-area",
    "area": "Area",
    "region": "Region",
}


def model_exhibits(publication: Publication) -> list[Exhibit]:
    model, exhibits = publication.result.model, []
    if model is not None:
        exhibits += [_coefficients(publication, model), _variances(model)]
        if model.parameters:
            rows: list[list[Cell]] = [
                [name, Number.significant(value, 4)] for name, value in model.parameters.items()
            ]
            reading = "Values of the transform and the error distribution, estimated from the data."
            exhibits.append(
                Exhibit("parameters", "Other parameters", reading, ("Parameter", "Value"), rows)
            )
        if model.dropped:
            reading = "These columns could not be used as candidates."
            header, dropped = ("Covariate", "Reason"), list(model.dropped.items())
            exhibits.append(Exhibit("dropped", "Covariates left out", reading, header, dropped))
    if publication.loadings:
        reading = (
            "Welfare is the first principal component of these items. Signs of wealth should have "
            "positive loadings, and signs of poverty negative ones."
        )
        rows = [[name, Number(value, 3)] for name, value in publication.loadings.items()]
        exhibits.append(Exhibit("loadings", "Asset index", reading, ("Item", "Loading"), rows))
    resolved = publication.result.settings.items()
    settings = [[key, setting_text(value)] for key, value in resolved if value is not None]
    reading = "The `[model]` keys as they were resolved for this release."
    return [*exhibits, Exhibit("settings", "Settings", reading, ("Key", "Value"), settings)]


def setting_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(setting_text(item) for item in value) or "none"
    if isinstance(value, bool | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "not set" if value is None else str(value)


def p_value(p: float) -> Cell:
    return "<0.001" if p < 0.001 else Number(p, 3)


def shrunk_coefficients(publication: Publication) -> list[Exhibit]:
    """Often hundreds of rows, so only the workbook has them."""
    model = publication.result.model
    if model is None or not model.shrunk:
        return []
    reading = "The covariates behind the pooled rows of the coefficients, each shrunk towards zero."
    rows = _term_rows(model.shrunk)
    return [Exhibit("shrunk", "Shrunk coefficients", reading, TERM_HEADER, rows)]


def _term_rows(terms: Sequence[Term]) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for term in sorted(terms, key=lambda term: list(LEVEL_NAMES).index(term.level)):
        z = term.coefficient / term.standard_error if term.standard_error > 0 else float("nan")
        figures = [Number.significant(term.coefficient), Number.significant(term.standard_error)]
        test = [Number(z, 1), p_value(2 * ndtr(-abs(z)))]
        rows.append([term.name, LEVEL_NAMES[term.level], *figures, *test])
    return rows


def _coefficients(publication: Publication, model: ModelSummary) -> Exhibit:
    outcome = "transformed welfare"
    if "household" not in model.variances:
        outcome = f"the {describe(publication.result)[0].phrase}, on the model's scale,"
    sentences = [
        f"A coefficient is the change in {outcome} for one unit of its covariate. It predicts, "
        "and does not show a cause."
    ]
    if model.candidates and publication.result.settings.get("selection") != "none":
        sentences.append(
            f"The errors take no account of the selection from {model.candidates:,} candidates."
        )
    if model.shrunk:
        sentences.append(
            "A row marked shrunk is the sum of many weak covariates, which the workbook lists."
        )
    reading, rows = " ".join(sentences), _term_rows(model.terms)
    warnings = []
    if not model.converged:
        warnings.append(
            "The fit did not converge, so these estimates may be wrong. Try a simpler model, such "
            'as `effects = "area"`, `errors = "normal"` or `variance = "constant"`.'
        )
    return Exhibit("coefficients", "Coefficients", reading, TERM_HEADER, rows, warnings)


def _variances(model: ModelSummary) -> Exhibit:
    total = sum(model.variances.values())
    rows: list[list[Cell]] = [
        [
            LEVEL_NAMES.get(name, name),
            Number.significant(value),
            Number.share(value / total if total > 0 else None),
        ]
        for name, value in model.variances.items()
    ]
    reading = (
        "What the covariates leave unexplained, by level. The smaller the variance between areas, "
        "the more an estimate leans on the covariates and the less on the area's own sample."
    )
    warnings = []
    if "area" in model.variances and model.variances["area"] <= 1e-6 * max(total, 1e-3):
        warnings.append(
            "The variance between areas is estimated at zero, so intervals may be too narrow. "
            'Try fewer covariates, or `method = "hb"`, which allows for its uncertainty.'
        )
    header = ("Level", "Variance", "Share")
    return Exhibit("variances", "Variance components", reading, header, rows, warnings)
