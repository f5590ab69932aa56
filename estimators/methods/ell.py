"""Elbers, Lanjouw and Lanjouw (2003): effects are drawn afresh, whatever an area's sample says."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.distributions.base import NORMAL, Component, Distribution
from povertymap.estimators.distributions.tabulated import Tabulated, blend
from povertymap.estimators.families.alpha import (
    Alpha,
    alpha_parameters,
    effect_units,
    fit_alpha,
    household_residuals,
)
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.fitters import Fitter, choose_fitter
from povertymap.estimators.mixed_model.least_squares import least_squares
from povertymap.estimators.mixed_model.reml import NestedFit, Nesting
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.inputs.errors import InputError, Note

MOST_RESAMPLES = 100
VARIANCE_LEVELS = 9  # at which effect plus error is tabulated, under the alpha model


class EllFit:
    """Coefficients, and the effect's and the error's distributions, each with its variance."""

    def __init__(
        self,
        design: Design,
        scores: Floats,
        fitter: Fitter,
        empirical: bool,
        alpha_terms: str | tuple[str, ...] | None,
    ) -> None:
        self.nested: NestedFit = fitter(design, scores, None, None)
        self.alpha: Alpha | None = None
        relative = np.ones_like(scores)
        if alpha_terms is not None:
            self.alpha = fit_alpha(design, scores, self.nested.coefficients, alpha_terms)
            relative = self.alpha.of_sample(design)
            self.nested = fitter(design, scores, 1 / relative, None)
        self.effect_variance = self.nested.area_variance + self.nested.group_variance
        self.effect: Distribution = NORMAL
        self.error: Distribution = NORMAL
        if empirical:
            total, unit = scores - design.fitted(self.nested.coefficients), effect_units(design)
            errors = household_residuals(total, unit) / np.sqrt(relative)
            self.effect = Tabulated.of_values(np.bincount(unit, total) / np.bincount(unit))
            self.error = Tabulated.of_values(errors[~np.isnan(errors)])

    def error_variance(self, design: Design, epoch: int) -> Floats | float:
        relative = self.alpha.of_population(design, epoch) if self.alpha else 1
        return self.nested.residual_variance * relative

    def both(self, error_variance: float) -> Distribution:
        """The distribution of effect plus error."""
        share = self.effect_variance / (self.effect_variance + error_variance)
        if self.error is NORMAL or share < 1e-4:
            return self.error
        return blend(self.error, self.effect, min(share, 1 - 1e-4))


class TraditionalEll:
    def __init__(self, inputs: EstimationInputs, design: Design, scores: Floats) -> None:
        spec = inputs.spec
        self._design, self._scores, self._coefficients = design, scores, spec.coefficients
        self._fitter = least_squares if spec.fit == "moments" else choose_fitter(inputs)
        self._empirical = spec.residuals == "empirical"
        terms = spec.selection if spec.variance == "alpha" else None
        self._fit = fit = EllFit(design, scores, self._fitter, self._empirical, terms)
        self.nested = fit.nested
        self.parameters: Mapping[str, float] = (
            alpha_parameters(fit.alpha, design) if fit.alpha else {}
        )
        self.notes: tuple[Note, ...] = ()
        if spec.effects == "subarea":
            message = (
                "ELL with cluster effects assumes that covariates explain every difference between "
                "areas. Where they do not, its errors are far too small (Das and Chambers 2017). "
                'Compare with model.effects = "area".'
            )
            self.notes = (Note("model", message),)

    def predictive(self, epoch: int) -> Iterable[Component]:
        """The mean over endless censuses. Rows between two levels of variance mix the two."""
        fit, design = self._fit, self._design
        linear = design.linear(fit.nested.coefficients, epoch)
        variance = fit.error_variance(design, epoch)
        scale, sd = np.sqrt(variance + fit.effect_variance), np.sqrt(variance)
        if not self._empirical or np.ptp(sd) < 1e-9 * np.max(sd):
            yield Component(linear, scale, fit.both(float(np.mean(variance))))
            return
        levels, step = np.linspace(np.min(sd), np.max(sd), VARIANCE_LEVELS, retstep=True)
        for level in levels:
            weight = np.maximum(1 - np.abs(sd - level) / step, 0)
            yield Component(linear, scale, fit.both(level**2), weight)

    def _draw(self, fit: EllFit, beta: Floats, rng: np.random.Generator, epoch: int) -> Component:
        design, geography = self._design, self._design.population.geography
        linear, variance = design.linear(beta, epoch), fit.error_variance(design, epoch)
        if design.sample.nesting.area_effect:
            effects = fit.effect.draw(rng, len(geography.areas))[geography.subarea_area]
        elif geography.has_subareas:
            effects = fit.effect.draw(rng, len(geography.subareas))
        else:  # the population's clusters are unknown, and each area has many
            distribution = fit.both(float(np.mean(variance)))
            return Component(linear, np.sqrt(variance + fit.effect_variance), distribution)
        shared = design.on_rows(np.sqrt(fit.effect_variance) * effects)
        return Component(linear + shared, np.sqrt(variance), fit.error)

    def realisation(self, rng: np.random.Generator, epoch: int) -> Component:
        return self._draw(self._fit, self.nested.coefficients, rng, epoch)

    def realisation_with_parameters(self, rng: np.random.Generator) -> Component:
        fit = self._resampled(rng) if self._coefficients == "bootstrap" else self._fit
        beta = fit.nested.coefficients
        if self._coefficients == "drawn":
            beta = beta + fit.nested.coefficient_error(rng.standard_normal(len(beta)))
        return self._draw(fit, beta, rng, -1)

    def _resampled(self, rng: np.random.Generator) -> EllFit:
        terms = self._fit.alpha.names if self._fit.alpha else None
        for _ in range(MOST_RESAMPLES):
            design, rows = resample(self._design, rng)
            if _has_full_rank(design):
                return EllFit(design, self._scores[rows], self._fitter, self._empirical, terms)
        raise InputError(
            f'With model.coefficients = "bootstrap", {MOST_RESAMPLES} resamples in a row had a '
            "singular design: some covariates vary in only a few clusters. Leave those out with "
            'model.exclude, or use "drawn".'
        )


def resample(design: Design, rng: np.random.Generator) -> tuple[Design, Ints]:
    """Draw the places that carry the effect, with replacement within regions; and their rows."""
    sample, unit = design.sample, effect_units(design)
    starts = np.searchsorted(unit, np.arange(unit[-1] + 2))
    region = design.population.geography.area_region[sample.area[starts[:-1]]]
    order, sizes = np.argsort(region, kind="stable"), np.bincount(region)
    drawn = np.sort(order[(np.cumsum(sizes) - sizes)[region] + rng.integers(sizes[region])])
    counts = np.diff(starts)[drawn]
    new_unit = np.repeat(np.arange(len(drawn)), counts)
    rows = np.arange(len(new_unit)) + (starts[drawn] - np.cumsum(counts) + counts)[new_unit]

    first = np.append(True, (np.diff(new_unit) != 0) | (np.diff(sample.group[rows]) != 0))
    groups, old = sample.group[rows][first], sample.nesting
    nesting = Nesting(new_unit[first], len(drawn), old.area_effect, old.group_effect)
    redrawn = Sample(sample.rows[rows], np.cumsum(first) - 1, sample.group_subarea[groups], nesting)
    columns = {"by_group": design.by_group[groups], "by_household": design.by_household[rows]}
    return replace(design, sample=redrawn, **columns), rows


def _has_full_rank(design: Design) -> bool:
    data = design.group_means(np.zeros(len(design.sample.rows)))
    assert data.within is not None
    xx = data.x.T @ (data.x / data.sampling_variance[:, None]) + data.within.xx
    size = np.sqrt(np.diag(xx))
    return bool(size.all() and np.linalg.eigvalsh(xx / np.outer(size, size))[0] > 1e-11)
