"""Score methods on a fresh population and survey each time, and print the criteria."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from povertymap.estimators.data import Floats, Population, Survey
from povertymap.estimators.engine import estimate
from povertymap.estimators.evaluation.repeated import stack
from povertymap.estimators.evaluation.scores import Trials, score
from povertymap.inputs.project.model import ModelSettings

World = Callable[[np.random.Generator], tuple[Survey, Population, Floats]]

SHOWN = {
    "mean": ".3f",
    "correlation": ".3f",
    "rmse": ".4f",
    "width": ".3f",
    "coverage": ".1%",
    "coverage_se": ".1%",
    "coverage_unsampled": ".1%",
    "coverage_fifth_1": ".1%",
    "coverage_fifth_5": ".1%",
}


def headcount_trials(world: World, settings: Mapping[str, Any], runs: int) -> Trials:
    """Every method sees the same worlds."""
    found, sampled, truths = [], [], []
    for seed, rng in enumerate(np.random.default_rng(2020).spawn(runs)):
        survey, population, truth = world(rng)
        result = estimate(survey, population, ModelSettings(seed=seed, **settings))
        found.append(result.indicators["headcount"].levels["area"])
        sampled.append(result.sizes["area"].households > 0)
        truths.append(truth)
    return Trials(stack(found), np.array(sampled), np.array(truths))


def print_scores(title: str, trials: Mapping[str, Trials]) -> None:
    def cells(scores: Mapping[str, float]) -> Sequence[str]:
        return ["" if np.isnan(scores[key]) else f"{scores[key]:{to}}" for key, to in SHOWN.items()]

    rows = [(name, *cells(score(each))) for name, each in trials.items()]
    print_table(title, ("", *SHOWN), rows)
