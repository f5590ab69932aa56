"""Ids across files: `0870`, `870` and `870.0` are one place unless a file tells them apart."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.section import Names

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# Joins the parts of an id that is made of several columns.
SEPARATOR = "/"
# Before the name of a column in `groups`, once it is read.
GROUP_PREFIX = "group:"

_MANY = 5_000
_WHOLE = re.compile(r"\+?([0-9]+)(?:[.,]0+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:[.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"[0-9](?:\.[0-9]+)?e\+[0-9]{1,2}")
_DIGITS = re.compile(r"([0-9]+)")
_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("‘’ʼ`", "'"), **dict.fromkeys("‐‑‒–—−", "-"), "ı": "i", "İ": "i"}
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad")
)
_LETTERS = str.maketrans({"đ": "d", "ð": "d", "ł": "l", "ø": "o", "æ": "ae", "œ": "oe", "ħ": "h"})
# Latin, Greek and Cyrillic accents, and Arabic's optional vowels. Indic vowel signs are letters.
_ACCENTS = re.compile("[\u0300-\u036f\u064b-\u0652\u0640]")
# A mark before a digit can be a sign or a decimal point, and between digits tells 1-11 from 11-1.
_MARKS = re.compile(r"(?<=[^\W\d])[-_.,'() ]+|[-_.,'() ]+(?=[^\W\d]|$)|(?<!\d) | (?!\d)")
_NUMBERING = re.compile(r"^\d+ ?(?:[.):] ?|- )(?=[^\W\d])")

Fits = list[Sequence[int]]
# From a value's position and the several that fit it, to those of them that it can mean.
Narrow = Callable[[int, "NDArray[np.intp]"], Sequence[int]]


# One column's name, or several. Always a tuple once validated.
IdColumns = Annotated[Names, Field(min_length=1)]


def fold(text: str) -> str:
    """`text` without differences of case, spacing, typography, Unicode form or a full stop."""
    if text.isascii() and text.isalnum():
        return text.lower()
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


def name_key(text: str) -> str:
    """What names have in common across accents, hyphens, spaces and numbering, as in "3. Cèdre"."""
    bare = _ACCENTS.sub("", unicodedata.normalize("NFD", id_key(text))).translate(_LETTERS)
    return _MARKS.sub("", _NUMBERING.sub("", bare)) or bare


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
    distinct = frozenset(ids)
    return list(_sorted_again(distinct) if len(distinct) > _MANY else sorted(distinct, key=_rank))


@lru_cache(maxsize=3)
def _sorted_again(ids: frozenset[str]) -> list[str]:
    """The map, the population and the layers each list the same sub-areas."""
    return sorted(ids, key=_rank)


def _rank(text: str) -> tuple[int | str, ...]:
    """Words as they are, and numbers after their lengths. The -1 puts a shorter id first."""
    pieces = _DIGITS.split(id_key(text))
    rank: list[int | str] = [pieces[0]]
    for at in range(1, len(pieces), 2):
        rank += len(pieces[at]), pieces[at], pieces[at + 1]
    return (*rank, -1, text)


def match_ids(values: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """Each value's position in `known`, leaving out values that fit none or several.

    The closest spelling wins. An id also fits a longer one that ends with it, so that "7" finds
    "North/7" when no other region has a 7.
    """
    distinct = list(set(values))
    fits = fitting(distinct, known, loosely=False)
    return {value: fit[0] for value, fit in zip(distinct, fits, strict=True) if len(fit) == 1}


def fitting(
    values: Sequence[str | None],
    known: Sequence[str | None],
    narrow: Narrow | None = None,
    *,
    loosely: bool = True,
    by_ending: bool = True,
) -> Fits:
    """For each value, the positions in `known` of its closest spelling. None fits nothing."""
    steps: list[tuple[Callable[[str], str], bool]] = [(str, False), (fold, False), (id_key, False)]
    steps += [(id_key, True)] * by_ending
    steps += [(name_key, False), *[(name_key, True)] * by_ending] * loosely
    fits: Fits = [()] * len(values)
    pending = {at: value for at, value in enumerate(values) if value is not None}
    if len(exact := dict(zip(known, range(len(known)), strict=True))) == len(known):
        fits = [[exact[it]] if it is not None and it in exact else () for it in values]
        pending, steps = {at: it for at, it in pending.items() if it not in exact}, steps[1:]
    for key_of, is_ending in steps:
        if not pending:
            break
        index = defaultdict(list)
        for position, text in enumerate(known):
            if text is not None:
                for key in _endings(key_of(text)) if is_ending else [key_of(text)]:
                    index[key].append(position)
        from numpy import array  # not above, since reading a project file does without NumPy

        several = {key: array(fit) for key, fit in index.items() if narrow and len(fit) > 1}
        for at, value in list(pending.items()):
            if (key := key_of(value)) in index:
                chosen = narrow(at, several[key]) if narrow and key in several else ()
                fits[at] = chosen if len(chosen) else index[key]
                del pending[at]
    return fits


def _endings(key: str) -> list[str]:
    parts = key.split(SEPARATOR)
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
