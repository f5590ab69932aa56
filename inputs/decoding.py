"""Finding the encoding of text that does not state one."""

import codecs
import unicodedata
from itertools import pairwise

from povertymap.inputs.errors import Note

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows, DOS and old Macs save, commonest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1256", "cp1253", "cp1254", "cp1255", "cp1257", "cp1258"),
    *("cp874", "cp850", "mac_roman", "gb18030", "big5", "cp932", "cp949"),
)


# Files that were edited or pasted together on several systems.
MIXED = "utf-8 with stray cp1252 bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("povertymap.cp1252", _as_cp1252)


def codec(encoding: str) -> tuple[str, str]:
    """The `encoding` and `errors` arguments that decode what `guess_encoding` found."""
    return ("utf-8", "povertymap.cp1252") if encoding == MIXED else (encoding, "strict")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guess_encoding(sample: bytes) -> str:
    """UTF-8 if `sample` is valid in it, else the code page in which it reads most like words."""
    try:
        sample.decode("utf-8")
    except UnicodeDecodeError:
        lines = [line for line in sample.splitlines() if not line.isascii()]
        sample = b"\n".join(lines[:2000])
        text = sample.decode("utf-8", errors="replace")
        invalid = text.count("\ufffd")
        is_mixed = sum(not letter.isascii() for letter in text) - invalid >= 3 * invalid
        return MIXED if is_mixed else _code_page(sample)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # Detectors rank by letter frequencies, which a few place names do not have.
    if _is_western(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    distinct = dict.fromkeys(sample.translate(bytes.maketrans(b',;"', b"   ")).split())
    words = b" ".join(word for word in distinct if not word.isascii())
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _is_western(text: str) -> bool:
    """Whether accents are sparse, and no symbol or stray capital stands inside a word."""
    foreign = sum(not letter.isascii() for letter in text)
    adjacent = sum(not (first.isascii() or second.isascii()) for first, second in pairwise(text))
    misplaced = any(
        not middle.isascii()
        and before.isalpha()
        and after.isalpha()
        and unicodedata.category(middle) not in ("Zs", "Pd", "Pf")
        and (not middle.isalpha() or (middle.isupper() and before.islower()))
        for before, middle, after in zip(text, text[1:], text[2:], strict=False)
    )
    return "\ufffd" not in text and adjacent <= 0.4 * foreign and not misplaced


def guessed_note(file: str, encoding: str) -> Note:
    """The warning that a file's encoding was guessed."""
    return Note(
        "encoding",
        f"{file} is not plain UTF-8, and was read as {encoding}. If names look wrong, set "
        "`encoding`.",
    )
