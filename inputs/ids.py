"""Ids across files: `0870`, `870` and `870.0` are one place unless a file tells them apart."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from povertymap.inputs.errors import InputError
from povertymap.inputs.section import Names

# Joins the parts of an id that is made of several columns.
SEPARATOR = "/"

_WHOLE = re.compile(r"\+?([0-9]+)(?:[.,]0+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:[.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"[0-9](?:\.[0-9]+)?e\+[0-9]{1,2}")
_DIGITS = re.compile(r"([0-9]+)")
_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("‘’ʼ`", "'"), **dict.fromkeys("‐‑‒–—−", "-"), "ı": "i", "İ": "i"}
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad")
)


# One column's name, or several. Always a tuple once validated.
IdColumns = Annotated[Names, Field(min_length=1)]


def fold(text: str) -> str:
    """`text` without differences of case, spacing, typography, Unicode form or a full stop."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    text = " ".join(text.casefold().split())
    return text[:-1] if text.endswith(".") and text[-2:-1].isalpha() else text


def id_key(text: str) -> str:
    """What all spellings of one id have in common."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    return SEPARATOR.join(_part_key(fold(part)) for part in text.split(SEPARATOR))


def _part_key(part: str) -> str:
    if part[:1].isalpha():
        return part
    if _GROUPED.fullmatch(part):
        part = re.sub(r"[^0-9]", "", re.sub(r"[.,]0{1,2}$", "", part))
    elif _SCIENTIFIC.fullmatch(part):
        part = f"{Decimal(part):f}"
    whole = _WHOLE.fullmatch(part)
    return (whole[1].lstrip("0") or "0") if whole else part


def id_text(value: object) -> str | None:
    """A stored value as an id: 870.0 gives "870", and a blank or NaN gives None."""
    if value is None or value != value:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip() or None


def sort_ids(ids: Iterable[str]) -> list[str]:
    """The distinct ids in an order that does not depend on their spelling: 2 before 10."""

    def rank(text: str) -> tuple[list[tuple[int, str]], str]:
        pieces = _DIGITS.split(id_key(text))
        return [(len(piece) * (at % 2), piece) for at, piece in enumerate(pieces)], text

    return sorted(set(ids), key=rank)


def match_ids(values: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """Each value's position in `known`, leaving out values that fit none or several.

    The closest spelling wins. An id also fits a longer one that ends with it, so that "7" finds
    "North/7" when no other region has a 7.
    """
    pending = set(values)
    found: dict[str, int] = {}
    steps: list[tuple[Callable[[str], str], Callable[[str], list[str]]]] = [
        (str, lambda text: [text]),
        (fold, lambda text: [fold(text)]),
        (id_key, lambda text: [id_key(text)]),
        (id_key, _endings),
    ]
    for key_of, keys_of in steps:
        if not pending:
            break
        index = defaultdict(list)
        for position, text in enumerate(known):
            for key in keys_of(text):
                index[key].append(position)
        fits = {value: index.get(key_of(value), []) for value in pending}
        found |= {value: fit[0] for value, fit in fits.items() if len(fit) == 1}
        pending = {value for value, fit in fits.items() if not fit}
    return found


def rivals(value: str, known: Sequence[str]) -> list[str]:
    """The ids in `known` that `value` could mean, to explain why it matched none."""
    key = id_key(value)
    return [text for text in known if key == id_key(text) or key in _endings(text)]


def _endings(text: str) -> list[str]:
    parts = id_key(text).split(SEPARATOR)
    return [SEPARATOR.join(parts[start:]) for start in range(1, len(parts))]


def refuse_swapped(pairs: Iterable[tuple[str, str]], keys: tuple[str, str], file: str) -> None:
    """`pairs` has each place's code and its parent's, and `keys` names those two levels."""
    distinct = set(pairs)
    codes, parents = ({pair[side] for pair in distinct} for side in (0, 1))
    if len(distinct) == len(parents) and 1 < len(codes) <= len(parents) / 2:
        key, upper = keys
        raise InputError(
            f"{file}: `{key}` and `{upper}` look swapped. `{upper}` has {len(parents):,} places, "
            f"each inside one of the {len(codes):,} of `{key}`. From small to large, the levels "
            "are `subarea`, `area` and `region`."
        )
