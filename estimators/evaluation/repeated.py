"""Rerun each method, selection included, on survey after survey from one census."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial

import numpy as np

from povertymap.estimators.by_group import weighted_means
from povertymap.estimators.data import Flags, Floats, Geography, Population, Survey
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.evaluation.scores import Trials
from povertymap.estimators.evaluation.surveys import KnownCensus, SurveyDesign, draw_survey
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.results import Estimates
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import Mapper, Progress, serial_map, silent, with_progress

# By method: which areas were sampled, and the areas' estimates by indicator.
Outcome = dict[str, tuple[Flags, dict[str, Estimates]]]


def true_values(indicator: Indicator, census: KnownCensus, geography: Geography) -> Floats:
    """(A,) NaN where the census has nobody."""
    area, areas = geography.subarea_area[census.subarea], len(geography.areas)
    if isinstance(indicator, Average):
        values = indicator.of(census.welfare, indicator.line[area])
        return weighted_means(area, areas, census.size, values)
    order = np.argsort(area, kind="stable")
    members = np.split(order, np.searchsorted(area[order], np.arange(1, areas)))
    return np.array(
        [
            indicator.of(census.welfare[rows], census.size[rows], line) if len(rows) else np.nan
            for rows, line in zip(members, indicator.line, strict=True)
        ]
    )


def _rerun(
    population: Population, methods: Mapping[str, ModelSettings], numbered: tuple[int, Survey]
) -> Outcome:
    number, survey = numbered
    outcome: Outcome = {}
    for name, settings in methods.items():
        # A fresh seed each time, or one bootstrap's luck would count in every survey.
        reseeded = settings.model_copy(update={"seed": settings.seed + number})
        try:
            result = estimate(survey, population, reseeded)
        except InputError as error:
            raise InputError(f"{name}, on drawn survey {number + 1}: {error}") from None
        areas = {key: found.levels["area"] for key, found in result.indicators.items()}
        outcome[name] = (result.sizes["area"].households > 0, areas)
    return outcome


def stack(estimates: Sequence[Estimates]) -> Estimates:
    """K sets of (A,) estimates as one of (K, A)."""
    columns = (field.name for field in fields(Estimates))
    return Estimates(*(np.array([getattr(each, name) for each in estimates]) for name in columns))


def evaluate(
    census: KnownCensus,
    population: Population,
    template: Survey,
    design: SurveyDesign,
    methods: Mapping[str, ModelSettings],
    *,
    surveys: int,
    seed: int,
    mapper: Mapper = serial_map,
    progress: Progress = silent,
) -> dict[tuple[str, str], Trials]:
    """Trials by method and indicator. Every method sees the same surveys."""
    geography = population.geography
    indicators = {
        indicator.name: indicator
        for settings in methods.values()
        for indicator in build_inputs(template, population, settings).indicators
    }
    truths = {name: true_values(each, census, geography) for name, each in indicators.items()}
    streams = np.random.default_rng(seed).spawn(surveys)
    drawn = [draw_survey(census, geography, design, template, rng) for rng in streams]

    progress("Surveys", 0, surveys)
    rerun = partial(_rerun, population, methods)
    outcomes = list(with_progress(mapper, "Surveys", progress)(rerun, list(enumerate(drawn))))
    return {
        (method, indicator): Trials(
            stack([outcome[method][1][indicator] for outcome in outcomes]),
            np.array([outcome[method][0] for outcome in outcomes]),
            np.tile(truths[indicator], (surveys, 1)),
        )
        for method in methods
        for indicator in outcomes[0][method][1]
    }
