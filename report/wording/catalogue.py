"""Read a language from gettext catalogues, and refuse a translation that could not be filled."""

import gettext
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from string import Formatter

from babel import Locale, UnknownLocaleError, numbers
from babel.messages import Catalog, Message
from babel.messages.pofile import PoFileError, read_po

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.wording.language import ENGLISH, Language
from povertymap.report.wording.messages import Wording
from povertymap.report.wording.terms import USUAL, terms_of

SHIPPED = Path(__file__).parent / "catalogues"
TERMS = frozenset(terms_of(ENGLISH))
# These make terms themselves, so they can only use the nouns.
MAKE_TERMS = ("{people} affected", "poor {people}", "most affected", "poorest")
NOUNS = TERMS - {"poor", "poorest"} - {term for term in TERMS if term[0].isupper()}


def wording_of(settings: ReportSettings, counts_people: bool = True) -> Wording:
    """The language and the user's own names that `[report]` asks for."""
    language = load_language(settings.language, settings.catalogue)
    return Wording(language, terms_of(language, settings.names, counts_people), settings.names)


def load_language(code: str, catalogue: Path | None = None) -> Language:
    """`code` is such as "fr" or "pt-MZ". The user's `catalogue` goes over the one that we ship."""
    if code == "en" and catalogue is None:
        return ENGLISH
    locale = locale_of(code)
    catalogs = [*shipped(locale.language), *([read_catalogue(catalogue)] if catalogue else [])]
    if not catalogs and locale.language != "en":
        offered = ", ".join(["en", *sorted(path.stem for path in SHIPPED.glob("*.po"))])
        raise InputError(
            f"The report has no translation into {code!r}. Choose one of {offered}, or start your "
            f"own with `povertymap translate {code} FILE.po` and name it in report.catalogue."
        )
    messages = {
        forms(message.id)[0]: forms(message.string)
        for catalog in catalogs
        for message in catalog
        if is_translated(message)
    }
    pattern = locale.percent_formats[None].pattern.partition(";")[0]
    return Language(
        code=code,
        messages=messages,
        plural=gettext.c2py(catalogs[-1].plural_expr if catalogs else "n != 1"),
        decimal=numbers.get_decimal_symbol(locale),
        group=numbers.get_group_symbol(locale),
        percent=re.sub("[#,0]+", "{}", pattern),
    )


def locale_of(code: str) -> Locale:
    try:
        return Locale.parse(code, sep="-")
    except (ValueError, UnknownLocaleError):
        raise InputError(
            f'{code!r} is not a known language. Give a code such as "fr", "es-MX" or "pt-MZ".'
        ) from None


@cache
def shipped(language: str) -> tuple[Catalog, ...]:
    """Our catalogue for the language, or nothing if we have none."""
    path = SHIPPED / f"{language}.po"
    return (read_catalogue(path),) if path.is_file() else ()


def read_catalogue(path: Path) -> Catalog:
    """A .po file. Translations that drop or invent a placeholder are an `InputError`."""
    try:
        with path.open("rb") as file:
            catalog = read_po(file, abort_invalid=True)
        gettext.c2py(catalog.plural_expr)
    except OSError as error:
        raise InputError(f"The catalogue {path} cannot be read: {error.strerror}.") from None
    except (PoFileError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not a gettext catalogue (.po) in UTF-8: {error}") from None
    faults = [
        f"{path.name}, line {message.lineno}: {fault}"
        for message in catalog
        if is_translated(message)
        for fault in _faults(message)
    ]
    if faults:
        raise InputError("\n".join(faults[:10]))
    return catalog


def forms(text: str | tuple[str, ...] | list[str] | None) -> tuple[str, ...]:
    """A message's singular and plurals."""
    return (text or "",) if text is None or isinstance(text, str) else tuple(text)


def is_translated(message: Message) -> bool:
    """Whether every plural form is filled in, and none is marked fuzzy."""
    return bool(message.id) and all(forms(message.string)) and not message.fuzzy


def placeholders(text: str) -> set[str]:
    return {name for _text, name, _forms, _kind in Formatter().parse(text) if name is not None}


def _faults(message: Message) -> Iterator[str]:
    english = forms(message.id)
    values = set().union(*map(placeholders, english)) - TERMS
    allowed = NOUNS if english[0] in MAKE_TERMS else TERMS | values
    for text in forms(message.string):
        try:
            used = placeholders(text)
        except ValueError:
            yield f"{text!r} has a brace without its partner."
            continue
        for name in sorted(used - allowed):
            yield f"{text!r} uses {{{name}}}, which that message does not have."
        for name in sorted(values - used - {"n"} if message.pluralizable else values - used):
            yield f"{text!r} leaves out {{{name}}}."
        if english[0] in USUAL.values() and not re.fullmatch(r"[^|]+\|[^|]+\|[mf]", text):
            yield f"{text!r} must be the singular, the plural and m or f, with | between them."
