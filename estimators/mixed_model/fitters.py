"""Ways to estimate the nested-error model's coefficients and variances."""

from collections.abc import Callable
from functools import partial

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.henderson import henderson
from povertymap.estimators.mixed_model.pseudo_eb import pseudo_eb
from povertymap.estimators.mixed_model.reml import NestedFit, fit_reml
from povertymap.estimators.mixed_model.ridge import fit_shrunk
from povertymap.estimators.settings.model_spec import Rule
from povertymap.inputs.errors import InputError

# (design, scores, households' precisions or None, an earlier fit to start from or None)
Fitter = Callable[[Design, Floats, Floats | None, NestedFit | None], NestedFit]

# Refits stop within a tenth of a standard error of the maximum, far below their own noise.
REFIT_TOLERANCE = 1e-2


def by_likelihood(
    design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None, *, reml: bool
) -> NestedFit:
    """REML or ML fit to (n,) `scores`, with (n,) relative precisions. A refit starts `near`."""
    data, nesting = design.group_means(scores, precision), design.sample.nesting
    if near is None:
        return fit_reml(data, nesting, reml=reml)
    return fit_reml(data, nesting, reml=reml, start=near.ratios, tolerance=REFIT_TOLERANCE)


FITTERS: dict[str, Fitter] = {
    "reml": partial(by_likelihood, reml=True),
    "ml": partial(by_likelihood, reml=False),
    "henderson": henderson,
}


def choose_fitter(inputs: EstimationInputs) -> Fitter:
    """The fitter of model.shrinkage or model.fit, made pseudo-EB by model.weighting."""
    spec, survey = inputs.spec, inputs.survey
    if spec.shrinkage == "ridge":
        return partial(fit_shrunk, unequal_effects=spec.variance == "random")
    fitter = FITTERS[spec.fit]
    if spec.weighting != "pseudo_eb":
        return fitter
    if not survey.weighted:
        raise InputError(
            'model.weighting = "pseudo_eb" needs survey weights. Name their column with `weight`.'
        )
    return partial(pseudo_eb, fitter, survey.weight)


NO_CLUSTER_LEVEL = {"effects": ("two_fold", "area", "subarea")}

RULES: tuple[Rule, ...] = (
    Rule("fit", "henderson", NO_CLUSTER_LEVEL, "it solves for two effects at most"),
    Rule("weighting", "pseudo_eb", NO_CLUSTER_LEVEL, "it weights the means of two levels at most"),
    Rule(
        "transform_by",
        "skewness",
        {"transform": ("log_shift", "box_cox")},
        "only these transforms have a parameter to choose",
    ),
    Rule(
        "predictor",
        "eblup",
        {
            "method": ("eb",),
            "errors": ("normal",),
            "variance": ("constant",),
            "transform": ("none",),
            "draws": (None,),
            "weighting": ("none", "pseudo_eb"),
        },
        "the EBLUP is linear in the values that it averages",
    ),
)
