"""A language: its gettext catalogue and its way of writing numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

NO_BREAK = "\N{NO-BREAK SPACE}"


def N_(message: str) -> str:
    """Mark a constant for the catalogues. Pass it to `_` where it is shown."""
    return message


@dataclass(frozen=True)
class Language:
    code: str = "en"  # such as "pt" or "es-MX"
    messages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # English: its forms
    plural: Callable[[int], int] = int  # which form a count takes
    decimal: str = "."
    group: str = ","
    percent: str = "{}%"

    def gettext(self, message: str) -> str:
        return self.messages.get(message, (message,))[0]

    def ngettext(self, singular: str, plural: str, n: int) -> str:
        if forms := self.messages.get(singular):
            return forms[min(self.plural(int(n)), len(forms) - 1)]
        return singular if n == 1 else plural

    def digits(self, english: str) -> str:
        """A number as Python writes it, such as "-1,234.5", with this language's signs."""
        return english.translate({ord(","): self.group, ord("."): self.decimal, ord("-"): "−"})


ENGLISH = Language()
