"""The model of one indicator's direct estimates: its fit, predictions, errors and replicates."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from povertymap.estimators.area_level.engine.covariance import Covariance
from povertymap.estimators.area_level.engine.fitting import adjusted
from povertymap.estimators.area_level.engine.solution import Problem, Solution
from povertymap.estimators.area_level.links import RATE_LINKS, BinomialLink, Identity, Logit
from povertymap.estimators.area_level.place_design import Cells
from povertymap.estimators.by_group import weighted_means
from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs, Replicate
from povertymap.estimators.results import FittedSample, ModelSummary
from povertymap.inputs.errors import InputError, examples

# Estimating the variances and correlations adds about 10 / areas to the MSE. From this many direct
# estimates on, replicates keep them, and so need not factorise a large matrix again.
MANY = 1500


class PlaceModel:
    """link(true value) = x'b + effects, observed with a sampling variance that is taken as known.

    With one independent effect u, the EBLUP is x'b + gamma (direct - x'b), where
    gamma = var(u) / (var(u) + sampling variance) (Fay and Herriot 1979).
    """

    def __init__(self, inputs: EstimationInputs, i: int, cells: Cells) -> None:
        spec, indicator, axis = inputs.spec, inputs.indicators[i], inputs.axis
        self.name, self.adds_up = indicator.name, isinstance(indicator, Average)
        self.is_rate, self.axis, self.people = indicator.is_rate, axis, cells.people
        self.link = RATE_LINKS[spec.transform] if self.is_rate and self.adds_up else Identity()
        self.observed = seen = cells.sampled.observe(i, isinstance(self.link, BinomialLink))
        if not np.isfinite(seen.direct).all():
            names, lacking = inputs.population.geography.areas.names, ~np.isfinite(seen.direct)
            areas = examples(names[a] for a in cells.area[cells.seen][lacking] if a < axis.areas)
            raise InputError(
                f"The Fay-Herriot model needs a direct estimate of {self.name!r} in every sampled "
                f'area, and there is none in {areas}. Use model.method = "eb" for it.'
            )
        sites = self.link.sites(seen.direct, seen.sampling_variance)
        self.design = design = cells.select(spec.selection, sites, spec.intercept)
        self.candidates, self._area = cells.columns, cells.area
        finite = np.broadcast_to(seen.finite, len(cells.area))
        # A small area's true rate can be 0, which has no logit, so it scatters about the model's.
        is_logit = isinstance(self.link, Logit)
        self.binomial_variance = finite[: len(cells.people)] * is_logit
        self._finite = finite * (not is_logit)
        self._is_smoothed = spec.sampling_variance == "smoothed"
        known = self._finite * self._is_smoothed
        covariance = Covariance(cells.effects, len(cells.area), cells.seen)
        data = (design.x[0, cells.seen], seen.direct, seen.sampling_variance, known)
        self._problem = Problem(covariance, *data, spec.fit, None, design.variances)
        self._region, self._weight = cells.sampled.region, cells.sampled.weight
        self._aggregate_direct = inputs.direct.estimate[i, axis.areas :]
        self.aggregate_se = inputs.direct.se[i, axis.areas :]
        self.of_areas = spec.method != "subarea_fay_herriot" or not self.adds_up
        # Where an area is not divided, it holds many clusters, and their effects average out.
        self._unshared = not (self.of_areas or inputs.population.geography.has_subareas)
        # A table's own variances on its own scale: errors are then the published formulas' own.
        is_as_given = isinstance(self.link, Identity) and not self._is_smoothed
        self.is_textbook = is_as_given and inputs.survey.table is not None
        self.has_formula = self.of_areas and len(cells.effects) == 1
        is_usual = spec.method == "fay_herriot" and spec.benchmarks_replicates and spec.bootstrap
        self._in_full = self.has_formula and bool(inputs.survey.table or not is_usual)
        self._plugs_in = self.is_textbook and not (self.has_formula or spec.benchmarks_replicates)

    @cached_property
    def solution(self) -> Solution:
        return self.link.fit(self._problem)

    @cached_property
    def adjusted_fit(self) -> Solution:
        """The fit that intervals and replicates rest on.

        Its effects have larger variances, and its sampling variances are the smoothed ones.
        """
        problem = replace(
            self._problem, sampling_variance=self.observed.smoothed, known=self._finite
        )
        near = self.solution
        near = near if self._is_smoothed else self.link.fit(problem, near.fit)
        return adjusted(near, in_full=self._in_full)

    def by_place(self, solution: Solution, x: Floats) -> Floats:
        """(M,) from the (C, p) covariates of one epoch."""
        posterior, places = solution.posterior(x), slice(len(self.people))
        # That a population is finite spreads its rate, but does not move it towards a half.
        variance = posterior.variance - solution.marginal.unresolved * solution.problem.known
        return self.link.mean(posterior.mean[places], variance[places])

    def _gather(self, by_place: Floats, aggregates: Floats) -> Floats:
        """(P,) What does not add up over areas takes `aggregates` for regions and the nation."""
        axis = self.axis
        totals = np.bincount(self._area[: len(by_place)], self.people * by_place, axis.areas)
        by_area = totals / axis.area_people
        values = axis.aggregate(np.clip(by_area, 0, 1) if self.is_rate else by_area)
        if not self.adds_up:
            values[axis.areas :] = np.where(np.isnan(aggregates), values[axis.areas :], aggregates)
        return values

    def _predict(self, solution: Solution, x: Floats, aggregates: Floats) -> Floats:
        return np.stack([self._gather(self.by_place(solution, epoch), aggregates) for epoch in x])

    @cached_property
    def estimate(self) -> Floats:
        """(T, P) before benchmarking, for each epoch of covariates."""
        return self._predict(self.solution, self.design.x, self._aggregate_direct)

    def replicate(self, rng: np.random.Generator) -> Replicate:
        """Draw true values and direct estimates from the fit, then refit and predict."""
        source, problem = self.solution if self._plugs_in else self.adjusted_fit, self._problem
        seen, x, places = problem.covariance.seen, self.design.x, slice(len(self.people))
        drawn = source.marginal.draw(rng)
        effects = sum(drawn) + np.sqrt(source.problem.known) * rng.standard_normal(x.shape[1])
        linear = x @ self.solution.fit.coefficients + effects
        truth = self.link.back(linear[-1, places])
        if self.binomial_variance.any():
            truth = self.link.observe(
                linear[-1, places], np.maximum(self.binomial_variance, 1e-12), rng
            )
        if self._unshared and problem.covariance.effects[-1].name == "subarea":
            variance = np.full(len(truth), source.marginal.variances[-1])
            truth = self.link.mean((linear[-1] - drawn[-1])[places], variance)

        sampling_variance = problem.sampling_variance if self._plugs_in else self.observed.smoothed
        direct = self.link.observe(linear[0, seen], sampling_variance, rng)
        if self.design.variances is not None:
            x = x + np.sqrt(self.design.variances) * rng.standard_normal(x.shape[1:])
        again = replace(problem, x=x[0, seen], y=direct)
        if problem.covariance.correlated and len(seen) >= MANY and self.design.variances is None:
            refit = self.link.predict(again, self.solution)
        else:
            refit = self.link.fit(again, source.fit)
        normal = rng.standard_normal(len(self.aggregate_se))
        aggregates = self._aggregate_direct + self.aggregate_se * normal
        return Replicate(
            self._predict(refit, x, aggregates),
            self._gather(truth, np.where(np.isnan(aggregates), np.nan, self._aggregate_direct)),
            weighted_means(self._region, self.axis.regions, self._weight, direct),
            refit.fit.converged,
        )

    def summary(self) -> ModelSummary:
        solution, design = self.solution, self.design
        marginal, covariance = solution.marginal, solution.problem.covariance
        names = [effect.name for effect in covariance.effects]
        predicted = (
            marginal.variances[:, None] * marginal.derivatives(solution.solved)[: len(names)]
        )
        # Diagnostics are of this round's places alone.
        own = self._weight > 0
        area, area_effects = self._area[covariance.seen][own], np.full(self.axis.areas, np.nan)
        area_effects[area] = predicted[0][own] if names[0] == "area" else 0
        problem, second = solution.problem, predicted[-1][own] * (names[-1] != "area")
        sample = FittedSample(
            response=problem.y[own],
            design=problem.x[own] + design.centre,
            area=area,
            group=np.arange(own.sum()),
            area_effects=area_effects,
            group_effects=second,
            sampling_variance=problem.sampling_variance[own],
        )
        variances = dict(zip(names, marginal.variances.tolist(), strict=True))
        for k, precision in covariance.correlated.items():
            variances[names[k]] *= 1 - precision.is_stationary * marginal.rho[k] ** 2
        return ModelSummary(
            terms=design.terms(solution, self.people),
            variances=variances,
            parameters={it.name: marginal.rho[k] for k, it in covariance.correlated.items()},
            candidates=len(self.candidates),
            dropped=design.dropped,
            converged=solution.fit.converged,
            sample=sample,
        )
