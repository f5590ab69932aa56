"""The values of model.method. To add one, write its file and give it a line in METHODS."""

from collections.abc import Callable

from povertymap.estimators.methods.empirical_best import EmpiricalBest
from povertymap.estimators.methods.fay_herriot import FayHerriot
from povertymap.estimators.methods.survey_only import SurveyOnly
from povertymap.estimators.plan import Rule
from povertymap.estimators.problem import Fitted, Problem

METHODS: dict[str, Callable[[Problem], Fitted]] = {
    "eb": EmpiricalBest,
    "fay_herriot": FayHerriot,
    "subarea_fay_herriot": FayHerriot,
    "direct": SurveyOnly,
}

WELFARE_TRANSFORMS = ("ordered_quantile", "log", "log_shift", "box_cox", "none")

_OF_DIRECT_ESTIMATES = {
    "errors": ("normal",),
    "variance": ("constant",),
    "transform": ("arcsine", "none"),
    "transform_by": ("reml",),
    "predictor": ("best",),
    "weighting": ("none",),
    "draws": (None,),
}
_FAY_HERRIOTS = ("fay_herriot", "subarea_fay_herriot")

RULES = (
    *(
        Rule("method", name, _OF_DIRECT_ESTIMATES, "it models direct estimates, not households")
        for name in _FAY_HERRIOTS
    ),
    Rule(
        "method",
        "fay_herriot",
        {"effects": ("area",), "fit": ("reml", "ml", "moments")},
        "it has one observation for each area",
    ),
    Rule("method", "subarea_fay_herriot", {"fit": ("reml", "ml")}, "it is fitted by likelihood"),
    *(
        Rule("sampling_variance", name, {"method": _FAY_HERRIOTS}, "only Fay-Herriot uses that")
        for name in ("clustered", "horvitz_thompson")
    ),
    Rule(
        "method",
        "eb",
        {"transform": WELFARE_TRANSFORMS, "fit": ("reml", "ml", "henderson")},
        "that choice is for the Fay-Herriot model of rates",
    ),
    Rule("method", "direct", {"benchmark": ("none",)}, "direct estimates are the benchmark"),
)
