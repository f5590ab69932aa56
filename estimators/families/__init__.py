"""Household models. To add one, write its file and give it a line in FAMILIES."""

from collections.abc import Callable

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.families.alpha import alpha_family
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.mixture import MixtureForm, MixtureModel
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.families.random_variance import RandomVarianceModel
from povertymap.estimators.families.skew_normal import SkewNormalModel
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.fitters import choose_fitter
from povertymap.estimators.settings.model_spec import Rule
from povertymap.inputs.project.model import MOST_COMPONENTS

Family = Callable[[EstimationInputs, Design, Floats], HouseholdModel]


def _normal(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    conditions = inputs.spec.predictor != "unconditional"
    return NormalModel(design, scores, choose_fitter(inputs), conditions=conditions)


def _random_variance(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    return RandomVarianceModel(design, scores, choose_fitter(inputs))


def _mixture(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    spec = inputs.spec
    form, conditions = MixtureForm(spec.mixture, spec.components), spec.predictor == "best"
    return MixtureModel(design, scores, choose_fitter(inputs), form, conditions)


def _skew_normal(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    return SkewNormalModel(design, scores, choose_fitter(inputs), inputs.spec.predictor)


# By model.errors and model.variance.
FAMILIES: dict[tuple[str, str], Family] = {
    ("normal", "constant"): _normal,
    ("normal", "random"): _random_variance,
    ("normal", "alpha"): alpha_family,
    ("mixture", "constant"): _mixture,
    ("skew_normal", "constant"): _skew_normal,
}

_NON_NORMAL = ("mixture", "skew_normal")
_FORM_OF_EB = "it is a form of the empirical best method"
_COMPONENTS = tuple(range(1, MOST_COMPONENTS + 1))
_OF_MIXTURES = {"errors": ("mixture",)}
_ONE_DISTRIBUTION = {"variance": ("constant",), "weighting": ("tested", "none")}

RULES: tuple[Rule, ...] = (
    Rule(
        "mixture",
        ("area", "both", "fixed"),
        _OF_MIXTURES,
        "it is a form of the mixture",
        only_spelled=True,
    ),
    Rule("components", _COMPONENTS, _OF_MIXTURES, "only a normal mixture has components"),
    Rule(
        "predictor",
        ("conditional", "conditional_blup"),
        {"errors": ("skew_normal",)},
        "it belongs to the skew-normal model",
    ),
    Rule("errors", _NON_NORMAL, {"method": ("eb",)}, _FORM_OF_EB),
    Rule("predictor", "unconditional", {"method": ("eb",)}, _FORM_OF_EB),
    Rule(
        "predictor",
        "unconditional",
        {"variance": ("constant",)},
        "that predictor gives every place the same errors",
    ),
    Rule(
        "errors",
        _NON_NORMAL,
        _ONE_DISTRIBUTION,
        "it fits one distribution to all households, unweighted",
    ),
    Rule(
        "errors",
        "mixture",
        {"predictor": ("best", "unconditional")},
        "a mixture's effects are integrated out, with or without the sample",
    ),
    Rule(
        "errors",
        "skew_normal",
        {"predictor": ("best", "conditional", "conditional_blup", "unconditional")},
        "the linear predictor of means makes no use of the errors' shape",
    ),
    Rule("errors", "skew_normal", {"fit": ("ml",)}, "it is fitted by maximum likelihood"),
)
