"""The two ways to tell users about their data: an error that stops, a note that does not."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """A problem in the user's files or settings. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Note:
    """Something that was unmatched, filled, dropped or repaired, or that needs a second look.

    Notes reach logs, manifests and reports, so they hold counts and place names, and never a
    household's id, coordinates or welfare.
    """

    topic: str
    message: str
    severity: Literal["info", "warning"] = "warning"


def examples(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few of `values` for a message."""
    values = list(values)
    shown = ", ".join(repr(str(value)) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
