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
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _
from povertymap.report.wording.relayed import relayed

LEVEL_NAMES = {
    "intercept": "",
    "household": N_("Household"),
    "cluster": N_("Cluster"),
    "subarea": N_("{Subarea}"),
    "area": N_("{Area}"),
    "region": N_("{Region}"),
    "period": N_("{Area} in one round"),
}


def model_exhibits(publication: Publication) -> list[Exhibit]:
    """Coefficients, variances, other parameters, dropped covariates, loadings and settings."""
    model, exhibits = publication.result.model, []
    if model is not None:
        exhibits += [_coefficients(publication, model), _variances(model)]
        if model.parameters:
            rows: list[list[Cell]] = [
                [name, Number.significant(value, 4)] for name, value in model.parameters.items()
            ]
            reading = _(
                "Estimated with the model, for its transform, for the shape and spread of its "
                "errors, for any shrinkage of its coefficients, and for the test of its weights."
            )
            if {"spatial_correlation", "time_correlation"} & model.parameters.keys():
                reading = _(
                    "How alike the effects are, from -1 to 1, in neighbouring {areas} or in "
                    "successive periods. Near 0, the plain Fay-Herriot model does as well."
                )
            exhibits.append(
                Exhibit(
                    "parameters", _("Other parameters"), reading, (_("Parameter"), _("Value")), rows
                )
            )
        if model.dropped:
            reading = _("These columns could not be used as candidates.")
            header, dropped = (
                (_("Covariate"), _("Reason")),
                [(name, relayed(reason)) for name, reason in model.dropped.items()],
            )
            exhibits.append(Exhibit("dropped", _("Covariates left out"), reading, header, dropped))
    if publication.loadings:
        reading = _(
            "{Welfare} is the first principal component of these items. Signs of wealth should "
            "have positive loadings, and signs of {poverty} negative ones."
        )
        rows = [[name, Number(value, 3)] for name, value in publication.loadings.items()]
        exhibits.append(
            Exhibit("loadings", _("Asset index"), reading, (_("Item"), _("Loading")), rows)
        )
    resolved = publication.result.settings.items()
    settings = [[key, setting_text(value)] for key, value in resolved if value is not None]
    reading = _(
        "The `[model]` keys as resolved for this release. Some apply only to other methods."
    )
    return [
        *exhibits,
        Exhibit("settings", _("Settings"), reading, (_("Key"), _("Value")), settings),
    ]


def setting_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(setting_text(item) for item in value) or _("none")
    if isinstance(value, bool | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return _("not set") if value is None else str(value)


def p_value(p: float) -> Cell:
    """To three decimals, or "<0.001"."""
    return f"<{Number(0.001, 3)}" if p < 0.001 else Number(p, 3)


def shrunk_coefficients(publication: Publication) -> list[Exhibit]:
    """Often hundreds of rows, so only the workbook has them."""
    model = publication.result.model
    if model is None or not model.shrunk:
        return []
    reading = _(
        "The covariates behind the pooled rows of the coefficients, each shrunk towards zero."
    )
    return [Exhibit("shrunk", _("Pooled covariates"), reading, *_term_table(model.shrunk, {}))]


def _term_table(
    terms: Sequence[Term], more: Mapping[str, Sequence[Cell]]
) -> tuple[tuple[str, ...], list[list[Cell]]]:
    """A header and rows by level. `more` gives further columns, in the order of `terms`."""
    rows: list[list[Cell]] = []
    for j in sorted(range(len(terms)), key=lambda j: list(LEVEL_NAMES).index(terms[j].level)):
        term = terms[j]
        coefficient = math.nan if _is_pool(term) else term.coefficient
        figures = [Number.significant(coefficient), Number.significant(term.standard_error)]
        name = relayed(term.name) if _is_pool(term) or term.level == "intercept" else term.name
        rows.append([name, *figures, *(c[j] for c in more.values()), _level_name(term.level)])
    return (_("Covariate"), _("Coefficient"), _("Standard error"), *more, _("Level")), rows


def _level_name(level: str) -> str:
    return _(LEVEL_NAMES[level]) if LEVEL_NAMES.get(level) else LEVEL_NAMES.get(level, level)


def _is_pool(term: Term) -> bool:
    """A pool's column is already a sum of covariates times their coefficients."""
    return term.coefficient == 1 and math.isnan(term.standard_error)


def _test(term: Term) -> Cell:
    z = term.coefficient / term.standard_error if term.standard_error > 0 else math.nan
    return p_value(2 * ndtr(-abs(z)))


def _coefficients(publication: Publication, model: ModelSummary) -> Exhibit:
    settings = publication.result.settings
    if "household" in model.variances:
        change = _(
            "A coefficient is the change in transformed {welfare} for one unit of its covariate."
        )
    else:
        change = _(
            "A coefficient is the change in the {indicator}, on the model's scale, for one unit "
            "of its covariate.",
            indicator=describe(publication.result)[0].phrase,
        )
    sentences = [change, _("It predicts, and does not show a cause.")]
    more: dict[str, Sequence[Cell]] = {}
    if model.shrunk or settings.get("shrinkage") == "ridge":
        sentences.append(
            _(
                "Coefficients are shrunk towards zero, so their errors are posterior standard "
                "deviations and not tests."
            )
        )
    else:
        more["p"] = [_test(term) for term in model.terms]
        if model.candidates and settings.get("selection") != "none":
            sentences.append(
                _(
                    "The errors take no account of the selection from {count} candidates.",
                    count=model.candidates,
                )
            )
    if publication.diagnostics is not None:
        spreads = zip(model.terms, publication.diagnostics.spreads, strict=True)
        more[_("Spread")] = [Number(None if t.level == "intercept" else s, 3) for t, s in spreads]
        sentences.append(
            _(
                "Spread is the standard deviation of a row's part of the prediction: the larger, "
                "the more the row matters."
            )
        )
    if model.shrunk:
        sentences.append(
            _("A row with no coefficient pools many weak ones; the workbook lists them.")
        )
    reading, (header, rows) = " ".join(sentences), _term_table(model.terms, more)
    warnings = []
    if not model.converged:
        warnings.append(
            _(
                "The fit did not converge, so these estimates may be wrong. Try a simpler model, "
                'such as `effects = "area"`, `errors = "normal"` or `variance = "constant"`.'
            )
        )
    return Exhibit("coefficients", _("Coefficients"), reading, header, rows, warnings)


def _variances(model: ModelSummary) -> Exhibit:
    total = sum(model.variances.values())
    rows: list[list[Cell]] = [
        [
            _level_name(name),
            Number.significant(value),
            Number.share(value / total if total > 0 else None),
        ]
        for name, value in model.variances.items()
    ]
    reading = _(
        "What the covariates leave unexplained, by level. The smaller the variance between "
        "{areas}, the more an estimate leans on the covariates and the less on the {area}'s own "
        "sample."
    )
    warnings = []
    is_zero = "area" in model.variances and model.variances["area"] <= 1e-6 * max(total, 1e-3)
    if is_zero and "household" in model.variances:  # Fay-Herriot's intervals allow for it
        warnings.append(
            _(
                "The variance between {areas} is estimated at zero, so intervals may be too "
                'narrow. Try fewer covariates, or `method = "hb"`, which allows for its '
                "uncertainty."
            )
        )
    header = (_("Level"), _("Variance"), _("Share"))
    return Exhibit("variances", _("Variance components"), reading, header, rows, warnings)
