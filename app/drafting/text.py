"""A draft as commented TOML. Names from the user's files stay text, in values and in comments."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

from povertymap.inputs.project.section import UNFILLED

_WIDTH = 100


@dataclass(frozen=True)
class Entry:
    key: str
    value: Any
    evidence: str = ""
    is_doubtful: bool = False  # a wrong guess here would change the map, so the terminal says it
    is_off: bool = False  # written behind a #


@dataclass
class Block:
    """A section of the project file."""

    title: str
    entries: list[Entry] = field(default_factory=list)

    def add(self, key: str, value: Any, evidence: str = "", *, is_doubtful: bool = False) -> None:
        self.entries.append(Entry(key, value, evidence, is_doubtful))

    def ask(self, key: str, question: str) -> None:
        self.entries.append(Entry(key, UNFILLED, question))

    def offer(self, key: str, value: Any, reason: str, *, is_doubtful: bool = False) -> None:
        self.entries.append(Entry(key, value, reason, is_doubtful, is_off=True))

    def lines(self) -> list[str]:
        lines = [f"[{self.title}]"]
        for entry in self.entries:
            lines += comment("Check: " * entry.is_doubtful + entry.evidence)
            written = f"{toml_key(entry.key)} = {toml_value(entry.value)}"
            if isinstance(entry.value, list) and len(written) > _WIDTH and not entry.is_off:
                items = (f"  {toml_value(item)}," for item in entry.value)
                written = "\n".join([f"{toml_key(entry.key)} = [", *items, "]"])
            lines.append("# " * entry.is_off + written)
        return lines


def printable(text: str) -> str:
    """With a space for each control character, which could end a TOML comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def comment(text: str) -> list[str]:
    """Wrapped lines of a TOML comment."""
    lines = textwrap.wrap(
        printable(text), _WIDTH - 2, break_long_words=False, break_on_hyphens=False
    )
    return [f"# {line}" for line in lines]


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml_value(key)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, tuple):  # an id of one column or several
        return toml_value(value[0] if len(value) == 1 else list(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def sql_name(column: str) -> str:
    """In quotes, unless it is a plain name that cannot be one of SQL's own words."""
    is_plain = re.fullmatch(r"[a-z]\w*", column, re.ASCII | re.I) and not re.fullmatch(
        r"(?i)[a-z]{1,5}|current_\w+|(session_)?user|select|values|window|offset|having|"
        r"interval|cluster|default|except|between|distinct|position|natural",
        column,
    )
    return column if is_plain else '"' + column.replace('"', '""') + '"'


def sql_value(text: str) -> str:
    """A literal: digits stay a number, and anything else is quoted."""
    return text if text.isascii() and text.isdigit() else "'" + text.replace("'", "''") + "'"
