"""Translate text that the pipeline wrote in English: notes, checks and the caveat.

Logs and manifests keep that text, so it is recognised here, sentence by sentence, against
`pipeline_text.py`. A text with any other sentence stays whole in English, and says so.
"""

import re
from functools import cache

from povertymap.report.wording.messages import Wording, _, wording
from povertymap.report.wording.pipeline_text import LABELS, SENTENCES

NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?%?"
QUOTED = r"""(?:'[^']*'|"[^"]*")"""
NAMES = rf"{QUOTED}(?:, {QUOTED})*(?: and {NUMBER} more)?"
PATTERNS = {"names": NAMES, "file": r"[^:,]+?\.\w+", "key": r"\S+?", "text": ".+?"}


class English(str):
    """Text that is in English in a report that is not."""


def relayed(text: str) -> str:
    """The pipeline's English `text` in the report's language, if every sentence is known."""
    if not text or wording() == Wording():
        return text
    if re.fullmatch(NUMBER, text):
        return _value("n", text)
    sentences, rest = [], text
    while rest and (found := _first_sentence(rest)):
        message, match = found
        values = {name: _value(name, value) for name, value in match.groupdict().items()}
        sentences.append(_(message, **values))
        rest = rest[match.end() :]
    if not rest:
        return " ".join(sentences)
    is_english = wording().language.code.partition("-")[0] == "en"
    return text if is_english else English(_("[In English] {text}", text=text))


def label(text: str) -> str:
    """The name of a check, a note's topic or an item of provenance. Any other is left as it is."""
    if text in ("welfare", "subareas"):
        return wording().terms[text].text
    return _(text) if text in LABELS else text


def _first_sentence(text: str) -> tuple[str, re.Match[str]] | None:
    matches = ((message, pattern.match(text)) for message, pattern in _patterns().items())
    return next(((message, match) for message, match in matches if match), None)


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    patterns, english = {}, Wording()
    for message in SENTENCES:
        parts = english.parts(message)
        parts[::2] = map(_loosely, parts[::2])
        parts[1::2] = [f"(?P<{name}>{PATTERNS.get(name, NUMBER)})" for name in parts[1::2]]
        patterns[message] = re.compile("".join(parts) + "(?: |$)")
    return patterns


def _loosely(words: str) -> str:
    """A pattern that also takes the singular, and a level as the project file spells it."""
    return re.sub("(area|household)s", r"\1s?", re.escape(words)).replace(r"sub\-", "sub-?")


def _value(name: str, text: str) -> str:
    if name == "names" and (more := re.fullmatch(rf"(.*['\"]) and ({NUMBER}) more", text)):
        return _("{names} and {n} more", names=more[1], n=_value("n", more[2]))
    if name in PATTERNS:
        return text
    digits = wording().language.digits(text.removesuffix("%"))
    return wording().language.percent.format(digits) if text.endswith("%") else digits
