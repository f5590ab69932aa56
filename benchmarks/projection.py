"""Projections five years past a survey against a known truth, in simulated countries.

python -m benchmarks.projection [--countries 30] [--seed 2718] [--demo FOLDER] [--only CASE]
"""

from functools import partial

import numpy as np

from benchmarks.two_round_worlds import YEARS, Demo, Trial, World, print_scores, read_options
from povertymap.estimators import engine
from povertymap.estimators.change.estimate import EstimatedRound, estimate_change
from povertymap.estimators.change.projection import project, with_held_layers
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.projection import ProjectionSettings

CASES = {
    "imagery tracks change well": World(persistence=0.8, growth=0.6, tracking=1),
    "partly": World(persistence=0.8, growth=0.6, tracking=0.5),
    "not at all": World(persistence=0.8, growth=0.6, tracking=0),
    "not at all, and areas hardly drift": World(persistence=0.98, growth=0.6, tracking=0),
}
HELD = ["rain"]


def trial(world: World | Demo, rng: np.random.Generator) -> Trial:
    *before, then, now = world.dates(rng, 3)
    survey = then.survey(rng.integers(2**31))
    base, truth = then.estimated(survey, bootstrap=50), now.headcount
    newer = with_held_layers(then.population.covariates, now.population.covariates, HELD)
    implied = engine.estimate(survey, then.population, ModelSettings(bootstrap=0), later=newer)
    carried = partial(project, base, implied, YEARS)
    results = {
        "old estimate": base.result,
        "all believed": carried(ProjectionSettings(weight=1)),
        "one round": carried(ProjectionSettings()),
        "anchored": carried(ProjectionSettings(anchor=truth[-1], anchor_year=0, anchor_se=0)),
    }
    for date in before:
        earlier = date.estimated(date.survey(rng.integers(2**31)))
        change = estimate_change(earlier, base, ["headcount"], YEARS, held=HELD)
        results["two rounds"] = carried(ProjectionSettings(), change)
    errors, covered, areas = {}, {}, slice(base.inputs.axis.areas)
    for name, result in results.items():
        column = partial(EstimatedRound(base.inputs, result).column, "headcount")
        errors[name] = (column() - truth)[areas]
        covered[f"{name} covers"] = ((column("lower") <= truth) & (truth <= column("upper")))[areas]
    return errors, covered


def main() -> None:
    options = read_options(__doc__)
    cases = CASES | ({"demo": Demo(options.demo)} if options.demo else {})
    print_scores({name: partial(trial, world) for name, world in cases.items()}, options)


if __name__ == "__main__":
    main()
