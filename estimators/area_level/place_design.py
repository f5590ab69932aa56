"""The candidates of a Fay-Herriot model, a row for each area or each sub-area."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.area_level.model import Solution, Targets, solve
from povertymap.estimators.area_level.sampling_variances import SampledPlaces
from povertymap.estimators.covariates import context
from povertymap.estimators.covariates.candidates import Column, build_candidates
from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints, Population
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.reml import GroupMeans, Nesting
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.results import Term
from povertymap.estimators.selection import Selection
from povertymap.estimators.selection.base import Regression, Response
from povertymap.inputs.errors import InputError, Note


@dataclass(frozen=True)
class PlaceDesign:
    """M places to predict and G sampled ones. Values have an intercept, and are centred."""

    columns: tuple[Column, ...]  # without the intercept
    centre: Floats  # (p,)
    by_place: Floats  # (T, M, p)
    by_group: Floats  # (G, p)
    place_area: Ints  # (M,)
    place_group: Ints  # (M,) UNKNOWN where not sampled
    people: Floats  # (M,)
    nesting: Nesting

    def targets(self, epoch: int) -> Targets:
        return Targets(self.by_place[epoch], self.place_area, self.place_group)

    def only(self, chosen: Ints) -> "PlaceDesign":
        kept = np.concatenate([[0], chosen + 1])
        return replace(
            self,
            columns=tuple(self.columns[j] for j in chosen),
            centre=self.centre[kept],
            by_place=self.by_place.take(kept, axis=2),
            by_group=self.by_group.take(kept, axis=1),
        )

    def select(
        self, name: str, y: Floats, sampling_variance: Floats
    ) -> tuple["PlaceDesign", dict[str, str]]:
        """Select by least squares, weighted by the precisions of a model with no covariates."""
        groups, forced = len(y), np.array([column.forced for column in self.columns], dtype=bool)
        bare = solve(GroupMeans(self.by_group[:, :1], y, sampling_variance), self.nesting).fit
        weight = 1 / (sampling_variance + bare.area_variance + bare.group_variance)
        regression = Regression(
            self.by_group[:, 1:], weight / weight.mean(), np.arange(groups), forced
        )
        selected = Selection(name, regression, self.columns).select(Response(y, np.zeros(groups)))
        chosen, dropped = selected.columns, dict(selected.dropped)
        if name != "none" and len(chosen) + 1 > groups / 2:
            # The lasso's penalty is reckoned from residuals, of which too few would be left.
            names = [self.columns[j].name for j in chosen[~forced[chosen]]]
            dropped |= dict.fromkeys(names, "too many for so few sampled places")
            chosen = chosen[forced[chosen]]
        if len(chosen) + 1 >= groups:
            raise InputError(
                f"The Fay-Herriot model's design is singular: it has as many terms as sampled "
                f"places ({groups:,}). Use fewer covariates in the model and in model.include, "
                'or model.selection = "plugin_lasso".'
            )
        return self.only(chosen), dropped

    def terms(self, solution: Solution) -> tuple[Term, ...]:
        uncentre = np.eye(len(self.centre))
        uncentre[0] -= self.centre
        values = uncentre @ solution.fit.coefficients
        errors = np.linalg.norm(uncentre @ solution.whitening, axis=1)
        slack, last = 1e-6 * np.abs(self.by_group).max(axis=0), self.by_place[-1]
        low, high = self.by_group.min(axis=0) - slack, self.by_group.max(axis=0) + slack
        outside = self.people @ ((last < low) | (last > high)) / self.people.sum()
        return Term("(Intercept)", "intercept", float(values[0]), float(errors[0])), *(
            Term(column.name, column.level, float(values[j]), float(errors[j]), float(outside[j]))
            for j, column in enumerate(self.columns, start=1)
        )


def by_area(inputs: EstimationInputs) -> tuple[PlaceDesign, SampledPlaces, tuple[Note, ...]]:
    """The (A, p) candidates of Fay and Herriot's model, the sampled areas, and any notes."""
    population, axis = inputs.population, inputs.axis
    columns, values, notes = _candidates(inputs, area_means=False)
    if inputs.spec.selection != "none":
        columns, values = _with_optional_regions(columns, values, population.geography)
    columns = [replace(c, level="region" if c.level == "region" else "area") for c in columns]
    rows = np.flatnonzero(inputs.survey.area != UNKNOWN)
    sampled, place = np.unique(inputs.survey.area[rows], return_inverse=True)
    group = np.full(axis.areas, UNKNOWN)
    group[sampled] = np.arange(len(sampled))
    means = np.stack([_area_means(population, epoch) for epoch in values])
    nesting = Nesting(sampled, axis.areas, group_effect=False)
    places = (np.arange(axis.areas), group, axis.area_people)
    design = _centred(columns, means, means[0, sampled], places, nesting)
    return design, SampledPlaces(inputs, rows, place), notes


def by_subarea(inputs: EstimationInputs) -> tuple[PlaceDesign, SampledPlaces, tuple[Note, ...]]:
    """A cluster whose sub-area is unknown stands as one, with its area's mean covariates."""
    population, geography = inputs.population, inputs.population.geography
    columns, values, notes = _candidates(inputs, "area_means" in inputs.spec.context)
    sample = Sample.of(inputs.survey, geography, inputs.spec.effects)
    known = sample.group_subarea != UNKNOWN
    group = np.full(len(geography.subareas), UNKNOWN)
    group[sample.group_subarea[known]] = np.flatnonzero(known)
    by_group = _area_means(population, values[0])[sample.nesting.group_area]
    by_group[known] = values[0, sample.group_subarea[known]]
    places = (geography.subarea_area, group, population.people)
    design = _centred(columns, values, by_group, places, sample.nesting)
    return design, SampledPlaces(inputs, sample.rows, sample.group), notes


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
    return context.mean_within(geography.subarea_area, population.people, areas) @ values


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


def _centred(
    columns: list[Column],
    by_place: Floats,
    by_group: Floats,
    places: tuple[Ints, Ints, Floats],
    nesting: Nesting,
) -> PlaceDesign:
    # Averaging leaves rounding error in a constant column, which centring would magnify.
    constant = np.ptp(by_group, axis=0) <= 1e-10 * np.abs(by_group).max(axis=0)
    centre = by_group.mean(axis=0)
    return PlaceDesign(
        tuple(columns),
        np.insert(centre, 0, 0.0),
        np.insert(by_place - centre, 0, 1.0, axis=2),
        np.insert(np.where(constant, 0, by_group - centre), 0, 1.0, axis=1),
        *places,
        nesting,
    )
