"""Methods that hold the sample fixed, and take their errors from the spread of drawn censuses."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.method_interface import (
    EstimationInputs,
    FittedMethod,
    Replicate,
    SubareaValues,
)
from povertymap.estimators.mixed_model.informative import assess_weights
from povertymap.estimators.mixed_model.preparation import Prepared
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.prediction.predictor import Predictor
from povertymap.inputs.errors import Note

PREDICTION_STREAM = 31


class CensusModel(Protocol):
    nested: NestedFit
    parameters: Mapping[str, float]
    notes: tuple[Note, ...]

    def predictive(self, epoch: int) -> Iterable[Component]:
        """The distribution of a household's score in each row."""

    def realisation(self, rng: np.random.Generator, epoch: int) -> Component:
        """A draw of all that households share, of which `predictive` is the average."""

    def realisation_with_parameters(self, rng: np.random.Generator) -> Component:
        """The same in the last epoch, with the uncertainty about the parameters drawn too."""


class SimulatedCensus(FittedMethod):
    posterior = True

    def __init__(
        self,
        build: Callable[[EstimationInputs, Design, Floats], CensusModel],
        inputs: EstimationInputs,
        prepared: Prepared,
    ) -> None:
        self._model = model = build(inputs, prepared.design, prepared.scores)
        weights = assess_weights(inputs, prepared.design, model.nested, prepared.scores)
        if weights.shift is not None:
            self._model = model = build(inputs, prepared.design, prepared.scores + weights.shift)
        transform = weights.applied_to(prepared.transform)
        self._predictor = Predictor(inputs, prepared.design.sample, transform)
        self._blank_subareas = SubareaValues.if_wanted(inputs)
        self._direct = inputs.direct.estimate[:, inputs.axis.levels["region"]]
        self.estimate = np.stack([self._predict(inputs, t) for t in range(prepared.design.epochs)])
        self.subareas = self._predictor.expected_by_subarea(model.predictive(-1))
        parameters = {**model.parameters, **weights.parameters}
        self.model = prepared.summary(model.nested, parameters, model.nested.converged)
        self.notes = (*prepared.notes, *self._predictor.notes, *model.notes, *weights.notes)

    def _predict(self, inputs: EstimationInputs, t: int) -> Floats:
        model, rng = self._model, inputs.random(PREDICTION_STREAM)
        return self._predictor.best(model.predictive(t), lambda it: model.realisation(it, t), rng)

    def replicate(self, rng: np.random.Generator) -> Replicate:
        if (subareas := self._blank_subareas()) and self.subareas is not None:
            subareas.estimate[:] = np.nan_to_num(self.subareas)  # nobody lives where it is NaN
        realisation = self._model.realisation_with_parameters(rng)
        truth = self._predictor.realised(realisation, rng, subareas=subareas)
        return Replicate(self.estimate, truth, self._direct, subareas=subareas)
