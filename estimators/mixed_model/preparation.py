"""The steps that every household method starts with: transform, candidates and selection."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from povertymap.estimators.covariates.candidates import build_candidates, dropped_notes
from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.clusters import Clusters
from povertymap.estimators.mixed_model.reml import NestedFit, fit_reml
from povertymap.estimators.mixed_model.ridge import ShrunkFit, pooled_terms, with_priors
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.results import FittedSample, ModelSummary
from povertymap.estimators.selection import Selection
from povertymap.estimators.transforms import TRANSFORMS
from povertymap.estimators.transforms.base import Transform
from povertymap.estimators.transforms.household_size_adjustment import adjust_for_size
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile
from povertymap.estimators.transforms.parameter_search import ParameterSearch
from povertymap.estimators.transforms.sinh_arcsinh import symmetrised
from povertymap.inputs.errors import InputError, Note


@dataclass(frozen=True)
class Prepared:
    transform: Transform  # for predicting; it may differ by a shift from the one behind `scores`
    scores: Floats  # (n,) transformed welfare of the sample's rows
    design: Design  # the selected columns, or all of them where coefficients are shrunk
    selected: int
    candidates: int
    dropped: Mapping[str, str]
    notes: tuple[Note, ...]

    def summary(
        self, fit: NestedFit, parameters: Mapping[str, float], converged: bool
    ) -> ModelSummary:
        design, sample = self.design, self.design.sample
        nesting = sample.nesting
        terms, matrix, shrunk = pooled_terms(design, fit)
        variances = fit.effect_variances(nesting)
        block_sds = fit.block_sds if isinstance(fit, ShrunkFit) else {}
        if sample.clusters:
            variances["cluster"] = sample.clusters.ratio * fit.residual_variance
        return ModelSummary(
            terms=terms,
            shrunk=shrunk,
            variances=variances | {"household": fit.residual_variance},
            parameters={**self.transform.parameters, **block_sds, **parameters},
            candidates=self.candidates,
            dropped=self.dropped,
            converged=converged,
            sample=FittedSample(
                response=self.scores,
                design=matrix,
                area=sample.area,
                group=sample.group,
                area_effects=fit.area_effects(nesting),
                group_effects=fit.group_effects(nesting),
            ),
        )


def prepare(inputs: EstimationInputs) -> Prepared:
    """Transform welfare, and select the covariates of the (n,) transformed values."""
    survey, spec = inputs.survey, inputs.spec
    sample = Sample.of(survey, inputs.population.geography, spec.effects)
    if sample.clusters and not sample.clusters.identified:
        raise InputError(
            'model.effects = "three_fold" needs sub-areas with several surveyed clusters, each of '
            "more than one household. Check the round's cluster column, or leave model.effects out."
        )
    found = build_candidates(inputs)
    candidates, context_notes = Design.of(inputs, sample, found), found.notes
    del found  # a copy of the design, which for a million sub-areas is gigabytes
    regression = candidates.regression(survey.cluster[sample.rows])
    selection = Selection(spec.selection, regression, candidates.columns)

    welfare = survey.welfare[sample.rows]

    @cache
    def by_ranks() -> Design:
        """The columns selected from the ranks of welfare, which no transform changes."""
        normal = OrderedQuantile(welfare).forward(welfare)
        ranks = candidates.response(normal)
        design = candidates.only(selection.select(ranks).columns)
        return replace(design, sample=_with_cluster_ratio(design, normal, spec.fit))

    search = ParameterSearch(welfare, survey.weight[sample.rows], spec, by_ranks)
    transform = TRANSFORMS[spec.transform](search)
    notes = transform.notes
    if spec.symmetry and inputs.population.census is None:
        transform = symmetrised(transform, welfare, sample)
    scores = transform.forward(welfare)
    selected = selection.select(candidates.response(scores))
    shrunk = spec.shrinkage == "ridge"
    design = with_priors(candidates, selected) if shrunk else candidates.only(selected.columns)
    _require_room(design)
    if sample.clusters:
        fitted = _with_cluster_ratio(candidates.only(selected.columns), scores, spec.fit)
        design = replace(design, sample=fitted)
    used = {column.name for column in design.columns}
    dropped = {name: why for name, why in selected.dropped.items() if name not in used}
    notes = (*context_notes, *dropped_notes(dropped, candidates.columns), *notes)
    if spec.size_adjustment and inputs.population.census is None:
        transform = adjust_for_size(transform, scores, survey.size[sample.rows], sample)
    counts = len(selected.columns), len(candidates.columns)
    return Prepared(transform, scores, design, *counts, dropped, notes)


def _with_cluster_ratio(design: Design, scores: Floats, fit: str) -> Sample:
    """The sample, with any cluster variance estimated by likelihood under these columns."""
    sample = design.sample
    if not sample.clusters:
        return sample

    def deviance(clusters: Clusters) -> float:
        data = replace(design, sample=replace(sample, clusters=clusters)).group_means(scores)
        return fit_reml(data, sample.nesting, reml=fit != "ml", tolerance=1e-9).deviance

    return replace(sample, clusters=sample.clusters.fitted(deviance))


def _require_room(design: Design) -> None:
    sample, free = design.sample, np.ones(len(design.centre), dtype=bool)
    if design.priors:
        free = design.priors.block == 0
    if (
        free[: design.by_group.shape[1]].sum() >= sample.groups
        or free.sum() >= len(sample.rows) - 1
    ):
        raise InputError(
            f"The model's design is singular: {free.sum()} terms leave nothing to estimate "
            f"its variances from {len(sample.rows):,} households in {sample.groups:,} places. Use "
            'fewer covariates, model.selection = "cluster_lasso", or model.context = [].'
        )
