"""Methods that hold the sample fixed, and take their errors from the spread of drawn censuses."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.design import Design
from povertymap.estimators.fitting.nested import NestedFit
from povertymap.estimators.laws import Component
from povertymap.estimators.prediction.predictor import Predictor
from povertymap.estimators.preparation import prepare
from povertymap.estimators.problem import Fitted, Problem, Replicate
from povertymap.inputs.errors import Note

PREDICTION_STREAM = 31


class CensusModel(Protocol):
    nested: NestedFit
    parameters: Mapping[str, float]
    notes: tuple[Note, ...]

    def predictive(self, epoch: int) -> Iterable[Component]:
        """The distribution of a household's score in each row."""

    def world(self, rng: np.random.Generator, epoch: int) -> Component:
        """A draw of all that households share, of which `predictive` is the average."""

    def doubted_world(self, rng: np.random.Generator) -> Component:
        """The same in the last epoch, with the doubt about the parameters drawn too."""


class SimulatedCensus(Fitted):
    posterior = True

    def __init__(
        self, build: Callable[[Problem, Design, Floats], CensusModel], problem: Problem
    ) -> None:
        prepared = prepare(problem)
        self._model = model = build(problem, prepared.design, prepared.scores)
        self._predictor = Predictor(problem, prepared.design.sample, prepared.transform)
        self._direct = problem.direct.estimate[:, problem.axis.levels["region"]]
        self.estimate = np.stack(
            [
                self._predict(epoch, problem.random(PREDICTION_STREAM))
                for epoch in range(prepared.design.epochs)
            ]
        )
        self.subareas = self._predictor.expected_by_subarea(model.predictive(-1))
        self.model = prepared.summary(model.nested, model.parameters, model.nested.converged)
        self.notes = (*prepared.notes, *self._predictor.notes, *model.notes)

    def _predict(self, epoch: int, rng: np.random.Generator) -> Floats:
        model = self._model
        return self._predictor.best(
            model.predictive(epoch), lambda rng: model.world(rng, epoch), rng
        )

    def replicate(self, rng: np.random.Generator) -> Replicate:
        truth = self._predictor.realised(self._model.doubted_world(rng), rng)
        return Replicate(self.estimate, truth, self._direct)
