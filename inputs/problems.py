"""Gathering problems, so that users hear of them all at once and not one a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import SupportsFloat

from povertymap.inputs.errors import InputError
from povertymap.inputs.ids import fold


class InputProblems(InputError):
    """One or more separate problems. `messages` has one for each."""

    @property
    def messages(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        if len(self.args) == 1:
            return str(self.args[0])
        return "\n".join([f"{len(self.args)} problems:", *(f"- {text}" for text in self.args)])


class Problems:
    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Record an InputError from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            for message in error.messages if isinstance(error, InputProblems) else [str(error)]:
                self.add(message)

    def stop_if_any(self) -> None:
        if self.messages:
            raise InputProblems(*self.messages)


def suggestion(wrong: str, choices: list[str] | tuple[str, ...]) -> str:
    """A sentence to append that offers the nearest choice, or nothing if none is near."""
    by_fold = {fold(choice): choice for choice in choices}
    nearest = get_close_matches(fold(wrong), list(by_fold), n=1)
    return f" Did you mean {by_fold[nearest[0]]!r}?" if nearest else ""


def count(number: SupportsFloat, noun: str) -> str:
    """The number with its noun: 1 household, 2,500 households."""
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"
