"""The cells of a Fay-Herriot model, with their candidates and their random effects."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.area_level.engine.covariance import Covariance
from povertymap.estimators.area_level.engine.effects import Effect
from povertymap.estimators.area_level.engine.fitting import solve
from povertymap.estimators.area_level.engine.solution import Problem, Solution
from povertymap.estimators.area_level.expectation_propagation import Sites
from povertymap.estimators.area_level.sampling_variances import Sampled, SampledPlaces, TabledAreas
from povertymap.estimators.by_group import mean_matrix
from povertymap.estimators.covariates.candidates import Column, build_candidates
from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints, Population
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.results import Term
from povertymap.estimators.selection import Selection
from povertymap.estimators.selection.base import Regression, Response
from povertymap.inputs.errors import InputError, Note


@dataclass(frozen=True)
class Cells:
    """C cells, of which the first M are the places to predict and G have a direct estimate.

    The others are clusters whose sub-area is unknown, or areas in other periods.
    """

    columns: tuple[Column, ...]
    values: Floats  # (T, C, k)
    area: Ints  # (C,)
    people: Floats  # (M,)
    seen: Ints  # (G,)
    sampled: Sampled
    effects: tuple[Effect, ...]
    notes: tuple[Note, ...]
    variances: Floats | None = None  # (C, k) of the values, if some are measured with error

    def select(self, name: str, sites: Sites, has_intercept: bool) -> "PlaceDesign":
        """Select by least squares, weighted by the precisions of a model with no covariates."""
        groups, forced = len(self.seen), np.array([it.forced for it in self.columns], dtype=bool)
        independent = Covariance((Effect("area"),), groups, np.arange(groups))
        sampling_variance, ones = 1 / sites.precision, np.ones((groups, 1))
        null = solve(Problem(independent, ones, sites.value, sampling_variance, np.zeros(groups)))
        weight, x = 1 / (sampling_variance + null.fit.parameters[0]), self.values[0, self.seen]
        # Averaging leaves rounding error in a constant column, which centring would magnify.
        varies = np.ptp(x, axis=0) > 1e-10 * np.abs(x).max(axis=0)
        centred = (x - x.mean(axis=0)) * varies
        regression = Regression(centred, weight / weight.mean(), np.arange(groups), forced)
        response = Response(sites.value, np.zeros(groups))
        selected = Selection(name, regression, self.columns).select(response)
        chosen, dropped = selected.columns, dict(selected.dropped)
        if name != "none" and len(chosen) + 1 > groups / 2:
            # The lasso's penalty is reckoned from residuals, of which too few would be left.
            names = [self.columns[j].name for j in chosen[~forced[chosen]]]
            dropped |= dict.fromkeys(names, "too many for so few sampled places")
            chosen = chosen[forced[chosen]]
        if len(chosen) + has_intercept >= groups:
            raise InputError(
                f"The Fay-Herriot model's design is singular: it has as many terms as sampled "
                f"places ({groups:,}). Use fewer covariates in the model and in model.include, "
                'or model.selection = "plugin_lasso".'
            )
        if not (has_intercept or len(chosen)):
            raise InputError("With model.intercept = false, the model needs a covariate.")
        return PlaceDesign.of(self, chosen, dropped, has_intercept)


@dataclass(frozen=True)
class PlaceDesign:
    """The p selected terms. With an intercept, which comes first, the others are centred."""

    columns: tuple[Column, ...]  # without the intercept
    dropped: dict[str, str]
    centre: Floats  # (p,)
    x: Floats  # (T, C, p)
    variances: Floats | None  # (C, p)

    @classmethod
    def of(
        cls, cells: Cells, chosen: Ints, dropped: dict[str, str], has_intercept: bool
    ) -> "PlaceDesign":
        x, first = cells.values.take(chosen, axis=2), [0] * has_intercept
        centre = x[0, cells.seen].mean(axis=0) * has_intercept
        error_variances = None if cells.variances is None else cells.variances[:, chosen]
        return cls(
            tuple(cells.columns[j] for j in chosen),
            dropped,
            np.insert(centre, first, 0.0),
            np.insert(x - centre, first, 1.0, axis=2),
            np.insert(error_variances, first, 0.0, axis=1)
            if error_variances is not None and error_variances.any()
            else None,
        )

    def terms(self, solution: Solution, people: Floats) -> tuple[Term, ...]:
        uncentre, first = np.eye(len(self.centre)), len(self.centre) - len(self.columns)
        uncentre[0] -= self.centre
        values = uncentre @ solution.fit.coefficients
        errors = np.linalg.norm(uncentre @ solution.whitening, axis=1)
        seen, last = solution.problem.x, self.x[-1, : len(people)]
        slack = 1e-6 * np.abs(seen).max(axis=0)
        low, high = seen.min(axis=0) - slack, seen.max(axis=0) + slack
        outside = people @ ((last < low) | (last > high)) / people.sum()
        intercept = Term("(Intercept)", "intercept", float(values[0]), float(errors[0]))
        return (intercept,) * first + tuple(
            Term(column.name, column.level, float(values[j]), float(errors[j]), float(outside[j]))
            for j, column in enumerate(self.columns, start=first)
        )


def by_area(inputs: EstimationInputs) -> Cells:
    """Fay and Herriot's model: a cell for each area, with an independent effect."""
    population, axis = inputs.population, inputs.axis
    columns, values, notes = _candidates(inputs, area_means=False)
    if inputs.spec.selection != "none":
        columns, values = _with_optional_regions(columns, values, population.geography)
    columns = [replace(c, level="region" if c.level == "region" else "area") for c in columns]
    rows = np.flatnonzero(inputs.survey.area != UNKNOWN)
    seen, place = np.unique(inputs.survey.area[rows], return_inverse=True)
    sampled = TabledAreas(inputs) if inputs.survey.table else SampledPlaces(inputs, rows, place)
    means = np.stack([_area_means(population, epoch) for epoch in values])
    places = (np.arange(axis.areas), axis.area_people, seen, sampled)
    cells = Cells(tuple(columns), means, *places, (Effect("area"),), notes)
    return _with_errors(cells, population) if population.covariate_variances else cells


