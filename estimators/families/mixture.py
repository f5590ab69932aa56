"""Normal-mixture EB: Elbers and van der Weide (2014), and the later form with empirical errors.

Coefficients and variances come from the linear fit, which needs no normality to be consistent.
The mixtures give the errors their shapes. As in the papers, a unit's effect is conditioned on its
mean residual, whose noise is taken to be normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.mixture_em import (
    MixtureFit,
    NoisyValues,
    fit_fixed,
    fit_free,
    fit_nearest,
)
from povertymap.estimators.distributions.normal_mixture import Mixture
from povertymap.estimators.distributions.quadrature import QuadratureRule, standard_normal
from povertymap.estimators.distributions.tabulated import Tabulated
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.bootstrap_model import bootstrap_model
from povertymap.estimators.families.effect_units import EffectUnits
from povertymap.estimators.families.non_normal import NonNormalModel
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.inputs.errors import InputError

EFFECT_COMPONENTS, ERROR_COMPONENTS = 3, 2  # the papers' choices
FIXED_COMPONENTS = 20
UNITS_PER_COMPONENT = 10  # below which the default number of components is cut
PARAMETERS_PER_COMPONENT = 3


@dataclass(frozen=True)
class MixtureForm:
    """The values of model.mixture and model.components."""

    name: str
    components: int | None

    def fit_effect(self, measured: Floats, sampling_variance: Floats) -> MixtureFit:
        """Both are in units of the effect's own standard deviation and variance."""
        measures = NoisyValues.pooled(measured, sampling_variance)
        if self.name == "fixed":
            return fit_fixed(measures, self.components or FIXED_COMPONENTS)
        most = int(np.clip(len(measured) // UNITS_PER_COMPONENT, 1, EFFECT_COMPONENTS))
        if self.name == "both":
            return fit_free(measures, self.components or most)
        # The later paper takes rescaled mean residuals for the effects themselves.
        values = measured / np.sqrt(1 + sampling_variance)
        values = (values - values.mean()) / (values.std() or 1)
        if self.components is None:
            return fit_nearest(values, most)
        return fit_free(NoisyValues.pooled(values, 0 * sampling_variance), self.components)

    def fit_errors(self, residuals: Floats, leverage: Floats) -> MixtureFit | None:
        """None stands for the residuals' empirical distribution.

        A residual over 1 - leverage is the household's error plus the error of predicting its
        effects from the other households. The two are independent, as the EM algorithm needs.
        """
        if self.name == "area":
            return None
        measures = NoisyValues.pooled(residuals / (1 - leverage), leverage / (1 - leverage))
        if self.name == "fixed":
            return fit_fixed(measures, self.components or FIXED_COMPONENTS)
        return fit_free(measures, self.components or ERROR_COMPONENTS)

    def require_room(self, units: EffectUnits) -> None:
        if self.name == "fixed" or (self.components or 1) == 1:
            return
        most = max(units.sampled // PARAMETERS_PER_COMPONENT, 1)
        if (self.components or 1) > most:
            raise InputError(
                f"model.components = {self.components} is too many for the effects of "
                f"{units.sampled} sampled places: each component has three parameters. Use at "
                f"most {most}, or leave the key out."
            )


class MixtureModel(NonNormalModel):
    def __init__(
        self,
        design: Design,
        scores: Floats,
        fitter: Fitter,
        form: MixtureForm,
        conditions: bool = True,
        near: NestedFit | None = None,
    ) -> None:
        self.design, self.fitter, self.form, self.conditions = design, fitter, form, conditions
        self.units = EffectUnits(design.sample)
        form.require_room(self.units)
        self.nested = fitter(design, scores, None, near)
        if near is None:
            self.source = bootstrap_model(design, scores, self.nested)

        self._fits = {self.units.level: self._fit_effect()}
        self.effect_mixture = self._fits[self.units.level].mixture.with_variance(1)
        self.effect_distribution = self.effect_mixture.distribution()

        residuals, leverage = self._household_residuals(scores)
        if errors := form.fit_errors(residuals, leverage):
            self._fits["household"] = errors
            self.error_distribution = errors.mixture.with_variance(1).distribution()
        else:
            self.error_distribution = Tabulated.of_values(residuals / np.sqrt(1 - leverage))

    def _fit_effect(self) -> MixtureFit:
        variance = self.units.variances(self.nested)[0]
        if not variance:
            return MixtureFit(Mixture.normal(), 0.0, converged=True)
        measured, sampling_variance = self.units.mean_residuals(self.nested)
        return self.form.fit_effect(measured / np.sqrt(variance), sampling_variance / variance)

    def _household_residuals(self, scores: Floats) -> tuple[Floats, Floats]:
        """Standardised residuals from the effects' linear predictions, and their leverages."""
        nested = self.nested
        residuals = scores - self.design.fitted(nested.coefficients)
        mean, variance = self._normal_effects.for_households(residuals)
        leverage = np.minimum(variance / nested.residual_variance, 0.999)
        return (residuals - mean) / np.sqrt(nested.residual_variance), leverage

    def effect_posterior(self) -> QuadratureRule:
        variance = self.units.variances(self.nested)[0]
        prior, count = self.effect_mixture.with_variance(variance), self.points_for(variance)
        posterior, _ = prior.given(*self.units.mean_residuals(self.nested))
        return posterior.quadrature(count).followed_by(prior.quadrature(count))

    def group_posterior(self, effect: Floats) -> QuadratureRule:
        nested = self.nested
        variance = nested.group_variance * (1 - nested.shrinkage)
        rule = standard_normal(self.points_for(variance))
        mean = nested.shrinkage[:, None] * (nested.residual[:, None] - effect)
        points = mean[..., None] + np.sqrt(variance)[:, None, None] * rule.points
        return QuadratureRule(points, np.broadcast_to(rule.weights, points.shape))

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return MixtureModel(design, scores, self.fitter, self.form, self.conditions, self.nested)

    @property
    def converged(self) -> bool:
        return self.nested.converged and all(fit.converged for fit in self._fits.values())

    @property
    def parameters(self) -> Mapping[str, float]:
        """Each mixture's skewness and kurtosis, and any estimated components in score units."""
        variances = (self.units.variances(self.nested)[0], self.nested.residual_variance)
        found: dict[str, float] = {}
        for (level, fit), variance in zip(self._fits.items(), variances, strict=False):
            shape = fit.mixture.with_variance(1).quadrature(3)
            found[f"{level}_components"] = len(fit.mixture.weights)
            found[f"{level}_skewness"] = float(np.sum(shape.weights * shape.points**3))
            found[f"{level}_kurtosis"] = float(np.sum(shape.weights * shape.points**4))
            if self.form.name != "fixed":
                mixture = fit.mixture.with_variance(variance)
                for number, k in enumerate(np.argsort(mixture.means), start=1):
                    found[f"{level}_weight_{number}"] = float(mixture.weights[k])
                    found[f"{level}_mean_{number}"] = float(mixture.means[k])
                    found[f"{level}_sd_{number}"] = float(np.sqrt(mixture.variances[k]))
        return found
