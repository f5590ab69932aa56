"""Ranks, probabilities and the stated reach of an allocation, against the truth.

    python -m benchmarks.targeting [--populations NAME ...] [--surveys N] [--seed N]

The surveys are those of `benchmarks.coverage`, and the tables are those of a release.
"""

import argparse
import math
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import polars as pl
from scipy.stats import rankdata

from benchmarks.coverage import POPULATIONS, Run, load, runs
from benchmarks.measuring import print_row
from benchmarks.populations import KnownPopulation
from povertymap.estimators import engine
from povertymap.estimators.targeting import allocation
from povertymap.report.publication import Publication
from povertymap.report.tables.allocation import areas_of

BINS = [0.1, 0.3, 0.5, 0.7, 0.9]
EVENTS = {"p_poorest_fifth": "in_fifth", "p_above_nation": "above_nation"}


def _publications(fitted: Iterable[Run]) -> Iterator[Publication]:
    for fit, replicates in fitted:
        result = engine.benchmark_estimates(fit, replicates)
        places = fit.inputs.population.geography
        yield Publication(name="", round="", release="", result=result, geography=places)


def _ranks(publication: Publication, key: str, truth: np.ndarray) -> pl.DataFrame:
    """Areas whose true rates tie share their ranks, so each counts by the part that is inside."""
    rows = publication.further_tables["targeting"].frame.filter(indicator=key)
    people = publication.result.sizes["area"].people
    first, last = rankdata(-truth, "min"), rankdata(-truth, "max")

    def share_within(lower: np.ndarray | int, upper: np.ndarray | int) -> np.ndarray:
        inside = np.minimum(last, upper) - np.maximum(first, lower) + 1
        return np.maximum(inside, 0) / (last - first + 1)

    return rows.with_columns(
        covered=share_within(rows["rank_lower"].to_numpy(), rows["rank_upper"].to_numpy()),
        in_fifth=share_within(1, math.ceil(len(truth) / 5)),
        above_nation=1.0 * (truth > np.average(truth, weights=people)),
    )


def _reach(publication: Publication, key: str, truth: np.ndarray) -> pl.DataFrame:
    assert publication.draws is not None
    areas, rows = areas_of(publication.table, publication.draws, key), []
    fifth = areas.people.sum() / 5
    programmes = {
        "a fifth of the areas": allocation.Programme(areas=math.ceil(len(truth) / 5)),
        "a fifth of the people, poorest first": allocation.Programme(people=fifth),
        "a fifth of the people, in proportion": allocation.Programme("poor", people=fifth),
    }
    for name, programme in programmes.items():
        stated = allocation.performance(programme, areas)
        own, regional = (
            allocation.measures(way(programme, areas), areas.people, truth[None])["reach"][0]
            for way in (allocation.allocate, allocation.allocate_by_regions)
        )
        rows.append((name, *stated["reach"], own, stated["reach_gain"][0], own - regional))
    names = ["programme", "stated", "lower", "upper", "true", "stated_gain", "true_gain"]
    return pl.DataFrame(rows, names, orient="row")


def trials(known: KnownPopulation, fitted: Iterable[Run]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each area, and one for each programme, in every survey and at every line."""
    ranks, reach = [], []
    for publication in _publications(fitted):
        for key in publication.result.indicators:
            ranks.append(_ranks(publication, key, known.truth[key]))
            reach.append(_reach(publication, key, known.truth[key]))
    return pl.concat(ranks), pl.concat(reach)


def calibration(ranks: pl.DataFrame, stated: str) -> pl.DataFrame:
    """The mean probability and the frequency found, by bin."""
    found = ranks.group_by(bin=pl.lit(pl.Series(np.digitize(ranks[stated], BINS))))
    return found.agg(pl.len(), stated=pl.mean(stated), found=pl.mean(EVENTS[stated])).sort("bin")


def show(ranks: pl.DataFrame, reach: pl.DataFrame, *case: str) -> None:
    by_line = ranks.group_by("indicator").agg(pl.mean("covered")).sort("indicator").rows()
    lines = ", ".join(f"{key} {share:.1%}" for key, share in by_line)
    print_row(*case, "rank intervals", f"{ranks['covered'].mean():.1%}", lines)
    for stated in EVENTS:
        bins = calibration(ranks, stated).rows()
        print_row(*case, stated, *(f"{p:.1%} found {f:.1%} (n = {n})" for _, n, p, f in bins))
    inside = pl.col("true").is_between("lower", "upper").alias("covered")
    means = reach.with_columns(inside).group_by("programme", maintain_order=True).mean()
    for name, *values in (means := means.drop("lower", "upper")).rows():
        cells = (f"{key} {it:.1%}" for key, it in zip(means.columns[1:], values, strict=True))
        print_row(*case, name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=POPULATIONS)
    parser.add_argument("--modes", nargs="+", default=["subarea", "census"])
    for name, value in {"surveys": 12, "bootstrap": 200, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=value)
    args = parser.parse_args()
    model, found = {"indicators": ["headcount"], "bootstrap": args.bootstrap}, []
    for name, mode in product(args.populations, args.modes):
        known = load(name, "plain")
        fitted = runs(known, mode == "census", POPULATIONS[name], model, args.surveys, args.seed)
        found.append(trials(known, fitted))
        show(*found[-1], name, mode)
    ranks, reach = map(pl.concat, zip(*found, strict=True))
    show(ranks, reach, "all", "all")


if __name__ == "__main__":
    main()
