"""EB for any household model, with the parametric bootstrap (González-Manteiga 2008).

It is Molina and Rao's full EB for households linked to the census, and Census EB otherwise.
"""

from functools import partial

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.design import values_by_group
from povertymap.estimators.families import FAMILIES, Family
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.prediction.predictor import Predictor
from povertymap.estimators.preparation import Prepared, prepare
from povertymap.estimators.problem import Fitted, Problem, Replicate

PREDICTOR_STREAM = 41


class EmpiricalBest(Fitted):
    def __init__(
        self, problem: Problem, family: Family | None = None, prepared: Prepared | None = None
    ) -> None:
        family = family or FAMILIES[problem.plan.errors, problem.plan.variance]
        prepared = prepared or prepare(problem)
        fit = family(problem, prepared.design, prepared.scores)
        self._prepared, self._fit = prepared, fit
        self._predictor = Predictor(problem, prepared.design.sample, prepared.transform)
        self.estimate = self._predict(fit, problem.random(PREDICTOR_STREAM))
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
        world = self._fit.simulate(rng)
        refit = self._fit.refit(self._prepared.design, world.scores)
        latest = _carried(self._fit, world.scores, epoch=-1)
        return Replicate(
            truth=self._predictor.realised(world.population, rng, latest),
            estimate=self._predict(refit, rng, world.scores),
            direct=self._predictor.regional_direct(world.scores),
            converged=refit.converged,
        )


def _carried(fit: HouseholdModel, scores: Floats, epoch: int) -> Floats:
    """The sample's scores under an epoch's covariates: each household keeps its own residual."""
    design, beta = fit.design, fit.nested.coefficients
    if epoch % design.epochs == 0:
        return scores
    change = design.subarea_part(beta, epoch) - design.subarea_part(beta)
    return scores + values_by_group(change, design.sample, design.population)[design.sample.group]
