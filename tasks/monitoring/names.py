"""Users' names in the places where Prefect allows only some characters."""

import hashlib
import re


def slug(text: str) -> str:
    """Lower-case letters, digits and hyphens. Names in other scripts stay distinct by a hash."""
    plain = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")
    if text.isascii() and 0 < len(plain) <= 40:
        return plain
    return f"{plain[:40].rstrip('-')}-{short_hash(text)}".lstrip("-")


def distinct_slug(text: str) -> str:
    """A slug that no other spelling shares: 2023_q1 and 2023-Q1 are different rounds."""
    plain, mark = slug(text), short_hash(text)
    return plain if plain == text or plain.endswith(mark) else f"{plain}-{mark}"


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]


def as_markdown_text(text: str) -> str:
    """CommonMark lets a backslash make any ASCII punctuation literal."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))
