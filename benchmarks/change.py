"""Change between two rounds against a known truth, in simulated countries.

python -m benchmarks.change [COUNTRIES] [SEED]
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.two_round_worlds import Date, World
from povertymap.estimators import engine
from povertymap.estimators.change.borrowing import borrow_strength
from povertymap.estimators.change.estimate import EstimatedRound, estimate_change
from povertymap.estimators.change.panel import Panel
from povertymap.estimators.data import Floats, Survey
from povertymap.inputs.project.model import ModelSettings

CASES = {
    "persistence 0": (World(persistence=0), ""),
    "persistence 0.5": (World(persistence=0.5), ""),
    "persistence 0.9": (World(persistence=0.9), ""),
    "0.7, imagery tracks": (World(persistence=0.7, growth=0.5), ""),
    "0.7, panel": (World(persistence=0.7), "panel"),
    "0.7, outcome 0 or 1": (World(persistence=0.7), "binary"),
}


def estimated(date: Date, survey: Survey, bootstrap: int = 0) -> EstimatedRound:
    settings = ModelSettings(bootstrap=bootstrap)
    inputs = engine.build_inputs(survey, date.population, settings)
    return EstimatedRound(inputs, engine.estimate(survey, date.population, settings))


def trial(world: World, design: str, rng: np.random.Generator) -> dict[str, Floats]:
    dates = world.dates(rng, 2)
    samples = [date.sample(rng) for date in dates]
    samples = samples[:1] * 2 if design == "panel" else samples
    first, second = (date.survey(it) for date, it in zip(dates, samples, strict=True))
    if design == "binary":
        first, second = (
            replace(it, welfare=1.0 * (it.welfare < it.lines[0].by_area[0]), lines=(), binary=True)
            for it in (first, second)
        )
    rows = np.tile(np.arange(len(first.area)), (2, 1))
    panel = Panel((first, second), rows) if design == "panel" else None
    earlier, later = estimated(dates[0], first), estimated(dates[1], second)
    change = estimate_change(earlier, later, ["headcount"], 5, panel=panel, for_borrowing=True)
    found, truth = change.indicators["headcount"], dates[1].headcount - dates[0].headcount
    separate, areas = later.column("headcount") - earlier.column("headcount"), slice(world.areas)
    covered = (found.lower <= truth) & (truth <= found.upper)
    borrowed = EstimatedRound(later.inputs, borrow_strength(later, change, "first"))
    return {
        "joint": (found.change - truth)[areas],
        "separate": (separate - truth)[areas],
        "national": (separate[-1] - truth)[areas],
        "alone": (later.column("headcount") - dates[1].headcount)[areas],
        "borrowed": (borrowed.column("headcount") - dates[1].headcount)[areas],
        "areas covered": covered[areas],
        "regions covered": covered[world.areas : -1],
        "nation covered": covered[-1:],
        "persistence": np.array([change.persistence["area"]]),
    }


def main(countries: int = 30, seed: int = 1) -> None:
    for number, (name, (world, design)) in enumerate(CASES.items()):
        rng = np.random.default_rng([seed, number])
        trials = [trial(world, design, rng) for _ in range(countries)]
        pooled = {key: np.concatenate([it[key] for it in trials]) for key in trials[0]}
        errors = (f"{k} {np.sqrt(np.mean(it**2)):.4f}" for k, it in list(pooled.items())[:5])
        means = (f"{k} {it.mean():.3f}" for k, it in list(pooled.items())[5:])
        print(f"{name}\n  RMSE: {', '.join(errors)}\n  {', '.join(means)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
