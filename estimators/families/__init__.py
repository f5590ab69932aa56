"""Household models. To add one, write its file and give it a line in FAMILIES."""

from collections.abc import Callable

from povertymap.estimators.data import Floats
from povertymap.estimators.design import Design
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.families.random_variance import RandomVarianceModel
from povertymap.estimators.fitters import choose_fitter
from povertymap.estimators.plan import Rule
from povertymap.estimators.problem import Problem

Family = Callable[[Problem, Design, Floats], HouseholdModel]

# By model.errors and model.variance.
FAMILIES: dict[tuple[str, str], Family] = {
    ("normal", "constant"): lambda problem, design, scores: NormalModel(
        design, scores, choose_fitter(problem)
    ),
    ("normal", "random"): lambda problem, design, scores: RandomVarianceModel(
        design, scores, choose_fitter(problem)
    ),
}


RULES: tuple[Rule, ...] = ()
