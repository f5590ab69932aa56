"""Ways to estimate the nested-error model's coefficients and variances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.henderson import henderson
from povertymap.estimators.mixed_model.pseudo_eb import reweighted
from povertymap.estimators.mixed_model.reml import NestedFit, fit_reml
from povertymap.estimators.mixed_model.ridge import fit_shrunk
from povertymap.estimators.settings.model_spec import Rule
from povertymap.inputs.errors import InputError

# (design, scores, households' precisions or None, an earlier fit to start from or None)
Fitter = Callable[[Design, Floats, Floats | None, NestedFit | None], NestedFit]

# Refits stop within a tenth of a standard error of the maximum, far below their own noise.
REFIT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Likelihood:
    reml: bool

    def __call__(
        self, design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
    ) -> NestedFit:
        data, nesting = design.group_means(scores, precision), design.sample.nesting
        if near is None:
            return fit_reml(data, nesting, reml=self.reml)
        return fit_reml(data, nesting, reml=self.reml, start=near.ratios, tolerance=REFIT_TOLERANCE)


@dataclass(frozen=True)
class SurveyWeighted:
    fitter: Fitter
    weight: Floats  # of every surveyed household

    def __call__(
        self, design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
    ) -> NestedFit:
        fit = self.fitter(design, scores, precision, near)
        return reweighted(fit, design, scores, self.weight[design.sample.rows], precision)


FITTERS: dict[str, Fitter] = {
    "reml": Likelihood(reml=True),
    "ml": Likelihood(reml=False),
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
    return SurveyWeighted(fitter, survey.weight)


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
