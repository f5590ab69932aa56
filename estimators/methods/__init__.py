"""The values of model.method. To add one, write its file and give it a line in METHODS."""

from collections.abc import Callable
from functools import partial

from povertymap.estimators.area_level.fay_herriot import MODELS, select_fay_herriot
from povertymap.estimators.direct.estimator import DirectEstimator
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod, SelectedModel
from povertymap.estimators.methods.eblup import select_eblup
from povertymap.estimators.methods.ell import TraditionalEll
from povertymap.estimators.methods.empirical_best import EmpiricalBest
from povertymap.estimators.methods.hierarchical_bayes import HierarchicalBayes
from povertymap.estimators.methods.modified_ell import modified_ell
from povertymap.estimators.methods.probit import probit_best
from povertymap.estimators.methods.simulated_census import SimulatedCensus
from povertymap.estimators.mixed_model.fitters import NO_CLUSTER_LEVEL
from povertymap.estimators.mixed_model.preparation import Prepared, prepare
from povertymap.estimators.settings.model_spec import Rule
from povertymap.inputs.project.model import SPATIAL_METHODS


def _of_households(
    fit: Callable[[EstimationInputs, Prepared], FittedMethod], inputs: EstimationInputs
) -> SelectedModel:
    prepared = prepare(inputs)
    return SelectedModel(partial(fit, inputs, prepared), prepared.selected, prepared.candidates)


def _best(inputs: EstimationInputs) -> SelectedModel:
    if inputs.spec.predictor == "eblup":
        return select_eblup(inputs)
    return _of_households(probit_best if inputs.survey.binary else EmpiricalBest, inputs)


METHODS: dict[str, Callable[[EstimationInputs], SelectedModel]] = {
    "eb": _best,
    "hb": partial(_of_households, partial(SimulatedCensus, HierarchicalBayes)),
    "ell": partial(_of_households, partial(SimulatedCensus, TraditionalEll)),
    "ell_modified": partial(_of_households, partial(EmpiricalBest, family=modified_ell)),
    "ell_moments": partial(_of_households, partial(EmpiricalBest, family=modified_ell)),
    **dict.fromkeys(MODELS, select_fay_herriot),
    "direct": lambda inputs: SelectedModel(partial(DirectEstimator, inputs)),
}

WELFARE_TRANSFORMS = ("ordered_quantile", "log", "log_shift", "box_cox", "none")

_FAY_HERRIOTS = tuple(MODELS)
_OF_AREAS = ("fay_herriot", *SPATIAL_METHODS)
_MODIFIED_ELLS = ("ell_modified", "ell_moments")
_ELLS = ("ell", *_MODIFIED_ELLS)
_NORMAL_BEST = {"errors": ("normal",), "predictor": ("best",)}
_NOT_EB = {**_NORMAL_BEST, "weighting": ("none",)}
_OF_PLACES = ("plugin_lasso", "cv_lasso", "stepwise", "none")
_SPACE_TIME = {"method": ("space_time_fay_herriot",)}
_ONE_VARIANCE = {"variance": ("constant",)}

RULES = (
    Rule(
        "method",
        ("eb", "hb", *_ELLS),
        {"transform": WELFARE_TRANSFORMS},
        "that is for Fay-Herriot's rates",
    ),
    Rule("method", (*_ELLS, *_FAY_HERRIOTS), _NOT_EB, 'that choice belongs to model.method = "eb"'),
    Rule(
        "method",
        "hb",
        {**_NORMAL_BEST, "weighting": ("tested", "none")},
        'that choice belongs to model.method = "eb"',
    ),
    Rule("method", "eb", {"fit": ("reml", "ml", "henderson")}, "that is for Fay-Herriot and ELL"),
    Rule(
        "method",
        "hb",
        {"fit": ("reml",), **_ONE_VARIANCE},
        "its exact posterior is the restricted likelihood's, with one household variance",
    ),
    Rule(
        "method",
        "ell",
        {
            "effects": ("area", "subarea"),
            "variance": ("constant", "alpha"),
            "fit": ("reml", "ml", "henderson", "moments"),
        },
        "it has one effect, and only the alpha model of variances",
    ),
    Rule(
        "method",
        _MODIFIED_ELLS,
        {"effects": ("area",), "fit": ("moments",), **_ONE_VARIANCE},
        "it keeps each area's own effect, from least squares residuals of one variance",
    ),
    Rule("residuals", "normal", {"method": _ELLS}, "only ELL draws residuals"),
    Rule(
        "coefficients",
        ("bootstrap", "fixed"),
        {"method": ("ell",)},
        "only traditional ELL draws coefficients",
    ),
    Rule(
        "method",
        _FAY_HERRIOTS,
        {"transform": ("arcsine", "logit", "none"), "transform_by": ("reml",), "draws": (None,)}
        | _ONE_VARIANCE,
        "it models direct estimates, not households",
    ),
    Rule(
        "method",
        "fay_herriot",
        {"effects": ("area",), "fit": ("reml", "ml", "moments")},
        "it has one observation for each area",
    ),
    Rule(
        "method",
        SPATIAL_METHODS,
        {"effects": ("area",), "fit": ("reml", "ml")},
        "it is a model of areas, fitted by likelihood",
    ),
    Rule("time_effects", ("ar1", "independent"), _SPACE_TIME, "only that model has periods"),
    Rule("period_intercepts", True, _SPACE_TIME, "only that model has periods"),
    Rule(
        "intercept",
        False,
        {"method": _OF_AREAS, "transform": ("none",), "selection": ("none",)},
        "only a linear Fay-Herriot model of given covariates can do without one",
    ),
    Rule(
        "outcome",
        "table",
        {"method": (*_OF_AREAS, "direct"), "sampling_variance": ("smoothed", "clustered")},
        "that choice needs households",
    ),
    Rule("method", "subarea_fay_herriot", {"fit": ("reml", "ml")}, "it is fitted by likelihood"),
    Rule("method", "subarea_fay_herriot", NO_CLUSTER_LEVEL, "it has one value for each sub-area"),
    Rule(
        "method",
        _FAY_HERRIOTS,
        {"selection": _OF_PLACES},
        "its rows are places, and not households",
    ),
    Rule("outcome", "binary", NO_CLUSTER_LEVEL, "the probit model has two effects at most"),
    Rule(
        "sampling_variance",
        ("clustered", "horvitz_thompson"),
        {"method": _FAY_HERRIOTS},
        "only Fay-Herriot uses that",
    ),
    Rule("method", "direct", {"benchmark": ("none",)}, "direct estimates are the benchmark"),
    Rule(
        "outcome",
        "binary",
        {
            "method": ("eb", *_FAY_HERRIOTS, "direct"),
            "transform": ("none", "arcsine", "logit"),
            "fit": ("reml", "ml", "moments"),
            **_NOT_EB,
            **_ONE_VARIANCE,
        },
        "that choice needs to know how far each household is from the line",
    ),
)
