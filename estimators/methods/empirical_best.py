"""EB for any household model, with the parametric bootstrap (González-Manteiga 2008).

It is Molina and Rao's full EB for households linked to the census, and Census EB otherwise.
"""

from functools import partial

import numpy as np

from povertymap.estimators.covariates.design import values_by_group
from povertymap.estimators.data import Floats
from povertymap.estimators.families import FAMILIES, Family
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod, Replicate
from povertymap.estimators.mixed_model.preparation import Prepared
from povertymap.estimators.prediction.predictor import Predictor

PREDICTOR_STREAM = 41


class EmpiricalBest(FittedMethod):
    def __init__(
        self, inputs: EstimationInputs, prepared: Prepared, family: Family | None = None
    ) -> None:
        family = family or FAMILIES[inputs.spec.errors, inputs.spec.variance]
        fit = family(inputs, prepared.design, prepared.scores)
        self._prepared, self._fit = prepared, fit
        self._predictor = Predictor(inputs, prepared.design.sample, prepared.transform)
        self.estimate = self._predict(fit, inputs.random(PREDICTOR_STREAM))
        latest = _carried(fit, prepared.scores, epoch=-1)
        self.subareas = self._predictor.expected_by_subarea(fit.predictive(epoch=-1), latest)
        self.model = prepared.summary(fit.nested, fit.parameters, fit.converged)
        self.notes = (*prepared.notes, *self._predictor.notes)

    def _predict(
        self, fit: HouseholdModel, rng: np.random.Generator, scores: Floats | None = None
    ) -> Floats:
        """(T, I, P) from the real sample, or from a replicate's `scores`."""
        observed = self._prepared.scores if scores is None else scores
        return np.stack(
            [
                self._predictor.best(
                    fit.predictive(epoch),
                    partial(fit.given_sample, epoch=epoch),
                    rng,
                    _carried(fit, observed, epoch),
                    quick=scores is not None,
                )
                for epoch in range(fit.design.epochs)
            ]
        )

    def replicate(self, rng: np.random.Generator) -> Replicate:
        realisation = self._fit.simulate(rng)
        refit = self._fit.refit(self._prepared.design, realisation.scores)
        latest = _carried(self._fit, realisation.scores, epoch=-1)
        return Replicate(
            truth=self._predictor.realised(realisation.population, rng, latest),
            estimate=self._predict(refit, rng, realisation.scores),
            direct=self._predictor.regional_direct(realisation.scores),
            converged=refit.converged,
        )


def _carried(fit: HouseholdModel, scores: Floats, epoch: int) -> Floats:
    """The sample's scores under an epoch's covariates: each household keeps its own residual."""
    design, beta = fit.design, fit.nested.coefficients
    if epoch % design.epochs == 0:
        return scores
    change = design.subarea_part(beta, epoch) - design.subarea_part(beta)
    return scores + values_by_group(change, design.sample, design.population)[design.sample.group]
