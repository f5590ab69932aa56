"""The values of model.method. To add one, write its file and give it a line in METHODS."""

from collections.abc import Callable

from povertymap.estimators.methods.empirical_best import EmpiricalBest
from povertymap.estimators.methods.survey_only import SurveyOnly
from povertymap.estimators.plan import Rule
from povertymap.estimators.problem import Fitted, Problem

METHODS: dict[str, Callable[[Problem], Fitted]] = {
    "eb": EmpiricalBest,
    "direct": SurveyOnly,
}

WELFARE_TRANSFORMS = ("ordered_quantile", "log", "log_shift", "box_cox", "none")

RULES = (
    Rule(
        "method",
        "eb",
        {"transform": WELFARE_TRANSFORMS, "fit": ("reml", "ml", "henderson")},
        "that choice is for the Fay-Herriot model of rates",
    ),
    Rule("method", "direct", {"benchmark": ("none",)}, "direct estimates are the benchmark"),
)
