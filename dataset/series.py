"""Rounds as a series in time, for the space-time model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from povertymap.dataset.build import Dataset
from povertymap.estimators.data import Series
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.period import Period

DAYS = (365.25, 365.25 / 4, 365.25 / 12)


def whole_times(periods: Mapping[str, Period | None]) -> tuple[dict[str, int], list[Note]]:
    """Each round's time in whole steps, of the longest length that keeps their spacing.

    Periods count in years, quarters or months, whichever first tells them apart. Without periods,
    rounds' names count if they are numbers, and otherwise their order.
    """
    names, notes = list(periods), []
    if all(periods.values()):
        days = np.array(
            [it.start.toordinal() + it.end.toordinal() for it in periods.values() if it]
        )
        days = (days - days.min()) / 2
        gap = np.diff(np.sort(days)).min(initial=DAYS[0])
        times = np.rint(days / next((it for it in DAYS if gap > 0.9 * it), DAYS[-1])).astype(int)
    elif all(name.isdecimal() for name in names):
        times = np.array([int(name) for name in names])
    elif any(periods.values()):
        lacking = examples(name for name in names if not periods[name])
        raise InputError(
            f"The space-time model needs a `period` in every round. Add it to {lacking}."
        )
    else:
        message = (
            f"Rounds with no `period` are taken as evenly spaced, in the order {examples(names)}."
        )
        times, notes = np.arange(len(names)), [Note("model", message)]
    if same := [name for name, time in zip(names, times, strict=True) if sum(times == time) > 1]:
        raise InputError(f"The space-time model needs rounds at different times: {examples(same)}.")
    times -= times.min()
    return dict(zip(names, (times // max(np.gcd.reduce(times), 1)).tolist(), strict=True)), notes


def in_series(
    datasets: Mapping[str, Dataset], periods: Mapping[str, Period | None]
) -> dict[str, Dataset]:
    """Each of `datasets`, with the others beside it. `periods` gives their order."""
    times, notes = whole_times({name: it for name, it in periods.items() if name in datasets})
    dated = {
        name: replace(datasets[name].survey, series=Series(name, time))
        for name, time in times.items()
    }

    def joined(name: str) -> Dataset:
        others = tuple((dated[it], datasets[it].population) for it in times if it != name)
        survey = replace(dated[name], series=Series(name, times[name], others))
        return replace(datasets[name], survey=survey, notes=(*datasets[name].notes, *notes))

    return {name: joined(name) for name in times}
