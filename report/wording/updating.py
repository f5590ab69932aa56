"""Find the marked messages in the package's source, and bring a catalogue up to date with them."""

from collections.abc import Iterator
from functools import cache
from io import BytesIO
from pathlib import Path

from babel.messages import Catalog
from babel.messages.extract import extract
from babel.messages.pofile import write_po

from povertymap.report.wording.catalogue import (
    forms,
    is_translated,
    locale_of,
    read_catalogue,
    shipped,
)
from povertymap.report.wording.messages import script_messages

SOURCE = Path(__file__).parent.parent
METHODS = {".py": "python", ".html": "jinja2.ext:babel_extract"}
KEYWORDS = {"_": None, "N_": None, "ngettext": (1, 2)}
HEADER = """\
# The words of povertymap's report, maps and workbook.
# The manual's page on languages explains the placeholders in braces."""


@cache
def marked_messages() -> tuple[tuple[str | tuple[str, ...], str, list[str]], ...]:
    """Each message, the file that it is in, and any comments for translators."""
    return tuple(
        (message, path.relative_to(SOURCE).as_posix(), comments)
        for path in sorted(SOURCE.rglob("*"))
        for message, comments in _messages_of(path)
    )


def up_to_date(code: str, path: Path) -> Catalog:
    """Today's messages, with the translations in `path`, or else those that we ship."""
    locale = locale_of(code)
    earlier = [read_catalogue(path)] if path.exists() else list(shipped(locale.language))
    catalog = Catalog(locale, header_comment=HEADER, project="povertymap", fuzzy=False)
    if earlier:
        catalog.mime_headers, catalog.charset = earlier[0].mime_headers, "utf-8"
        catalog.header_comment, catalog.obsolete = earlier[0].header_comment, earlier[0].obsolete
    known = {forms(it.id)[0]: it for old in earlier for it in old if it.id}
    for message, file, comments in marked_messages():
        entry = catalog.add(message, None, [(file, 0)], auto_comments=comments)
        if (old := known.pop(forms(message)[0], None)) and old.pluralizable == entry.pluralizable:
            entry.string, entry.user_comments = old.string, old.user_comments
            entry.flags |= old.flags & {"fuzzy"}
        # Checkers of these formats would refuse percent signs, and forms that agree with a noun.
        entry.flags -= {"python-format", "python-brace-format"}
    catalog.obsolete.update({key: it for key, it in known.items() if is_translated(it)})
    return catalog


def untranslated(catalog: Catalog) -> list[str]:
    """The English of each message that still needs a translation."""
    return [forms(it.id)[0] for it in catalog if it.id and not is_translated(it)]


def write_catalogue(catalog: Catalog, path: Path, keep_obsolete: bool = True) -> None:
    text = BytesIO()
    write_po(text, catalog, width=100, include_lineno=False, ignore_obsolete=not keep_obsolete)
    path.write_bytes(text.getvalue().rstrip() + b"\n")


def _messages_of(path: Path) -> Iterator[tuple[str | tuple[str, ...], list[str]]]:
    if path.suffix == ".js":
        yield from ((message, []) for message in script_messages(path.read_text("utf-8")))
    elif path.suffix in METHODS:
        with path.open("rb") as file:
            options = {"silent": "false"}
            for found in extract(METHODS[path.suffix], file, KEYWORDS, ["Translators:"], options):
                yield found[1], found[2]
