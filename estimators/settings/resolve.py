"""From the user's settings to a specification: defaults follow the method and the data."""

import json
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from povertymap.estimators import families, methods
from povertymap.estimators.data import UNKNOWN, Geography, Population, Survey
from povertymap.estimators.mixed_model import fitters
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.settings.model_spec import ModelSpec
from povertymap.inputs.errors import InputError
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.model import Context, ModelSettings

DEFAULTS: dict[str, Any] = {
    "preset": None,
    "effects": "two_fold",
    "errors": "normal",
    "variance": "random",
    "transform": "ordered_quantile",
    "transform_by": "reml",
    "predictor": "best",
    "mixture": "area",
    "components": None,
    "residuals": "empirical",
    "coefficients": "drawn",
    "sampling_variance": "smoothed",
    "time_effects": None,
    "period_intercepts": None,
    "draws": None,
    "fit": "reml",
    "weighting": "tested",
    "selection": "cluster_lasso",
    "shrinkage": "ridge",
    "size_adjustment": True,
    "context": get_args(Context),
    "benchmark": "logit",
    "benchmark_to": "region",
    "benchmark_mse": "bootstrap",
    "intervals": "bounded",
}

PRESETS: dict[str, dict[str, Any]] = {
    "masaki2020": {
        "effects": "area",
        "variance": "constant",
        "fit": "ml",
        "weighting": "none",
        "selection": "plugin_lasso",
        "shrinkage": "none",
        "size_adjustment": False,
        "context": ("area_means", "regions"),
        "benchmark": "ratio",
        "benchmark_mse": "scaled",
        "intervals": "symmetric",
    }
}


# Shrinkage is part of the EB and HB models of welfare, and gives way to any other choice.
SHRINKAGE_NEEDS = {
    "outcome": ("welfare",),
    "method": ("eb", "hb"),
    "predictor": ("best", "conditional", "conditional_blup"),
    "fit": ("reml",),
    "weighting": ("tested", "none"),
}
RULES = (*methods.RULES, *families.RULES, *fitters.RULES)


class _Conflict(InputError):
    def __init__(self, keys: set[str], message: str) -> None:
        super().__init__(message)
        self.keys = keys


def resolve(settings: ModelSettings, survey: Survey, population: Population) -> ModelSpec:
    """Fill in what the user left out, and refuse by name what they spelled out in vain."""
    spelled = {key: value for key, value in settings if value is not None}
    spelled["outcome"] = "binary" if survey.binary else "welfare"
    defaults = _for_places(settings, survey, population)
    if survey.table:
        spelled |= {"outcome": "table", "indicators": (survey.table.indicator,)}
    if "method" in defaults:
        spelled["method"] = defaults["method"]
    preset = PRESETS[settings.preset] if settings.preset else {}
    problems = Problems()
    while True:
        try:
            from_data = _from_data(survey, population.geography, spelled)
            spec = _settle(DEFAULTS | from_data | defaults | preset, spelled)
        except _Conflict as conflict:
            # Once keys are set aside, a clash with a default may not be the user's doing.
            if not problems.messages or conflict.keys <= spelled.keys():
                problems.add(str(conflict))
            if aside := (conflict.keys & spelled.keys()) - {"method", "outcome"}:
                spelled = {key: value for key, value in spelled.items() if key not in aside}
                continue
        problems.stop_if_any()
        return spec


