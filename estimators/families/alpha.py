"""The alpha model of unequal household variances (Elbers, Lanjouw and Lanjouw 2003).

    log(e^2 / (A - e^2)) = z'alpha + r,    A = 1.05 max(e^2),    B = exp(z'alpha),
    variance = A B / (1 + B) + var(r) / 2 * A B (1 - B) / (1 + B)^3.

z holds the model's prediction x'b, its square, and a selection of the model's own columns.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import expit

from povertymap.estimators.covariates.candidates import Column
from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.families.bootstrap_model import bootstrap_model
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import Fitter, choose_fitter
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.selection import Selection
from povertymap.estimators.selection.base import Regression, Response
from povertymap.inputs.errors import InputError

OF_PREDICTION = ("prediction", "prediction^2")
SMALLEST_SQUARE = 1e-6  # of the mean square: tied households would give log 0
# The index is held at the quantiles this far from each end. Outlying covariates would otherwise
# give a few households a hundred times the usual variance, and so a vast mean welfare.
TAIL = 0.01


def effect_units(design: Design) -> Ints:
    """(n,) the smallest place of each household that has an effect, numbered from 0."""
    sample = design.sample
    if sample.clusters:
        return sample.clusters.of_household
    if sample.nesting.group_effect:
        return sample.group
    return np.unique(sample.area, return_inverse=True)[1]


def household_residuals(total: Floats, unit: Ints) -> Floats:
    """Deviations from each unit's mean, restored to the errors' variance; NaN in a unit of one."""
    count = np.bincount(unit)
    inflation = np.sqrt(count / np.where(count > 1, count - 1, np.nan))
    return (total - (np.bincount(unit, total) / count)[unit]) * inflation[unit]


@dataclass(frozen=True)
class Alpha:
    """Variances relative to the mean one. The index z'alpha stays within `bounds`."""

    names: tuple[str, ...]  # of z, without its intercept
    beta: Floats  # (p,) gives the prediction
    centre: float  # of the prediction
    on_columns: Floats  # (p,) alpha for the design's columns, zero for those left out
    on_prediction: Floats  # (2,)
    bounds: tuple[float, float]
    scatter: float  # var(r)
    level: float = 1.0

    def _relative(self, linear: Floats, prediction: Floats) -> Floats:
        prediction = prediction - self.centre
        index = linear + prediction * (self.on_prediction[0] + self.on_prediction[1] * prediction)
        share = expit(np.clip(index, *self.bounds))
        # The expansion can pass zero where B > 1, which only an outlier's neighbours reach.
        expansion = np.maximum(1 + self.scatter / 2 * (1 - share) * (1 - 2 * share), 0.5)
        return self.level * share * expansion

    def of_sample(self, design: Design) -> Floats:
        return self._relative(design.fitted(self.on_columns), design.fitted(self.beta))

    def of_population(self, design: Design, epoch: int) -> Floats:
        return self._relative(*(design.linear(it, epoch) for it in (self.on_columns, self.beta)))


def fit_alpha(design: Design, scores: Floats, beta: Floats, terms: str | tuple[str, ...]) -> Alpha:
    """`terms` names the columns of z, or the selector that is to choose them."""
    prediction = design.fitted(beta)
    residuals = household_residuals(scores - prediction, effect_units(design))
    seen = ~np.isnan(residuals)
    if seen.sum() < 3 or not residuals[seen].any():
        raise InputError(
            'model.variance = "alpha" needs households that differ within their places. '
            'Use "constant".'
        )
    squares = residuals[seen] ** 2
    squares = np.maximum(squares, SMALLEST_SQUARE * squares.mean())
    response = np.log(squares / (1.05 * squares.max() - squares))

    centre = float(prediction.mean())
    powers = np.column_stack([prediction - centre, (prediction - centre) ** 2])
    names = [*(column.name for column in design.columns), *OF_PREDICTION]
    if isinstance(terms, str):
        z = np.hstack([design.matrix()[:, 1:], powers])[seen]
        forced = np.isin(names, OF_PREDICTION)
        regression = Regression(z, np.ones(len(z)), design.sample.group[seen], forced)
        selection = Selection(terms, regression, [Column(name, "household", ()) for name in names])
        chosen = selection.select(Response(response, np.zeros_like(response))).columns
    else:
        chosen = np.flatnonzero(np.isin(names, terms))
    own, of_powers = chosen[chosen < len(design.columns)], chosen[chosen >= len(design.columns)]
    z = np.hstack([design.only(own).matrix(), powers[:, of_powers - len(design.columns)]])[seen]
    size = np.maximum(np.abs(z).max(axis=0), 1e-300)
    alpha = np.zeros(len(names) + 1)
    alpha[np.append(0, chosen + 1)] = found = linalg.lstsq(z / size, response, 1e-9)[0] / size
    index = z @ found
    low, high = np.quantile(index, [TAIL, 1 - TAIL])
    kept, bounds = tuple(names[j] for j in chosen), (float(low), float(high))
    parts = kept, beta, centre, alpha[:-2], alpha[-2:], bounds, float(np.var(response - index))
    return Alpha(*parts, level=1 / float(Alpha(*parts).of_sample(design).mean()))


