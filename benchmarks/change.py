"""Change between two rounds against a known truth, in simulated countries.

python -m benchmarks.change [--countries 30] [--seed 2718] [--demo FOLDER] [--only CASE]
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.two_round_worlds import YEARS, Demo, Trial, World, print_scores, read_options
from povertymap.estimators.change.borrowing import borrow_strength
from povertymap.estimators.change.estimate import EstimatedRound, estimate_change
from povertymap.estimators.change.panel import Panel

CASES = {
    "persistence 0": (World(persistence=0), ""),
    "persistence 0.5": (World(persistence=0.5), ""),
    "persistence 0.9": (World(persistence=0.9), ""),
    "0.7, imagery tracks": (World(persistence=0.7, growth=0.5), ""),
    "0.7, panel": (World(persistence=0.7), "panel"),
    "0.7, outcome 0 or 1": (World(persistence=0.7), "binary"),
}


def trial(world: World | Demo, design: str, rng: np.random.Generator) -> Trial:
    dates, seeds = world.dates(rng, 2), rng.integers(2**31, size=2)
    first, second = dates[0].survey(seeds[0]), dates[1].survey(seeds[int(design != "panel")])
    if design == "binary":
        first, second = (
            replace(it, welfare=1.0 * (it.welfare < dates[0].line), lines=(), binary=True)
            for it in (first, second)
        )
    rows = np.tile(np.arange(len(first.area)), (2, 1))
    panel = Panel((first, second), rows) if design == "panel" else None
    earlier, later = dates[0].estimated(first), dates[1].estimated(second)
    change = estimate_change(earlier, later, ["headcount"], YEARS, panel=panel, for_borrowing=True)
    found, level = change.indicators["headcount"], dates[1].headcount
    truth, areas = level - dates[0].headcount, slice(later.inputs.axis.areas)
    separate = later.column("headcount") - earlier.column("headcount")
    covered = (found.lower <= truth) & (truth <= found.upper)
    borrowed = EstimatedRound(later.inputs, borrow_strength(later, change, "first"))
    errors = {
        "joint": found.change - truth,
        "stated": found.rmse,
        "separate": separate - truth,
        "national": separate[-1] - truth,
        "level alone": later.column("headcount") - level,
        "level borrowed": borrowed.column("headcount") - level,
    }
    shares = {f"{it}s covered": covered[rows] for it, rows in later.inputs.axis.levels.items()}
    return (
        {key: it[areas] for key, it in errors.items()},
        shares | {"persistence": change.persistence["area"]},
    )


def main() -> None:
    options = read_options(__doc__)
    cases = CASES | ({"demo": (Demo(options.demo), "")} if options.demo else {})
    print_scores({name: partial(trial, *case) for name, case in cases.items()}, options)


if __name__ == "__main__":
    main()