def _settle(defaults: dict[str, Any], spelled: dict[str, Any]) -> ModelSpec:
    chosen = defaults | spelled
    # What the user spelled out settles the defaults before any default has its say.
    rules = [rule for rule in RULES if rule.key in spelled]
    rules += [rule for rule in RULES if rule.key not in spelled and not rule.only_spelled]
    ruled: dict[str, list[Any]] = {}
    while rule := next((rule for rule in rules if rule.holds(chosen)), None):
        rules.remove(rule)
        for key, listed in rule.allows.items():
            ruled[key] = [value for value in ruled.get(key, listed) if value in listed]
            if chosen[key] in ruled[key]:
                continue
            if key in spelled or not ruled[key]:
                options = ", ".join(str(value or "left out") for value in listed)
                raise _Conflict(
                    {key, rule.key},
                    f"{_said(key, chosen)} cannot go with {_said(rule.key, chosen)}: "
                    f"{rule.because}. With it, model.{key} can be: {options}.",
                )
            chosen[key] = ruled[key][0]
    for key, allowed in SHRINKAGE_NEEDS.items():
        # The skew-normal model's likelihood then gives only its shapes.
        if chosen[key] not in allowed and (key, chosen["errors"]) != ("fit", "skew_normal"):
            if spelled.get("shrinkage") == "ridge":
                raise _Conflict(
                    {"shrinkage", key},
                    f"{_said('shrinkage', chosen)} cannot go with {_said(key, chosen)}: it belongs "
                    "to EB and HB models of welfare, fitted by REML. Leave model.shrinkage out.",
                )
            chosen["shrinkage"] = "none"
            is_default = "selection" not in spelled and chosen["selection"] == "cluster_lasso"
            if is_default and key != "outcome":
                chosen["selection"] = "plugin_lasso"  # what is not selected is lost, so take more
    is_ranked = chosen["transform"] == "ordered_quantile"
    if spelled.get("symmetry") and not is_ranked:
        raise _Conflict(
            {"symmetry", "transform"},
            f"{_said('symmetry', chosen)} cannot go with {_said('transform', chosen)}: it bends "
            "the ordered quantile transform. Leave model.symmetry out.",
        )
    chosen.setdefault("symmetry", is_ranked and chosen["variance"] == "random")
    del chosen["outcome"]
    return ModelSpec(**chosen)


def _said(key: str, chosen: Mapping[str, Any]) -> str:
    if key == "outcome":
        said = {"binary": "an outcome that is already 0 or 1", "table": "a round with `direct`"}
        return said.get(chosen[key], "welfare")
    return f"model.{key} = {json.dumps(chosen[key])}"


def _for_places(settings: ModelSettings, survey: Survey, population: Population) -> dict[str, Any]:
    """The defaults of the area-level models. A table is modelled as R's packages model it."""
    defaults: dict[str, Any] = {}
    table, method = survey.table, settings.method
    if "method" not in settings.model_fields_set and (table or settings.time_effects):
        method = "spatial_fay_herriot" if population.neighbours else "fay_herriot"
        defaults["method"] = method = "space_time_fay_herriot" if settings.time_effects else method
    if method == "space_time_fay_herriot":
        defaults |= {"time_effects": "ar1", "period_intercepts": settings.selection != "none"}
    is_plain = settings.transform == "none" or not settings.intercept
    if table and not table.is_rate:
        defaults["transform"], is_plain = "none", True
    if table and is_plain and method != "direct":
        defaults["sampling_variance"] = "clustered"
    if population.covariate_variances and method == "fay_herriot" and is_plain:
        defaults["fit"] = "moments"
    if table and not table.counts_people:
        if settings.benchmark not in (None, "none") or settings.benchmark_to or survey.official:
            raise InputError(
                "Benchmarking needs a population. Give the round `people`, or add [population]."
            )
        defaults["benchmark"] = "none"
    return defaults


def _from_data(survey: Survey, geography: Geography, spelled: Mapping[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    located = survey.area != UNKNOWN
    households = int(located.sum())
    clusters = len(np.unique(survey.cluster[located]))
    subareas = len(np.unique(survey.subarea[located]))
    areas = len(np.unique(survey.area[located]))
    if not areas < (subareas if subareas > areas else clusters) < households:
        defaults["effects"] = "area"  # nothing lies between household and area
    elif households and _shows_clusters(survey, geography):
        defaults["effects"] = "three_fold"
    effects = {**DEFAULTS, **defaults, **spelled}["effects"]
    if households and not Sample.of(survey, geography, effects).shows_spread:
        defaults["variance"] = "constant"
    if spelled.get("selection") == "none" and spelled.get("shrinkage") != "ridge":
        # The user's covariates as they are: the other candidates are too many to take whole.
        defaults |= {"context": ("regions",), "shrinkage": "none", "weighting": "none"}
    return defaults


def _shows_clusters(survey: Survey, geography: Geography) -> bool:
    clusters = Sample.of(survey, geography, "three_fold").clusters
    return clusters is not None and clusters.identified