def by_subarea(inputs: EstimationInputs) -> Cells:
    """A cluster whose sub-area is unknown stands as one, with its area's mean covariates."""
    population, geography = inputs.population, inputs.population.geography
    columns, values, notes = _candidates(inputs, "area_means" in inputs.spec.context)
    sample = Sample.of(inputs.survey, geography, inputs.spec.effects)
    nesting, seen = sample.nesting, sample.group_subarea.copy()
    unknown = seen == UNKNOWN
    seen[unknown] = len(geography.subareas) + np.arange(unknown.sum())
    extra = _area_means(population, values[0])[nesting.group_area[unknown]]
    values = np.concatenate([values, np.broadcast_to(extra, (len(values), *extra.shape))], axis=1)
    area = np.append(geography.subarea_area, nesting.group_area[unknown])
    effects = (Effect("area", area),) * nesting.area_effect
    effects += (Effect("subarea"),) * nesting.group_effect
    sampled = SampledPlaces(inputs, sample.rows, sample.group)
    return Cells(tuple(columns), values, area, population.people, seen, sampled, effects, notes)


def _with_errors(cells: Cells, population: Population) -> Cells:
    """A covariate with error is always in the model, and nothing derived from it is."""
    error_variances = population.covariate_variances
    kept = [
        j
        for j, c in enumerate(cells.columns)
        if c.given or not error_variances.keys() & set(c.origins)
    ]
    columns = [replace(c, forced=c.forced or c.name in error_variances) for c in cells.columns]
    variances = np.zeros(cells.values.shape[1:])
    for j, column in enumerate(columns):
        if column.name in error_variances:
            variances[:, j] = error_variances[column.name]
    return replace(
        cells,
        columns=tuple(columns[j] for j in kept),
        values=cells.values[:, :, kept],
        variances=variances[:, kept],
    )


def _with_optional_regions(
    columns: list[Column], values: Floats, geography: Geography
) -> tuple[list[Column], Floats]:
    """A dummy for each region, to be selected like any covariate, in place of forced contrasts.

    Among a few hundred areas, forced region terms leave too little for any covariate to pass.
    """
    contrasts = sum(column.level == "region" for column in columns)
    if not contrasts:
        return columns, values
    names = geography.regions.names
    member = geography.subarea_region[:, None] == np.arange(len(names))
    dummies = np.broadcast_to(member, (len(values), *member.shape))
    regions = [Column(f"region({name})", "region", ()) for name in names]
    values = np.concatenate([dummies, values[:, :, contrasts:]], axis=2)
    return [*regions, *columns[contrasts:]], values


def _area_means(population: Population, values: Floats) -> Floats:
    geography = population.geography
    areas = len(geography.areas)
    return mean_matrix(geography.subarea_area, areas, population.people) @ values


def _candidates(
    inputs: EstimationInputs, area_means: bool
) -> tuple[list[Column], Floats, tuple[Note, ...]]:
    """Columns by sub-area. Those of a census are its means over people."""
    population, spec = inputs.population, inputs.spec
    kinds = tuple(kind for kind in spec.context if kind != "area_means")
    found = build_candidates(replace(inputs, spec=replace(spec, context=kinds)))
    columns, values = list(found.columns), found.by_subarea
    if (census := population.census) and found.census_columns:
        means = census.covariate_means(census.people, values.shape[1])[:, found.census_columns]
        values = np.concatenate([values, np.broadcast_to(means, (len(values), *means.shape))], 2)
        columns = [replace(c, level="subarea") if c.level == "household" else c for c in columns]
    if area_means and population.geography.has_subareas:
        local = [
            j
            for j, column in enumerate(columns)
            if column.level == "subarea" and not column.name.startswith("neighbours(")
        ]
        means = np.stack([_area_means(population, epoch[:, local]) for epoch in values])
        values = np.concatenate([values, means[:, population.geography.subarea_area]], axis=2)
        columns += [
            Column(f"area_mean({columns[j].name})", "area", columns[j].origins) for j in local
        ]
    return columns, values, found.notes
