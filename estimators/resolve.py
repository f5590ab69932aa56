"""From the user's settings to a plan: defaults follow the method and the data."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from povertymap.estimators import families, fitters, methods
from povertymap.estimators.data import UNKNOWN, Survey
from povertymap.estimators.plan import Plan, Rule
from povertymap.inputs.errors import InputError
from povertymap.inputs.model import Context, ModelSettings

DEFAULTS: dict[str, Any] = {
    "preset": None,
    "effects": "two_fold",
    "errors": "normal",
    "variance": "constant",
    "transform": "ordered_quantile",
    "transform_by": "reml",
    "predictor": "best",
    "mixture": "area",
    "components": None,
    "residuals": "empirical",
    "coefficients": "drawn",
    "sampling_variance": "smoothed",
    "draws": None,
    "fit": "reml",
    "weighting": "none",
    "selection": "plugin_lasso",
    "context": get_args(Context),
    "benchmark": "logit",
    "benchmark_mse": "bootstrap",
    "intervals": "bounded",
}

PRESETS: dict[str, dict[str, Any]] = {
    "masaki2020": {
        "effects": "area",
        "variance": "constant",
        "fit": "ml",
        "context": ("area_means", "regions"),
        "benchmark": "ratio",
        "benchmark_mse": "scaled",
        "intervals": "symmetric",
    }
}


RULES = (*methods.RULES, *families.RULES, *fitters.RULES)


def resolve(settings: ModelSettings, survey: Survey) -> Plan:
    """Fill in what the user left out, and refuse by name what they spelled out in vain."""
    spelled = {key: value for key, value in settings if value is not None}
    preset = PRESETS[settings.preset] if settings.preset else {}
    chosen = DEFAULTS | _from_data(survey, spelled) | preset | spelled
    # What the user spelled out settles the defaults before any default has its say.
    rules = sorted(RULES, key=lambda rule: rule.key not in spelled)
    ruled: dict[str, list[Any]] = {}
    applied: list[Rule] = []
    while due := [r for r in rules if chosen[r.key] == r.value and r not in applied]:
        rule = due[0]
        applied.append(rule)
        for key, listed in rule.allows.items():
            ruled[key] = [value for value in ruled.get(key, listed) if value in listed]
            if chosen[key] in ruled[key]:
                continue
            if key in spelled or not ruled[key]:
                raise InputError(
                    f'model.{key} = "{chosen[key]}" cannot go with model.{rule.key} = '
                    f'"{rule.value}": {rule.because}. With it, model.{key} can be: '
                    f"{', '.join(map(str, listed))}."
                )
            chosen[key] = ruled[key][0]
    return Plan(**chosen)


def _from_data(survey: Survey, spelled: Mapping[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    located = survey.area != UNKNOWN
    households = int(located.sum())
    clusters = len(np.unique(survey.cluster[located]))
    subareas = len(np.unique(survey.subarea[located]))
    areas = len(np.unique(survey.area[located]))
    if subareas <= areas and not areas < clusters < households:
        defaults["effects"] = "area"  # nothing lies between household and area
    if spelled.get("selection") == "none":
        defaults["context"] = ("regions",)  # the other candidates are too many to take whole
    return defaults
