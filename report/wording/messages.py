"""Mark text for translation, and give it in the wording that is in force.

A message is one whole English sentence or label, with `{placeholders}` for what varies. The terms
in `terms.py`, such as `{area}`, fill themselves. Outside `Wording.in_force`, text is in English.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral
from string import Formatter

from povertymap.inputs.project.names import ReportNames
from povertymap.report.wording.language import ENGLISH, Language
from povertymap.report.wording.terms import Noun, terms_of

SCRIPT_MESSAGE = re.compile(r'(?<![\w$.])_\(\s*("(?:[^"\\]|\\.)*")')


@dataclass(frozen=True)
class Wording:
    language: Language = ENGLISH
    terms: Mapping[str, Noun] = field(default_factory=lambda: terms_of(ENGLISH))
    names: ReportNames = field(default_factory=ReportNames)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)

    def parts(self, text: str) -> list[str]:
        """Text with the terms filled in, then a placeholder's name, then text, and so on."""
        parts = [""]
        for literal, name, forms, _conversion in Formatter().parse(text):
            parts[-1] += literal
            if name is not None and name in self.terms:
                parts[-1] += format(self.terms[name], forms or "")
            elif name is not None:
                parts += [name, ""]
        return parts

    def fill(self, text: str, values: Mapping[str, object]) -> str:
        parts = self.parts(text)
        for at in range(1, len(parts), 2):
            value = values[parts[at]]
            whole = isinstance(value, Integral)
            parts[at] = self.language.digits(f"{value:,}") if whole else str(value)
        return "".join(parts)


_PLAIN = Wording()
_IN_FORCE: ContextVar[Wording] = ContextVar("wording", default=_PLAIN)


def wording() -> Wording:
    """The language and names in force, which `Wording.in_force` sets."""
    return _IN_FORCE.get()


def _(message: str, /, **values: object) -> str:
    """The message translated and filled. Whole numbers get the language's separators."""
    return wording().fill(wording().language.gettext(message), values)


def ngettext(singular: str, plural: str, n: int, /, **values: object) -> str:
    """The form of a message that suits `n`, which also fills `{n}`."""
    return wording().fill(wording().language.ngettext(singular, plural, n), {"n": n} | values)


@cache
def script_messages(script: str) -> tuple[str, ...]:
    """The messages that a script marks, each a literal in double quotes."""
    return tuple(json.loads(found) for found in SCRIPT_MESSAGE.findall(script))


def listed(items: Sequence[str]) -> str:
    """One or more items as "a, b and c", in the report's language."""
    if len(items) == 1:
        return items[0]
    return _("{others} and {last}", others=", ".join(items[:-1]), last=items[-1])
