"""What the survey cannot support: refusals and warnings that need no fitted model."""

from collections.abc import Iterator

import numpy as np

from povertymap.estimators.benchmark import usable
from povertymap.estimators.candidates import check_names
from povertymap.estimators.comparability import census_notes
from povertymap.estimators.data import UNKNOWN, Flags, Places
from povertymap.estimators.indicators import Average
from povertymap.estimators.problem import Problem
from povertymap.estimators.sample import Sample
from povertymap.estimators.transforms.plain import require_positive
from povertymap.inputs.errors import InputError, Note, examples

HEAVY_TIE = 0.05
FEW_AREAS = 10
FEW_REPLICATES = 50


def scrutinise(problem: Problem) -> list[Note]:
    check_names(problem)
    notes = [*_design_notes(problem), *_region_notes(problem)]
    if problem.plan.method != "direct":
        _require_a_sample_to_model(problem)
        notes += [*_model_notes(problem), *census_notes(problem.survey, problem.population)]
    return notes


def _named(places: Places, which: Flags) -> str:
    return examples([places.names[j] for j in np.flatnonzero(which)], most=10)


def _require_a_sample_to_model(problem: Problem) -> None:
    survey, plan = problem.survey, problem.plan
    located = survey.area != UNKNOWN
    if len(np.unique(survey.area[located])) < 2:
        raise InputError(
            "The survey's households are linked to fewer than two areas, so no model of how areas "
            'differ can be fitted. Check the round\'s links, or use model.method = "direct".'
        )
    if np.ptp(survey.welfare[located]) == 0:
        raise InputError("Every household has the same welfare. Check the round's welfare column.")
    if plan.transform == "log":
        require_positive(survey.welfare)
    sample = Sample.of(survey, problem.population.geography, plan.effects)
    by_household = "fay_herriot" not in plan.method
    if by_household and plan.effects != "area" and sample.groups == len(sample.rows):
        raise InputError(
            f'model.effects = "{plan.effects}" needs sub-areas or clusters with more than one '
            'household. Give the round a subarea or cluster column, or use effects = "area".'
        )
    if by_household and plan.variance == "random" and not sample.shows_spread:
        raise InputError(
            'model.variance = "random" needs more sub-areas or clusters with several households. '
            'Give the round a subarea or cluster column, or use variance = "constant".'
        )
    if plan.method.startswith("ell") and np.bincount(sample.area).max() == 1:
        raise InputError(
            f'model.method = "{plan.method}" needs areas with more than one surveyed household, '
            "to tell their errors from their area's. Use another method."
        )


def _design_notes(problem: Problem) -> Iterator[Note]:
    survey, direct = problem.survey, problem.direct
    stratum_of_cluster = survey.stratum[np.unique(survey.cluster, return_index=True)[1]]
    if lonely := int((np.bincount(stratum_of_cluster) == 1).sum()):
        yield Note(
            "design",
            f"Strata with a single cluster: {lonely:,}. Each such cluster is measured against the "
            "mean of the place being estimated, which overstates direct standard errors a little.",
        )
    areas = problem.population.geography.areas
    if (single := direct.clusters[: len(areas)] == 1).any():
        yield Note(
            "design",
            f"Areas whose sample is a single cluster or household: {single.sum():,} "
            f"({_named(areas, single)}). Their direct estimates have no standard error.",
            "info",
        )


def _region_notes(problem: Problem) -> Iterator[Note]:
    if problem.plan.method == "direct":
        return
    regions, rows = problem.population.geography.regions, problem.axis.levels["region"]
    unsampled = problem.direct.households[rows] == 0
    if unsampled.any():
        yield Note(
            "benchmark",
            f"No sample in the regions {_named(regions, unsampled)}. Their estimates come from "
            "covariates alone and are not benchmarked.",
        )
    if problem.plan.benchmark == "none":
        return
    for indicator, direct in zip(problem.indicators, problem.direct.estimate, strict=True):
        extreme = ~usable(indicator, direct[rows]) & ~unsampled
        if isinstance(indicator, Average) and indicator.is_headcount and extreme.any():
            yield Note(
                "benchmark",
                f"The sample has no poor household, or only poor ones, in the regions "
                f"{_named(regions, extreme)} ({indicator.name}). That does not show a rate of "
                "exactly 0 or 1, so their poverty measures are the model's, not benchmarked.",
            )
    if others := [i.name for i in problem.indicators if not isinstance(i, Average)]:
        message = f"Not benchmarked, since they do not add up over people: {examples(others, 12)}."
        yield Note("benchmark", message, "info")


def _model_notes(problem: Problem) -> Iterator[Note]:
    survey, plan = problem.survey, problem.plan
    tie = np.unique(survey.welfare, return_counts=True)[1].max() / len(survey.welfare)
    if not survey.binary and tie > HEAVY_TIE and tie * len(survey.welfare) > 5:
        yield Note(
            "welfare",
            f"{tie:.0%} of households share one value of welfare. Tied households get one score, "
            "so no transform makes the errors normal; compare with the Fay-Herriot estimates.",
        )
    sampled = int((problem.direct.households[: problem.axis.areas] > 0).sum())
    if sampled < FEW_AREAS:
        yield Note("model", f"Only {sampled} areas are sampled: the model's errors are rough.")
    if plan.bootstrap < FEW_REPLICATES:
        effect = "rough" if plan.bootstrap else "missing wherever they need replicates"
        yield Note("model", f"With model.bootstrap = {plan.bootstrap}, errors are {effect}.")
