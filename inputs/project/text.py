"""From the project file's bytes and `--set` overrides to nested dictionaries."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from povertymap.inputs.decoding import MIXED, codec, guess_encoding, marked_encoding
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.limits import MOST_PROJECT_BYTES

# Comments and other kinds of string are matched too, so that a quote inside one starts nothing.
_TOKEN = re.compile(r'''#.*|"""[\s\S]*?"""|'[^'\n]*'|"(?:[^"\\\n]|\\.)*"''')
_ESCAPE = re.compile(r'\\(?:[btnfr"\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')


def read_settings(path: Path, overrides: Sequence[str], notes: list[Note]) -> dict[str, Any]:
    """The project file's TOML with the KEY=VALUE `overrides` applied, not yet validated."""
    text = _text(path, notes)
    try:
        settings = tomllib.loads(_TOKEN.sub(_keep_backslashes, text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_advice(text, error)}") from None
    for override in overrides:
        _apply(override, settings)
    return settings


def _text(path: Path, notes: list[Note]) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_PROJECT_BYTES + 1)
    except FileNotFoundError:
        notepad = path.with_name(f"{path.name}.txt")
        advice = (
            f"There is a {notepad.name}: take the .txt off its name."
            if notepad.exists()
            else "`povertymap init DIR` writes one."
        )
        raise InputError(f"There is no project file at {path}. {advice}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MOST_PROJECT_BYTES:
        raise InputError(f"{path.name} is over 1 MB, so it is not a project file.")
    encoding = marked_encoding(data) or guess_encoding(data)
    refusal = InputError(f"{path.name} is in an encoding that cannot be told. Save it as UTF-8.")
    # A line or two of text is too little to tell one code page from another.
    if not encoding.startswith(("utf", "cp1252")):
        raise refusal
    if encoding in (MIXED, "cp1252"):
        notes.append(Note("encoding", f"{path.name} was read as {encoding}. Save it as UTF-8."))
    try:
        text = unicodedata.normalize("NFC", data.decode(*codec(encoding)))
    except UnicodeError:
        raise refusal from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")
    return text.replace("\u00a0", " ")


def _keep_backslashes(token: re.Match[str]) -> str:
    r"""Read "C:\data\survey.csv", which TOML refuses, as the path that it is."""
    text = token[0]
    is_plain_string = text.startswith('"') and not text.startswith('"""')
    if is_plain_string and "\\" in _ESCAPE.sub("", text):
        return text.replace("\\", "\\\\")
    return text


def _advice(text: str, error: Exception) -> str:
    where = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[int(where[1]) - 1 if where else -1].strip()
    if re.search("[“”‘’„]", line):
        hint = ' Use straight quotes ("), not curly ones.'
    elif re.search(r"=\s*-?\d+,\d", line):
        hint = " Write numbers with a decimal point and no thousands separators."
    elif re.search(r"=\s*[^\W\d]", line):
        hint = " Put text in quotes, and write true and false in lower case."
    else:
        hint = ""
    return f" The line is: {line[:120]}{hint}" if line else ""


def _apply(override: str, settings: dict[str, Any]) -> None:
    dotted, equals, written = override.partition("=")
    keys = _keys(dotted)
    if not equals or not keys:
        raise InputError(f"--set {override!r} needs a key and a value, as in model.method=ell.")
    table = settings
    for key in keys[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {override!r}: {key!r} is a value and has no keys inside it.")
    if written.strip():
        table[keys[-1]] = _value(written.strip())
    else:
        table.pop(keys[-1], None)


def _keys(dotted: str) -> list[str]:
    keys = re.findall(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.]*?))\s*(?:\.|$)""", dotted)[:-1]
    names = ["".join(forms) for forms in keys]
    return names if all(names) else []


def _value(written: str) -> Any:
    """A TOML value, else text. Shells strip quotes, so [gap,mean] is a list of two words."""
    try:
        return tomllib.loads(f"value = {_TOKEN.sub(_keep_backslashes, written)}")["value"]
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[^][]*\]", written):
            return [_value(word.strip()) for word in written[1:-1].split(",") if word.strip()]
        return written
