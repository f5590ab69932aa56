"""Installed fonts that can draw a text, for names that Matplotlib's own font lacks."""

from functools import cache

from matplotlib.font_manager import findfont, fontManager
from matplotlib.ft2font import FT2Font

BUNDLED = "DejaVu Sans"


def families_for(text: str) -> tuple[str, ...]:
    """Matplotlib falls back along this list, a character at a time."""
    return _search(text)[0]


def can_draw(text: str) -> bool:
    """Whether the installed fonts have every character."""
    return not _search(text)[1]


@cache
def _search(text: str) -> tuple[tuple[str, ...], set[str]]:
    """The families that the text needs, and the characters that none has."""
    families = [BUNDLED]
    missing = _missing(findfont(BUNDLED), {c for c in text if c.isprintable()})
    upright = [f for f in fontManager.ttflist if f.style == "normal" and f.weight == 400]
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        if font.name.startswith("Last Resort"):
            continue
        still_missing = _missing(font.fname, missing)
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    return tuple(families), missing


def _missing(path: str, characters: set[str]) -> set[str]:
    try:
        face = FT2Font(path)
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return characters
    return {c for c in characters if not face.get_char_index(ord(c))}
