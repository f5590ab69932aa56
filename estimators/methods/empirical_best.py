"""EB for any household model, with the parametric bootstrap (González-Manteiga 2008).

It is Molina and Rao's full EB for households linked to the census, and Census EB otherwise.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from povertymap.estimators.covariates.design import values_by_group
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families import FAMILIES, Family
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.method_interface import (
    EstimationInputs,
    FittedMethod,
    Replicate,
    SubareaValues,
)
from povertymap.estimators.mixed_model.informative import Informativeness, assess_weights
from povertymap.estimators.mixed_model.preparation import Prepared
from povertymap.estimators.prediction.inequality_calibration import calibrate
from povertymap.estimators.prediction.predictor import Predictor
from povertymap.estimators.transforms.base import Transform

PREDICTOR_STREAM, CALIBRATION_STREAM = 41, 42


class EmpiricalBest(FittedMethod):
    def __init__(
        self,
        inputs: EstimationInputs,
        prepared: Prepared,
        family: Family | None = None,
        weights: Informativeness | None = None,
    ) -> None:
        """`weights` stands in for the test of the weights against this model's own residuals."""
        family = family or FAMILIES[inputs.spec.errors, inputs.spec.variance]
        design, scores = prepared.design, prepared.scores
        self._fit = fit = family(inputs, design, scores)
        self._weights = weights = weights or assess_weights(inputs, design, fit.nested, scores)
        if weights.shift is not None:
            self._fit = fit = family(inputs, design, scores + weights.shift)
        transform = weights.applied_to(prepared.transform)
        self._predictor = Predictor(inputs, design.sample, transform)
        self._blank_subareas = SubareaValues.if_wanted(inputs)
        observed = weights.on_model_scale(scores)
        simulate = partial(self._welfare, transform, inputs.random(CALIBRATION_STREAM))
        self._calibration = calibrate(inputs, design.sample.rows, simulate)
        predicted = self._predict(fit, inputs.random(PREDICTOR_STREAM), observed)
        self.estimate = self._calibration.applied_to(predicted)
        if inputs.spec.bootstrap:
            trial = inputs.random(PREDICTOR_STREAM, 1)
            self._predictor.plan_replicates(fit.given_sample, trial, observed)
        latest = _scores_in_epoch(fit, observed, epoch=-1)
        self.subareas = self._predictor.expected_by_subarea(fit.predictive(epoch=-1), latest)
        parameters = {**fit.parameters, **weights.parameters}
        self.model = prepared.summary(fit.nested, parameters, fit.converged)
        self.notes = (*prepared.notes, *self._predictor.notes, *weights.notes)

    def _welfare(
        self, transform: Transform, rng: np.random.Generator
    ) -> tuple[Floats, Floats | float]:
        """A simulated survey's (n,) welfare, and the factors on its weights."""
        scores = self._fit.simulate(rng).scores
        factor: Floats | float = 1.0
        if self._weights.correction:
            refit = self._fit.refit(self._fit.design, scores)
            factor = self._weights.in_replicate(refit.nested, scores)[0]
        return transform.inverse(self._weights.on_model_scale(scores)), factor

    def _predict(
        self,
        fit: HouseholdModel,
        rng: np.random.Generator,
        scores: Floats,
        shift: float = 0.0,
        quick: bool = False,
        subareas: SubareaValues | None = None,
    ) -> Floats:
        """(T, I, P) from a sample with these `scores`, with `shift` added to every other score."""

        def shifted(part: Component) -> Component:
            return replace(part, location=part.location + shift) if shift else part

        def in_epoch(epoch: int) -> Floats:
            return self._predictor.best(
                map(shifted, fit.predictive(epoch)),
                lambda rng: shifted(fit.given_sample(rng, epoch)),
                rng,
                _scores_in_epoch(fit, scores, epoch),
                quick,
                subareas,
            )

        return np.stack([in_epoch(epoch) for epoch in range(fit.design.epochs)])

    def replicate(self, rng: np.random.Generator) -> Replicate:
        realisation = self._fit.simulate(rng)
        refit = self._fit.refit(self._fit.design, realisation.scores)
        scores = self._weights.on_model_scale(realisation.scores)
        factor, error = self._weights.in_replicate(refit.nested, realisation.scores)
        latest = _scores_in_epoch(self._fit, scores, epoch=-1)
        subareas = self._blank_subareas()
        return Replicate(
            truth=self._predictor.realised(realisation.population, rng, latest, subareas),
            estimate=self._predict(refit, rng, scores, error, quick=True, subareas=subareas)
            * self._calibration.draw_error(rng),
            direct=self._predictor.regional_direct(scores, factor),
            converged=refit.converged,
            subareas=subareas,
        )


def _scores_in_epoch(fit: HouseholdModel, scores: Floats, epoch: int) -> Floats:
    """The sample's scores under an epoch's covariates: each household keeps its own residual."""
    design, beta = fit.design, fit.nested.coefficients
    if epoch % design.epochs == 0:
        return scores
    change = design.subarea_part(beta, epoch) - design.subarea_part(beta)
    return scores + values_by_group(change, design.sample, design.population)[design.sample.group]
