"""Skew-normal EB (Diallo and Rao 2014): the marginal best predictor and the conditional ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.quadrature import QuadratureRule
from povertymap.estimators.distributions.skew_normal import SkewNormal
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.bootstrap_model import bootstrap_model
from povertymap.estimators.families.non_normal import NonNormalModel
from povertymap.estimators.families.skew_fit import SkewFit
from povertymap.estimators.families.skew_likelihood import SkewLikelihood
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.inputs.errors import InputError

MOST_RATIO = 1e4  # of the effects' variance to the households', beyond which quadrature fails


class SkewNormalModel(NonNormalModel):
    """`predictor` is a value of model.predictor; `fitter` gives the search its start."""

    likelihood: SkewLikelihood

    def __init__(
        self,
        design: Design,
        scores: Floats,
        fitter: Fitter,
        predictor: str = "best",
        near: "SkewNormalModel | None" = None,
    ) -> None:
        self.design, self.fitter, self.predictor = design, fitter, predictor
        self.conditions = predictor != "unconditional"
        self._normal: NestedFit = fitter(design, scores, None, near._normal if near else None)
        normal = self._normal
        if near is None and normal.ratios.sum() > MOST_RATIO:
            raise InputError(
                'model.errors = "skew_normal" needs households that differ within their places, '
                "and these hardly do. Check that welfare is each household's own, or use "
                '"normal".'
            )
        fit = SkewFit(design, scores, normal, near.likelihood.at if near else None)
        self.units, self.likelihood = fit.units, fit.likelihood
        self.effect_distribution = SkewNormal(self.likelihood.at.effect_skewness).distribution()
        self.error_distribution = SkewNormal(self.likelihood.at.error_skewness).distribution()
        self.nested = self._as_nested(fit, normal, scores)
        if near is None and not fit.held:
            information = self.nested.residual_variance * fit.coefficient_information()
            self.nested = replace(self.nested, factor=linalg.cholesky(information, lower=True))
        if near is None:
            self.source = bootstrap_model(design, scores, self.nested)

    def _as_nested(self, fit: SkewFit, normal: NestedFit, scores: Floats) -> NestedFit:
        """The estimates in the normal fit's terms. Groups' effects are linear predictions."""
        at, sample, effect = self.likelihood.at, self.design.sample, self.likelihood.effect
        variances = fit.reported(at.effect_variance), fit.reported(at.inner_variance)
        area_variance, group_variance = variances if self.units.are_areas else variances[::-1]
        if self.units.are_areas:
            effect = effect[self.units.of_places(self.design.population.geography)]
            normal = replace(normal, area_blup=effect.mean, area_posterior_variance=effect.variance)
        if fit.held:
            return replace(normal, coefficients=fit.coefficients, converged=fit.converged)
        return replace(
            normal,
            coefficients=fit.coefficients,
            area_variance=area_variance,
            group_variance=group_variance,
            residual_variance=at.error_variance,
            residual=sample.total(scores - self.design.fitted(fit.coefficients)) / sample.count,
            shrinkage=group_variance / (group_variance + at.error_variance / sample.count),
            deviance=-2 * self.likelihood.value,
            converged=fit.converged,
        )

    def effect_posterior(self) -> QuadratureRule:
        """The conditional predictors take a sampled unit's effect as known, at its prediction."""
        posterior = self.likelihood.effect
        if self.predictor == "conditional":
            predicted = posterior.mean[:-1]
        elif self.predictor == "conditional_blup":
            measured, sampling_variance = self.units.mean_residuals(self.nested)
            variance = self.units.variances(self.nested)[0]
            predicted = variance / (variance + sampling_variance) * measured
        else:
            return posterior
        known = QuadratureRule(predicted[:, None], np.ones((len(predicted), 1)))
        return known.followed_by(posterior[np.array([-1])])

    def group_posterior(self, effect: Floats) -> QuadratureRule:
        return self.likelihood.group_posterior(effect)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return SkewNormalModel(design, scores, self.fitter, self.predictor, near=self)

    @property
    def parameters(self) -> Mapping[str, float]:
        at = self.likelihood.at
        of_effect = at.effect_skewness if self.units.variances(self.nested)[0] else 0.0
        found = {}
        for level, skewness in ((self.units.level, of_effect), ("household", at.error_skewness)):
            found[f"{level}_skewness"] = skewness
            found[f"{level}_shape"] = SkewNormal(skewness).shape
        return found | {"log_likelihood": self.likelihood.value}
