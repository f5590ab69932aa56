"""Pydantic's findings, reworded for someone who is editing a project file."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from povertymap.inputs.problems import InputProblems, suggestion
from povertymap.inputs.project.section import Section

S = TypeVar("S", bound=Section)

_ADVICE = {
    "missing": "This key is required.",
    "tuple_type": 'Give a list, such as ["a", "b"].',
    "too_short": "Give at least one.",
    "string_too_short": "Give some text, or leave the key out.",
    "string_type": "Give text in quotes.",
    "model_type": "Give a table of keys.",
    "dict_type": "Give a table of keys.",
}


def validated(section: type[S], given: Mapping[str, Any]) -> S:
    """The section from those of `given` that are its keys and have a value."""
    given = {key: it for key, it in given.items() if key in section.model_fields and it is not None}
    try:
        return section.model_validate(given)
    except ValidationError as error:
        found = findings(error, given)
        raise InputProblems(
            *(f"{'.'.join(keys)}: {it}" if keys else it for keys, it in found)
        ) from None


def findings(error: ValidationError, given: Mapping[str, Any]) -> list[tuple[list[str], str]]:
    """For each mistake in `given`, the keys that lead to it and what to do about it."""
    found: list[tuple[list[str], str]] = []
    for finding in error.errors(include_url=False):
        keys = _keys(finding["loc"], given)
        if finding["type"] == "missing":
            keys = [*keys, str(finding["loc"][-1])]
        # A value that fits no member of a union is reported by each; the first will do.
        is_repeat = any(keys == earlier for earlier, _ in found)
        if not is_repeat or finding["type"] == "value_error":
            found.append((keys, _advice(finding)))
    return found


def _keys(location: tuple[int | str, ...], given: Any) -> list[str]:
    """The steps that the user wrote, without list positions and names of union members."""
    keys = []
    for step in location:
        if isinstance(given, Mapping) and step in given:
            keys.append(str(step))
            given = given[step]
        elif isinstance(given, list) and isinstance(step, int) and step < len(given):
            given = given[step]
    return keys


def _advice(finding: Any) -> str:
    kind, value = finding["type"], finding["input"]
    if kind == "value_error":
        return str(finding["ctx"]["error"])
    if kind == "missing":
        return _ADVICE[kind]
    shown = repr(value)[:60]
    if kind == "literal_error":
        expected = finding["ctx"]["expected"]
        nearest = suggestion(str(value), re.findall(r"'([^']*)'", expected))
        return f"{shown} is not one of {expected}.{nearest}"
    return f"{shown} will not do. " + _ADVICE.get(kind, f"{finding['msg']}.".replace("Input", "It"))