class AlphaModel(HouseholdModel):
    """Normal errors with the alpha model's variances, by which the fit weights households."""

    def __init__(
        self, design: Design, scores: Floats, fitter: Fitter, near: "AlphaModel | str"
    ) -> None:
        """`near` is an earlier fit, whose terms are kept, or else the name of a selector."""
        self.design, self._fitter = design, fitter
        terms, start = (near, None) if isinstance(near, str) else (near.alpha.names, near.nested)
        self._equal: NestedFit = fitter(
            design, scores, None, None if isinstance(near, str) else near._equal
        )
        self.alpha: Alpha = fit_alpha(design, scores, self._equal.coefficients, terms)
        self._relative = self.alpha.of_sample(design)
        self.nested = fitter(design, scores, 1 / self._relative, start)
        self._effects = Effects(self.nested, design.sample, design.population.geography)
        self._rows: dict[int, tuple[Floats, Floats]] = {}
        if isinstance(near, str):
            within = design.sample.deviations(scores - design.fitted(self.nested.coefficients))
            evened = scores - within + within / np.sqrt(self._relative)
            self.source = bootstrap_model(design, evened, self.nested)

    def _component(self, shared: Floats, posterior_variance: Floats, epoch: int) -> Component:
        design, epoch = self.design, epoch % self.design.epochs
        if epoch not in self._rows:
            variance = self.nested.residual_variance * self.alpha.of_population(design, epoch)
            linear = design.linear(self.nested.coefficients, epoch)
            self._rows[epoch] = linear, variance + self._effects.unshared_variance
        linear, variance = self._rows[epoch]
        scale = np.sqrt(variance + design.on_rows(posterior_variance))
        return Component(linear + design.on_rows(shared), scale)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        return [self._component(*self._effects.for_subareas(), epoch)]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        shared = self._effects.draw_given_sample(rng)
        return self._component(shared, np.zeros_like(shared), epoch)

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        population, mean, sd = self.source.draw_moments(rng)
        none = np.zeros(len(self.design.population.people))
        even = self.nested.residual_variance + self._effects.unshared_variance
        scale = population.scale * self._component(none, none, -1).scale / np.sqrt(even)
        scores = rng.normal(mean, sd * np.sqrt(self._relative))
        return BootstrapPopulation(replace(population, scale=scale), scores)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return AlphaModel(design, scores, self._fitter, near=self)

    @property
    def parameters(self) -> dict[str, float]:
        return alpha_parameters(self.alpha, self.design)


def alpha_parameters(alpha: Alpha, design: Design) -> dict[str, float]:
    """The alpha model's coefficients by name, for the report."""
    names = [*(column.name for column in design.columns), *OF_PREDICTION]
    values = dict(zip(names, [*alpha.on_columns[1:], *alpha.on_prediction], strict=True))
    return {f"alpha({name})": float(values[name]) for name in alpha.names}


def alpha_family(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    """The nested error model with ELL's alpha model of household variances, fitted to (n,)."""
    return AlphaModel(design, scores, choose_fitter(inputs), inputs.spec.selection)
