"""Coverage of the areas' 95% intervals, by population and design.

    python -m benchmarks.coverage [--populations NAME ...] [--designs NAME ...] [--set KEY=VALUE]

The surveys are those of `../shared/populations/trial.py`. Each is fitted once, and its replicates
serve every line and every way of benchmarking. A cell lists the indicators in order: a rate at 5%,
20% and 50% poor. Kinds of area show their lowest coverage over indicators and benchmarks.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.measuring import print_row
from benchmarks.populations import FOLDER, KnownPopulation
from povertymap.estimators import engine
from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.evaluation.repeated import stack
from povertymap.estimators.evaluation.scores import Trials, score
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.inputs.project.model import ModelSettings

POPULATIONS = {
    "chile": {"clusters": 300, "take": 8},
    "mexico": {"clusters": 700, "take": 5},
    "api": {"clusters": 120, "take": 5},
    "wards": {"clusters": 300, "take": 12},
}
DESIGNS: dict[str, dict[str, float]] = {
    "plain": {},
    "poor_households": {"tilt_households": 3},
    "rich_households": {"tilt_households": 1 / 3},
    "poor_clusters": {"tilt_clusters": 3},
    "rich_clusters": {"tilt_clusters": 1 / 3},
    "no_income": {},  # a plain survey, of a population in which a tenth have nothing
}
BENCHMARKS = {"region": {}, "blend": {"benchmark_to": "blend"}, "none": {"benchmark": "none"}}
POOR = (0.2, 0.05, 0.5)
KINDS = {
    "Unsampled": "coverage_unsampled",
    "Richest fifth": "coverage_fifth_1",
    "Poorest fifth": "coverage_fifth_5",
}
FEWEST_UNSAMPLED = 20  # over all surveys, for their coverage to be shown

Run = tuple[engine.Fit, Replicates | None]


def load(name: str, design: str) -> KnownPopulation:
    units = pd.read_parquet(FOLDER / f"{name}.parquet")
    if design != "no_income":
        return KnownPopulation.of(units, POOR)
    # Who has nothing depends on the place in a way of its own, as it does where people farm.
    rng, rank = np.random.default_rng(0), units.welfare.rank(pct=True).to_numpy()
    risk = -0.5 * ndtri(rank.clip(0.01, 0.99)) + rng.logistic(size=len(units))
    for place in ("area", "subarea"):
        codes, names = pd.factorize(units[place], sort=True)
        risk += rng.normal(0, 0.5, len(names))[codes]
    welfare = units.welfare.where(risk < np.quantile(risk, 0.9), 0)
    return KnownPopulation.of(units.assign(welfare=welfare), (0.2, 0.5))  # no line lies at 5%


def runs(
    known: KnownPopulation,
    census: bool,
    design: Mapping[str, float],
    model: Mapping[str, Any],
    surveys: int,
    seed: int,
) -> Iterator[Run]:
    population = known.population(census)
    for number in range(surveys):
        survey = known.survey(design, np.random.default_rng([seed, number]))
        inputs = engine.build_inputs(survey, population, ModelSettings(seed=number, **model))
        fit = engine.fit_model(engine.select_covariates(inputs))
        yield fit, engine.bootstrap_mse(fit)


def _benchmarked(fit: engine.Fit, keys: Mapping[str, Any]) -> engine.Fit:
    inputs = replace(fit.inputs, spec=replace(fit.inputs.spec, **keys))
    return replace(fit, inputs=inputs, benchmark=Benchmark.of(inputs, fit.method))


def trials(
    known: KnownPopulation, fitted: Iterable[Run], ways: Sequence[str]
) -> dict[str, list[Trials]]:
    """By way of benchmarking, for each indicator."""
    found, sampled = defaultdict(list), []
    for fit, replicates in fitted:
        for way in ways:
            result = engine.benchmark_estimates(_benchmarked(fit, BENCHMARKS[way]), replicates)
            for name, each in result.indicators.items():
                found[way, name].append(each.levels["area"])
        sampled.append(result.sizes["area"].households > 0)
    names = sorted(result.indicators, key=lambda name: (len(name), name))
    truths = {name: np.tile(known.truth[name], (len(sampled), 1)) for name in names}
    return {
        way: [Trials(stack(found[way, name]), np.array(sampled), truths[name]) for name in names]
        for way in ways
    }


def cells(by_way: Mapping[str, list[Trials]]) -> Iterator[str]:
    scores = [[score(each) for each in way] for way in by_way.values()]
    for way in scores:
        yield ", ".join(f"{100 * each['coverage']:.1f}" for each in way)
    unsampled = (~next(iter(by_way.values()))[0].sampled).sum()
    for kind, key in KINDS.items():
        shown = kind != "Unsampled" or unsampled >= FEWEST_UNSAMPLED
        yield f"{100 * min(each[key] for way in scores for each in way):.0f}" if shown else ""
    yield f"{100 * max(each['coverage_se'] for way in scores for each in way):.1f}"
    for way in scores:
        yield ", ".join(f"{each['rmse']:.3g}" for each in way)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=POPULATIONS)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--benchmarks", nargs="+", choices=BENCHMARKS, default=["region", "blend"])
    parser.add_argument("--modes", nargs="+", default=["subarea", "census"])
    parser.add_argument("--indicators", nargs="+", default=["headcount"])
    parser.add_argument("--set", action="append", default=[], help="a key of [model]")
    for name, value in {"surveys": 20, "bootstrap": 60, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=value)
    args = parser.parse_args()
    model = dict(pair.split("=") for pair in args.set)
    model |= {"indicators": args.indicators, "bootstrap": args.bootstrap}
    header = [*args.benchmarks, *KINDS, "Largest se", *(f"RMSE, {way}" for way in args.benchmarks)]
    print_row("Population", "Design", "Covariates", *header)
    print_row(*["---"] * (3 + len(header)))
    for name, design, mode in product(args.populations, args.designs, args.modes):
        known, sizes = load(name, design), POPULATIONS[name] | DESIGNS[design]
        fitted = runs(known, mode == "census", sizes, model, args.surveys, args.seed)
        print_row(name, design, mode, *cells(trials(known, fitted, args.benchmarks)))


if __name__ == "__main__":
    main()
