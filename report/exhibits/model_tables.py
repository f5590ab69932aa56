"""What was fitted: the settings, the coefficients and the variances."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy.special import ndtr

from povertymap.estimators.results import ModelSummary, Term
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.indicators import describe
from povertymap.report.publication import Publication

LEVEL_NAMES = {
    "intercept": "",
    "household": "Household",
    "cluster": "Cluster",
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
            reading = (
                "Estimated with the model, for its transform, for the shape and spread of its "
                "errors, for any shrinkage of its coefficients, and for the test of its weights."
            )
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
    reading = "The `[model]` keys as resolved for this release. Some apply only to other methods."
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
    return [Exhibit("shrunk", "Pooled covariates", reading, *_term_table(model.shrunk, {}))]


def _term_table(
    terms: Sequence[Term], more: Mapping[str, Sequence[Cell]]
) -> tuple[tuple[str, ...], list[list[Cell]]]:
    """A header and rows by level. `more` gives further columns, in the order of `terms`."""
    rows: list[list[Cell]] = []
    for j in sorted(range(len(terms)), key=lambda j: list(LEVEL_NAMES).index(terms[j].level)):
        term = terms[j]
        coefficient = math.nan if _is_pool(term) else term.coefficient
        figures = [Number.significant(coefficient), Number.significant(term.standard_error)]
        rows.append([term.name, *figures, *(c[j] for c in more.values()), LEVEL_NAMES[term.level]])
    return ("Covariate", "Coefficient", "Standard error", *more, "Level"), rows


def _is_pool(term: Term) -> bool:
    """A pool's column is already a sum of covariates times their coefficients."""
    return term.coefficient == 1 and math.isnan(term.standard_error)


def _test(term: Term) -> Cell:
    z = term.coefficient / term.standard_error if term.standard_error > 0 else math.nan
    return p_value(2 * ndtr(-abs(z)))


def _coefficients(publication: Publication, model: ModelSummary) -> Exhibit:
    outcome, settings = "transformed welfare", publication.result.settings
    if "household" not in model.variances:
        outcome = f"the {describe(publication.result)[0].phrase}, on the model's scale,"
    sentences = [
        f"A coefficient is the change in {outcome} for one unit of its covariate. It predicts, "
        "and does not show a cause."
    ]
    more: dict[str, Sequence[Cell]] = {}
    if model.shrunk or settings.get("shrinkage") == "ridge":
        sentences.append(
            "Coefficients are shrunk towards zero, so their errors are posterior standard "
            "deviations and not tests."
        )
    else:
        more["p"] = [_test(term) for term in model.terms]
        if model.candidates and settings.get("selection") != "none":
            sentences.append(
                f"The errors take no account of the selection from {model.candidates:,} candidates."
            )
    if publication.diagnostics is not None:
        spreads = zip(model.terms, publication.diagnostics.spreads, strict=True)
        more["Spread"] = [Number(None if t.level == "intercept" else s, 3) for t, s in spreads]
        sentences.append(
            "Spread is the standard deviation of a row's part of the prediction: the larger, the "
            "more the row matters."
        )
    if model.shrunk:
        sentences.append("A row with no coefficient pools many weak ones; the workbook lists them.")
    reading, (header, rows) = " ".join(sentences), _term_table(model.terms, more)
    warnings = []
    if not model.converged:
        warnings.append(
            "The fit did not converge, so these estimates may be wrong. Try a simpler model, such "
            'as `effects = "area"`, `errors = "normal"` or `variance = "constant"`.'
        )
    return Exhibit("coefficients", "Coefficients", reading, header, rows, warnings)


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
