"""Models of direct estimates: of areas (Fay and Herriot 1979), or sub-areas (Torabi and Rao 2014).

Each indicator has its own covariates and its own fit. A model is its cells and their effects.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from povertymap.estimators.area_level.engine.likelihood import MOST_CORRELATION
from povertymap.estimators.area_level.engine.measurement_error import MOST_ERROR_SHARE, error_share
from povertymap.estimators.area_level.errors import AnalyticErrors, analytic_errors
from povertymap.estimators.area_level.place_design import Cells, by_area, by_subarea
from povertymap.estimators.area_level.place_model import PlaceModel
from povertymap.estimators.area_level.space_and_time import space_time_cells, spatial_cells
from povertymap.estimators.covariates.candidates import dropped_notes
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import (
    EstimationInputs,
    FittedMethod,
    Replicate,
    SelectedModel,
)
from povertymap.estimators.mse.intervals import MseEstimate
from povertymap.inputs.errors import Note, examples

MODELS: dict[str, Callable[[EstimationInputs], Cells]] = {
    "fay_herriot": by_area,
    "spatial_fay_herriot": spatial_cells,
    "space_time_fay_herriot": space_time_cells,
    "subarea_fay_herriot": by_subarea,
}


def select_fay_herriot(inputs: EstimationInputs) -> SelectedModel:
    """Each indicator's direct estimates, and the covariates selected for them."""
    own, built = MODELS[inputs.spec.method], cache(lambda build: build(inputs))
    cells = [
        built(by_area if own is by_subarea and not isinstance(indicator, Average) else own)
        for indicator in inputs.indicators
    ]
    models = [PlaceModel(inputs, i, each) for i, each in enumerate(cells)]
    fit = partial(FayHerriot, inputs, models, cells[0].notes)
    return SelectedModel(fit, len(models[0].design.columns), len(models[0].candidates))


class FayHerriot(FittedMethod):
    """The EBLUPs of every indicator, with their analytic MSE and bootstrap replicates."""

    def __init__(
        self, inputs: EstimationInputs, models: list[PlaceModel], notes: tuple[Note, ...]
    ) -> None:
        self._models = models
        self.estimate = np.stack([model.estimate for model in models], axis=1)
        errors = [analytic_errors(model) for model in models]
        stacked = [(it.mse.rmse, it.mse.lower, it.mse.upper) for it in errors]
        self.analytic_mse = MseEstimate(*np.stack(stacked, axis=1))
        divided = [i for i, model in enumerate(models) if not model.of_areas]
        if divided and inputs.population.geography.has_subareas:
            self.subareas = np.full((len(models), len(inputs.population.people)), np.nan)
            for i in divided:
                values = models[i].by_place(models[i].solution, models[i].design.x[-1])
                self.subareas[i] = np.clip(values, 0, 1) if models[i].is_rate else values
        converged = all(model.solution.fit.converged for model in models)
        self.model = replace(models[0].summary(), converged=converged)
        self.notes = (*notes, *_notes(models))
        for model, found in zip(models, errors, strict=True):
            self.notes += (*_fit_notes(model, found), *_data_notes(inputs, model))

    def replicate(self, rng: np.random.Generator) -> Replicate:
        # Every indicator gets the same stream, so that none depends on which others are asked for.
        seed = rng.integers(2**63)
        drawn = [model.replicate(np.random.default_rng(seed)) for model in self._models]
        return Replicate(
            np.stack([each.estimate for each in drawn], axis=1),
            np.stack([each.truth for each in drawn]),
            np.stack([each.direct for each in drawn]),
            all(each.converged for each in drawn),
        )


def _notes(models: list[PlaceModel]) -> Iterator[Note]:
    first = models[0]
    if len(models) > 1:
        message = f"Each indicator has its own Fay-Herriot model; the one shown is {first.name}'s."
        yield Note("model", message, "info")
    yield from dropped_notes(first.design.dropped, first.candidates)
    if others := [model.name for model in models if not model.adds_up]:
        message = (
            f"{examples(others, 12)}: modelled by area, and direct for regions and the nation. The "
            'direct estimates of small samples are biased for these; model.method = "eb" is not.'
        )
        yield Note("model", message)


def _data_notes(inputs: EstimationInputs, model: PlaceModel) -> Iterator[Note]:
    replaced, name = model.observed.replaced, model.name
    is_told = inputs.survey.table is not None  # by the table's own checks
    is_news = model.of_areas or inputs.spec.sampling_variance != "smoothed"
    if replaced.any() and is_news and not is_told:
        message = (
            f"{replaced.sum():,} of {len(replaced):,} direct estimates of {name} are 0 or 1 or "
            "rest on one cluster. The Fay-Herriot model gives them smoothed variances."
        )
        yield Note("model", message, "info")
    values = model.by_place(model.solution, model.design.x[-1])
    if model.is_rate and model.of_areas and (outside := int(((values < 0) | (values > 1)).sum())):
        message = (
            f"The linear Fay-Herriot model put {name} outside 0 to 1 in {outside:,} areas, "
            'which are set to the bound. model.transform = "arcsine" or "logit" avoids that.'
        )
        yield Note("model", message)


def _fit_notes(model: PlaceModel, errors: AnalyticErrors) -> Iterator[Note]:
    name, marginal = model.name, model.solution.marginal
    if errors.is_imprecise:
        allow = "intervals, but not their rmse," if model.is_textbook else "errors"
        message = (
            f"The Fay-Herriot area variance of {name} is less than its standard error, so the "
            f"estimates rest mostly on covariates. Their {allow} allow for a larger variance."
        )
        yield Note("model", message, "warning" if model.is_textbook else "info")
    for k, precision in marginal.covariance.correlated.items():
        if marginal.variances[k] == 0 or abs(marginal.rho[k]) > MOST_CORRELATION - 1e-6:
            why = (
                "its effect has no variance" if marginal.variances[k] == 0 else "it is at its bound"
            )
            yield Note("model", f"Do not quote the {precision.name} of {name}: {why}.", "info")
    if model.design.variances is not None and error_share(model.solution) > MOST_ERROR_SHARE:
        message = (
            f"The covariates' stated errors are over {MOST_ERROR_SHARE:.0%} of their variation "
            f"between areas, so the model of {name} corrects for only that much. Check "
            "`covariate_se`."
        )
        yield Note("model", message)
