"""Which targets cannot be matched, and why."""

from collections.abc import Iterator

import numpy as np

from povertymap.estimators.benchmarking.targets import Targets, usable
from povertymap.estimators.data import UNKNOWN, Flags, Floats, OfficialFigures
from povertymap.estimators.direct.estimates import THIN_CLUSTERS, THIN_HOUSEHOLDS
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.inputs.errors import Note, examples


def _named(targets: Targets, which: Flags) -> str:
    kind = "domains" if (targets.region == UNKNOWN).any() else "regions"
    return f"the {kind} {examples([targets.names[d] for d in np.flatnonzero(which)], most=10)}"


def target_notes(inputs: EstimationInputs) -> Iterator[Note]:
    """Say which regions and indicators are not benchmarked, or not exactly, and why."""
    spec, official = inputs.spec, inputs.survey.official
    if official and spec.benchmark == "none":
        yield Note("benchmark", f"{official.source} is not used: this model is not benchmarked.")
    if spec.method == "direct":
        return
    targets = Targets.of(inputs)
    unsampled, given = targets.sample.households == 0, targets.official.any(axis=0)
    if (alone := unsampled & ~given).any():
        yield Note(
            "benchmark",
            f"No sample in {_named(targets, alone)}. Their estimates come from covariates alone "
            "and are not benchmarked.",
        )
    if spec.benchmark == "none":
        return
    averages = [i for i, each in enumerate(inputs.indicators) if isinstance(each, Average)]
    if official:
        yield from _official_notes(inputs, targets, official, averages)
    if spec.benchmark_to == "region":
        yield from _unmatched_notes(inputs, targets, averages)
    if others := [each.name for each in inputs.indicators if not isinstance(each, Average)]:
        message = f"Not benchmarked, since they do not add up over people: {examples(others, 12)}."
        yield Note("benchmark", message, "info")


def _unmatched_notes(
    inputs: EstimationInputs, targets: Targets, averages: list[int]
) -> Iterator[Note]:
    if (thin := np.logical_or.reduce(targets.thin[averages])).any():
        yield Note(
            "benchmark",
            f"The sample is too thin to benchmark to in {_named(targets, thin)}: under "
            f"{THIN_CLUSTERS} clusters or {THIN_HOUSEHOLDS} households. Their direct estimates are "
            "shrunk towards the model's, so the published figures differ from the survey's own.",
        )
    for i, indicator in enumerate(inputs.indicators):
        figure = targets.figure[i]
        extreme = np.isfinite(figure) & ~usable(indicator, figure) & ~targets.thin[i]
        if (published := extreme & targets.official[i]).any():
            yield Note(
                "benchmark",
                f"The official {indicator.name} is exactly 0 or 1 in {_named(targets, published)}, "
                "which no model can match. Their estimates are not benchmarked.",
            )
        extreme &= ~published
        if isinstance(indicator, Average) and indicator.is_headcount and extreme.any():
            yield Note(
                "benchmark",
                f"The sample has no poor household, or only poor ones, in "
                f"{_named(targets, extreme)} ({indicator.name}). That does not show a rate of "
                "exactly 0 or 1, so their poverty measures are the model's, not benchmarked.",
            )


def _official_notes(
    inputs: EstimationInputs, targets: Targets, official: OfficialFigures, averages: list[int]
) -> Iterator[Note]:
    source, asked = official.source, [inputs.indicators[i].name for i in averages]
    if unused := [name for name in official.figures if name not in asked]:
        message = f"{source} has figures for {examples(unused)}, which are not estimated here."
        yield Note("benchmark", message, "info" if targets.official.any() else "warning")
    if lacking := [name for name in asked if name not in official.figures]:
        message = f"{source} has no figures for {examples(lacking)}: the survey's own are used."
        yield Note("benchmark", message, "info")
    for i, name in zip(averages, asked, strict=True):
        given = targets.official[i]
        if given.any() and (own := ~given & np.isfinite(targets.figure[i])).any():
            message = f"{source} has no {name} for {_named(targets, own)}: the survey's is used."
            yield Note("benchmark", message)
        if (bare := given & np.isnan(targets.official_se[i])).any():
            message = (
                f"{source} gives no standard error of {name} for {_named(targets, bare)}, so the "
                "survey's own stands in. Give 0 for a figure that has no sampling error."
            )
            yield Note("benchmark", message, "info")
        variance = targets.survey_se[i] ** 2 + np.nan_to_num(targets.official_se[i]) ** 2
        far = (targets.figure[i] - targets.survey[i]) ** 2 > 4**2 * variance
        if (far := far & (targets.survey_se[i] > 0) & (targets.sample.degrees >= 10)).any():
            message = (
                f"{source} is more than 4 standard errors from the survey's {name} in "
                f"{_named(targets, far)}. Check that both use the same line, units and population."
            )
            yield Note("benchmark", message)


def missed_targets(inputs: EstimationInputs, targets: Targets, cells: Floats) -> Iterator[Note]:
    """Where the benchmarked (I, C) `cells` could not both match their targets and keep in order."""
    spec = inputs.spec
    if spec.benchmark == "none" or spec.benchmark_to != "region" or inputs.later is not None:
        return
    reached = targets.domains.means(cells)
    for i, indicator in enumerate(inputs.indicators):
        due = usable(indicator, targets.figure[i]) & ~targets.thin[i] & indicator.is_rate
        if (missed := due & (np.abs(reached[i] - targets.figure[i]) > 1e-6)).any():
            yield Note(
                "benchmark",
                f"{indicator.name} misses its benchmark in {_named(targets, missed)}, since "
                "matching it would put it out of order with another line or measure.",
            )
