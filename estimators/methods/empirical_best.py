"""Census EB for any household model, with the parametric bootstrap (González-Manteiga 2008)."""

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.families import FAMILIES
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.predictor import Predictor
from povertymap.estimators.preparation import prepare
from povertymap.estimators.problem import Fitted, Problem, Replicate


class EmpiricalBest(Fitted):
    def __init__(self, problem: Problem) -> None:
        plan, prepared = problem.plan, prepare(problem)
        fit = FAMILIES[plan.errors, plan.variance](problem, prepared.design, prepared.scores)
        self._prepared, self._fit = prepared, fit
        self._predictor = Predictor(problem, prepared.design.sample, prepared.transform)
        self.estimate = self._predict(fit)
        self.subareas = self._predictor.expected_by_subarea(fit.predictive(epoch=-1))
        self.model = prepared.summary(fit.nested, fit.parameters, fit.converged)
        self.notes = prepared.notes

    def _predict(self, fit: HouseholdModel) -> Floats:
        epochs = range(fit.design.epochs)
        return np.stack([self._predictor.expected(fit.predictive(epoch)) for epoch in epochs])

    def replicate(self, rng: np.random.Generator) -> Replicate:
        world = self._fit.simulate(rng)
        refit = self._fit.refit(self._prepared.design_for(world.scores), world.scores)
        return Replicate(
            estimate=self._predict(refit),
            truth=self._predictor.realised(world.population, rng),
            direct=self._predictor.regional_direct(world.scores),
            converged=refit.converged,
        )
