"""How a library hands out work and reports progress without knowing who is listening."""

import logging
from collections.abc import Callable, Iterable, Sequence
from time import monotonic
from typing import Any

# Applies a picklable function to each item and yields the results in the items' order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Called with the name of a step, the units done and the units in all.
Progress = Callable[[str, int, int], None]


serial_map: Mapper = map

log = logging.getLogger(__name__)

QUIET_SECONDS = 10.0


def silent(step: str, done: int, total: int) -> None:
    """Report nothing."""


class Heartbeat:
    """Logs how a long step is getting on, every so often. A short one says nothing."""

    def __init__(self) -> None:
        self._told_at = monotonic()

    def __call__(self, step: str, done: int, total: int | None = None) -> None:
        if monotonic() - self._told_at >= QUIET_SECONDS:
            log.info("%s: %s", step, f"{done:,}" if total is None else f"{done:,} of {total:,}")
            self._told_at = monotonic()


def with_progress(mapper: Mapper, step: str, progress: Progress) -> Mapper:
    """`mapper`, telling `progress` of each item that is done."""

    def counted(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        for done, result in enumerate(mapper(function, items), 1):
            progress(step, done, len(items))
            yield result

    return counted
