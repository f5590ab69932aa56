"""What the survey cannot support: refusals and warnings that need no fitted model."""

from collections.abc import Iterator

import numpy as np

from povertymap.estimators.checks.benchmarks import target_notes
from povertymap.estimators.checks.census import census_notes
from povertymap.estimators.covariates.candidates import check_names
from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.direct.estimates import LEAST_COVERED
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.transforms.plain import require_positive
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.model import SPATIAL_METHODS

HEAVY_TIE = 0.05
FEW_AREAS = 10
FEW_REPLICATES = 50


def check_inputs(inputs: EstimationInputs) -> list[Note]:
    """Raise InputError for what cannot be estimated, and return warnings on the rest."""
    check_names(inputs)
    own = _table_notes(inputs) if inputs.survey.table else _design_notes(inputs)
    notes = [*own, *target_notes(inputs), *_unused_notes(inputs)]
    if inputs.spec.method != "direct":
        _require_a_sample_to_model(inputs)
        notes += [*_model_notes(inputs), *census_notes(inputs.survey, inputs.population)]
    return notes


def _require_a_sample_to_model(inputs: EstimationInputs) -> None:
    survey, spec = inputs.survey, inputs.spec
    located = survey.area != UNKNOWN
    if spec.method == "spatial_fay_herriot" and inputs.population.neighbours is None:
        raise InputError(
            'model.method = "spatial_fay_herriot" needs to know which areas are neighbours. Add '
            '[boundaries], or give the round neighbours = "FILE", with a row for each pair.'
        )
    if survey.table:
        if len(survey.area) < 3:
            raise InputError(f"{survey.table.source} needs estimates for three areas or more.")
        return
    if len(np.unique(survey.area[located])) < 2:
        raise InputError(
            "The survey's households are linked to fewer than two areas, so no model of how areas "
            'differ can be fitted. Check the round\'s links, or use model.method = "direct".'
        )
    if np.ptp(survey.welfare[located]) == 0:
        raise InputError("Every household has the same welfare. Check the round's welfare column.")
    if spec.transform == "log":
        require_positive(survey.welfare)
    sample = Sample.of(survey, inputs.population.geography, spec.effects)
    by_household = "fay_herriot" not in spec.method
    if by_household and spec.effects != "area" and sample.groups == len(sample.rows):
        raise InputError(
            f'model.effects = "{spec.effects}" needs sub-areas or clusters with more than one '
            'household. Give the round a subarea or cluster column, or use effects = "area".'
        )
    if by_household and spec.variance == "random" and not sample.shows_spread:
        raise InputError(
            'model.variance = "random" needs more sub-areas or clusters with several households. '
            'Give the round a subarea or cluster column, or use variance = "constant".'
        )
    if spec.method.startswith("ell") and np.bincount(sample.area).max() == 1:
        raise InputError(
            f'model.method = "{spec.method}" needs areas with more than one surveyed household, '
            "to tell their errors from their area's. Use another method."
        )


def _design_notes(inputs: EstimationInputs) -> Iterator[Note]:
    survey, direct = inputs.survey, inputs.direct
    stratum_of_cluster = survey.stratum[np.unique(survey.cluster, return_index=True)[1]]
    lonely = int((np.bincount(stratum_of_cluster) == 1).sum())
    if lonely and survey.replicate_weights is None:
        yield Note(
            "design",
            f"Strata with a single cluster: {lonely:,}. Each such cluster is measured against the "
            "mean of the place being estimated, which overstates direct standard errors a little.",
        )
    areas = inputs.population.geography.areas
    if (single := direct.clusters[: len(areas)] == 1).any():
        yield Note(
            "design",
            f"Areas whose sample is a single cluster or household: {single.sum():,} "
            f"({examples(areas.take(single).names, 10)}). Their direct estimates have no standard "
            "error.",
            "info",
        )


def _table_notes(inputs: EstimationInputs) -> Iterator[Note]:
    table, rows, direct = inputs.survey.table, inputs.axis.levels["region"], inputs.direct
    assert table is not None
    if (partial := (direct.households[rows] > 0) & np.isnan(direct.estimate[0, rows])).any():
        regions = inputs.population.geography.regions.take(partial)
        message = (
            f"{table.source} has no figure for over {1 - LEAST_COVERED:.0%} of the people in "
            f"{examples(regions.names, 10)}, so it gives no direct "
            "estimate there to benchmark to. `benchmarks` takes published figures."
        )
        is_due = inputs.spec.benchmark != "none" and not inputs.survey.official
        yield Note("benchmark", message, "warning" if is_due else "info")
    if table.is_rate and table.households is None and inputs.spec.sampling_variance == "smoothed":
        message = (
            "Standard errors from small samples are noisy. With the round's `sample_households` "
            "they are smoothed, which gives better estimates and intervals."
        )
        yield Note("model", message, "info")


def _unused_notes(inputs: EstimationInputs) -> Iterator[Note]:
    population, method = inputs.population, inputs.spec.method
    if (near := population.neighbours) and method not in SPATIAL_METHODS:
        message = (
            f'{near.source} is not used: neighbours need model.method = "spatial_fay_herriot".'
        )
        yield Note("model", message)
    if population.covariate_variances and method not in ("fay_herriot", *SPATIAL_METHODS):
        message = (
            f'model.method = "{method}" takes {examples(population.covariate_variances)} as exact. '
            'Errors in covariates need a model of areas, such as "fay_herriot".'
        )
        yield Note("model", message)


def _model_notes(inputs: EstimationInputs) -> Iterator[Note]:
    survey, spec = inputs.survey, inputs.spec
    tie = np.unique(survey.welfare, return_counts=True)[1].max() / len(survey.welfare)
    if not (survey.binary or survey.table) and tie > HEAVY_TIE and tie * len(survey.welfare) > 5:
        yield Note(
            "welfare",
            f"{tie:.0%} of households share one value of welfare. Tied households get one score, "
            "so no transform makes the errors normal; compare with the Fay-Herriot estimates.",
        )
    sampled = int((inputs.direct.households[: inputs.axis.areas] > 0).sum())
    if sampled < FEW_AREAS:
        yield Note("model", f"Only {sampled} areas are sampled: the model's errors are rough.")
    if spec.bootstrap < FEW_REPLICATES:
        effect = "rough" if spec.bootstrap else "missing wherever they need replicates"
        yield Note("model", f"With model.bootstrap = {spec.bootstrap}, errors are {effect}.")
