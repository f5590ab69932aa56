"""What an evaluation's scores mean, in words, and which setting to try."""

from collections.abc import Iterator, Mapping
from math import sqrt
from typing import Any

import polars as pl

Row = Mapping[str, Any]

ENOUGH, AMPLE, ENOUGH_IN_PART = 0.93, 0.98, 0.90  # coverage of 95% intervals
NOTABLE_RATIO = 1.25  # of variances: intervals that are 12% too short cover 92%
NOTABLE_GAIN = 0.05  # in RMSE
PARTS = {
    "coverage_unsampled": "unsampled areas",
    "coverage_fifth_1": "the lowest fifth of estimates",
    "coverage_fifth_5": "the highest fifth of estimates",
}

# A setting that is known to shorten intervals, and what to write in its place.
SHORTENERS = (
    ("preset", ("masaki2020",), "--method default"),
    ("method", ("ell", "ell_modified", "ell_moments", "direct"), 'method = "eb"'),
    ("benchmark_mse", ("scaled", "none"), 'benchmark_mse = "bootstrap"'),
    ("benchmark", ("none",), 'benchmark = "logit"'),
    ("effects", ("area", "subarea"), 'effects = "two_fold"'),
    ("shrinkage", ("none",), 'shrinkage = "ridge"'),
    ("selection", ("none", "stepwise"), 'selection = "cluster_lasso"'),
    ("variance", ("constant",), 'variance = "random"'),
    ("transform", ("none", "log"), 'transform = "ordered_quantile"'),
    ("intervals", ("symmetric",), 'intervals = "bounded"'),
)


def verdict(scores: pl.DataFrame, methods: Mapping[str, Row]) -> list[str]:
    """A paragraph for each row of `scores`. `methods` has the keys that each method spelled out."""
    judge = _against_census if "coverage_unsampled" in scores.columns else _held_out
    paragraphs = []
    for own in scores.partition_by("indicator"):
        for row in own.iter_rows(named=True):
            sentences = " ".join(judge(row, methods[row["method"]]))
            paragraphs.append(f"{row['method']}, {row['indicator']}: {sentences}")
        paragraphs += _comparison(own)
    return paragraphs


def _advice(settings: Row) -> str:
    if found := [cure for key, values, cure in SHORTENERS if settings.get(key) in values]:
        return f"Try {' or '.join(found[:2])}."
    if "fay_herriot" in settings.get("method", ""):
        return 'Try method = "eb", or more covariates.'
    return (
        "Add covariates that tell areas apart, and compare with --method fay_herriot, "
        "--method transform=log_shift and --method errors=mixture."
    )


def _against_census(row: Row, settings: Row) -> Iterator[str]:
    if (coverage := row["coverage"]) is None:
        yield "It gave no intervals to judge. Set model.bootstrap to 50 or more."
        return
    shown, margin = f"{coverage:.1%} of its 95% intervals hold the truth", row["coverage_se"]
    if coverage < ENOUGH:
        yield f"Its intervals are too short: only {shown}."
        if margin is None or coverage + 2 * margin >= ENOUGH:
            yield "With so few surveys that may be chance: raise --surveys."
        yield _advice(settings)
        return
    wide = ", so they are wider than they need be" * (coverage > AMPLE)
    yield f"Its intervals can be trusted: {shown}{wide}."
    parts = {name: row[key] for key, name in PARTS.items() if row[key] is not None}
    if weak := [f"{it:.0%} in {name}" for name, it in parts.items() if it < ENOUGH_IN_PART]:
        yield f"But they cover only {' and '.join(weak)}. {_advice(settings)}"
    is_exact = settings.get("benchmark_to", "region") == "region"
    if is_exact and settings.get("benchmark") != "none" and settings.get("method") != "direct":
        yield 'If regions need not match the survey, benchmark_to = "blend" usually has less error.'


def _held_out(row: Row, settings: Row) -> Iterator[str]:
    if (ratio := row.get("variance_ratio")) is None:
        yield (
            "There is nothing to judge by. That needs three areas with several clusters each, and "
            "model.bootstrap above 0."
        )
        return
    shown = (
        f"held-out areas miss with {ratio:.2f} times the stated variance, and "
        f"{row['held_out_coverage']:.0%} are covered where 95% should be"
    )
    chance = 2 * sqrt(2 / row["areas"])  # two standard errors of a mean of squared normal misses
    if ratio > NOTABLE_RATIO and row["held_out_coverage"] >= 0.95:
        yield f"Most intervals hold, but a few areas miss by far: {shown}."
        yield "Find those in areas.csv, and check their households' places and their covariates."
    elif ratio > NOTABLE_RATIO:
        yield f"Its intervals {'are' if ratio > 1 + chance else 'may be'} too short: {shown}."
        yield f"Errors are about {sqrt(ratio) - 1:.0%} larger than stated, or more."
        if ratio <= 1 + chance:
            yield f"With only {row['areas']:.0f} areas that can be chance."
        yield _advice(settings)
    elif ratio < min(1 / NOTABLE_RATIO, 1 - chance):
        yield f"Its intervals are on the safe side, perhaps wider than they need be: {shown}."
    else:
        yield f"Its stated errors agree with the survey: {shown}."
    if ratio <= NOTABLE_RATIO and row["direct_noise"] > 1.5 * row["stated_rmse"]:
        yield "The direct estimates are so noisy that short intervals could pass too."
    spread = sqrt(ratio * (row["stated_rmse"] ** 2 + row["direct_noise"] ** 2) / row["areas"])
    if abs(bias := row["held_out_bias"]) > 3 * spread:
        yield (
            f"Before benchmarking it is too {'high' if bias > 0 else 'low'} by {abs(bias):.3g} on "
            'average: keep benchmarking on, and try weighting = "pseudo_eb" or another transform.'
        )


def _comparison(scores: pl.DataFrame) -> list[str]:
    """Direct estimates are left out, since they are scored on sampled areas alone."""
    column = "rmse" if "rmse" in scores.columns else "held_out_rmse"
    if column not in scores.columns:
        return []
    if "share_estimated" in scores.columns:
        scores = scores.filter(pl.col("share_estimated") == pl.col("share_estimated").max())
    ranked = scores.drop_nulls(column).sort(column).select("method", column).rows()
    if len(ranked) < 2:
        return []
    (best, least), (second, more), indicator = *ranked[:2], scores["indicator"][0]
    if least >= (1 - NOTABLE_GAIN) * more:
        return [f"For {indicator}, {best} and {second} are about as accurate."]
    gain = f"{1 - least / more:.0%} less RMSE than {second}"
    doubt = " Noise in the direct estimates can reverse that." * (column != "rmse")
    return [f"For {indicator}, {best} is the most accurate: {gain}.{doubt}"]
