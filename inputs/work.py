"""How a library hands out work and reports progress without knowing who is listening."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

# Applies a picklable function to each item and yields the results in the items' order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Called with the name of a step, the units done and the units in all.
Progress = Callable[[str, int, int], None]


in_turn: Mapper = map


def silent(step: str, done: int, total: int) -> None:
    """Report nothing."""


def with_progress(mapper: Mapper, step: str, progress: Progress) -> Mapper:
    """`mapper`, telling `progress` of each item that is done."""

    def counted(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        for done, result in enumerate(mapper(function, items), 1):
            progress(step, done, len(items))
            yield result

    return counted
