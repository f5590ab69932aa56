"""The SQL expressions of `derive` and `where`, which can reach a table's columns and nothing else.

Polars opens files only in a subquery, and does so while it parses. So an expression is cut into
tokens here first, and Polars never sees one that could start a query.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import polars as pl

from povertymap.inputs.errors import InputError

# How one mention takes its column: as it is written, by its value labels, or as numbers if it can.
Reading = Literal["text", "labels", "value"]

_TOKEN = re.compile(
    r"""\s*('(?:[^']|'')*'|"(?:[^"]|"")+"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"""
    r"""|[^\W\d][\w.]*(?![\w.'"])|<=|>=|<>|!=|==|\|\||::|//|(?!--|/\*)[-+*/%(),<>=~])"""
)
_QUERY_WORDS = {"select", "from", "with", "table", "values"}
_EQUALITIES = {"=", "==", "!=", "<>"}
_TEXT_OPERATORS = {"||", "like", "ilike", "rlike", "regexp", "~"}
_OF_ALL_TEXT = {"concat", "concat_ws"}
_OF_ONE_TEXT = {
    *("substr", "substring", "left", "right", "length", "char_length", "lpad", "rpad", "replace"),
    *("lower", "upper", "initcap", "trim", "ltrim", "rtrim", "reverse", "split_part", "strpos"),
    *("starts_with", "ends_with", "regexp_like"),
}


@dataclass(frozen=True)
class Mention:
    column: str
    reading: Reading
    compared_with: tuple[str, ...] = ()  # texts that it is tested for being equal to


@dataclass(frozen=True)
class Expression:
    key: str  # in the project file, such as "derive.pc"
    tokens: tuple[str, ...]
    mentions: Mapping[int, Mention]  # by the position of the token

    @property
    def copied(self) -> str | None:
        """The column, if the expression is no more than its name."""
        return self.mentions[0].column if len(self.tokens) == len(self.mentions) == 1 else None

    def evaluate(self, operands: Mapping[int, pl.Series], rows: int) -> pl.Series:
        """A value for each row. `operands` has the values of each of `mentions`."""
        tokens = [f"c{at}" if at in operands else it for at, it in enumerate(self.tokens)]
        frame = pl.DataFrame([it.alias(f"c{at}") for at, it in operands.items()])
        frame = frame.with_columns(result=pl.repeat(None, rows, eager=True))
        try:
            return frame.with_columns(result=pl.sql_expr(" ".join(tokens)))["result"]
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            kinds = {
                self.mentions[at].column: "text" if it.dtype == pl.String else "numbers"
                for at, it in operands.items()
            }
            held = ", ".join(f"{name!r} holds {kind}" for name, kind in kinds.items())
            raise InputError(
                f"`{self.key}` cannot be worked out: {_reason(error)}. {held}{'.' * bool(held)}"
            ) from None


def parse(key: str, text: str) -> Expression:
    """Check `text`, and find the columns that it names."""
    tokens = _tokens(key, text)
    try:
        pl.sql_expr(" ".join(tokens))
        # Outside brackets, "total size" would be the column `total` under a new name.
        names = set(pl.sql_expr(f"( {' '.join(tokens)} )").meta.root_names())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"`{key}` is not an SQL expression: {_reason(error)}. Put text in single quotes, and "
            "a column's name in double quotes if it has spaces."
        ) from None
    words = ["", *(token.lower() for token in tokens), "", ""]
    mentions = {
        at: _mention(_unquoted(token), tokens, at)
        for at, token in enumerate(tokens)
        if (token[0] == '"' or (token.isidentifier() and token in names))
        and words[at + 2] != "("
        and words[at] not in ("as", "::")
    }
    return Expression(key, tokens, mentions)


def _tokens(key: str, text: str) -> tuple[str, ...]:
    tokens, at, text = list[str](), 0, text.strip()
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise InputError(
                f"`{key}` cannot be read from {text[at:].strip()[:30]!r} on. Put a column's name "
                "in double quotes if it starts with a digit or has punctuation."
            )
        is_dotted = (
            "." in found[1] and found[1].partition(".")[0].isidentifier()
        )  # as R's names are
        tokens.append(f'"{found[1]}"' if is_dotted else found[1])
        at = found.end()
    words = ["", *(token.lower() for token in tokens), ""]
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        is_query = word in _QUERY_WORDS and (before, word) != ("distinct", "from")
        if is_query or (after == "(" and re.match(r'"|read_|columns$|rand', word)):
            raise InputError(
                f"`{key}` has {word!r}, but an expression can use only the table's own columns. "
                "If that is a column's name, put it in double quotes."
            )
    return tuple(tokens)


def _mention(column: str, tokens: tuple[str, ...], at: int) -> Mention:
    before = [*reversed(tokens[:at]), "", ""]
    after = [*tokens[at + 1 :], "", "", "", ""]
    after = after[1:] if after[0].lower() == "not" else after
    left, right = before[0].lower(), after[0].lower()
    others = [after[1]] * (right in _EQUALITIES) + [before[1]] * (left in _EQUALITIES)
    if right == "in" and ")" in after:
        others += after[2 : after.index(")")]
    if texts := tuple(_unquoted(it) for it in others if it.startswith("'")):
        is_code = all(re.fullmatch(r"-?[0-9.]+", it) for it in texts)
        return Mention(column, "text" if is_code else "labels", texts)
    if right in _TEXT_OPERATORS - {"||"} or (left, right) == ("case", "when"):
        return Mention(column, "labels" if after[1].startswith("'") else "value")
    function = _enclosing_function(before) if left in ("(", ",") and right in (",", ")") else ""
    if function in ("lower", "upper"):
        return Mention(column, "labels")
    is_text = function in _OF_ALL_TEXT or (function in _OF_ONE_TEXT and left == "(")
    is_cast = right in ("as", "::") and after[1].lower() in ("text", "varchar", "char", "string")
    return Mention(column, "text" if is_text or is_cast or "||" in (left, right) else "value")


def _enclosing_function(before: list[str]) -> str:
    depth = 0
    for at, token in enumerate(before):
        depth += (token == ")") - (token == "(")
        if depth < 0:
            return before[at + 1].lower()
    return ""


def _unquoted(token: str) -> str:
    return token[1:-1].replace(token[0] * 2, token[0]) if token[0] in "'\"" else token


def _reason(error: BaseException) -> str:
    """Polars' first line, short of any values that it quotes, which could be a household's."""
    line = str(error).strip().partition("\n")[0]
    if isinstance(error, pl.exceptions.SQLInterfaceError | pl.exceptions.SQLSyntaxError):
        return line.rstrip(".")
    return re.split(r" in column| for \d+ out of|[:'\"\[]", line)[0].strip(" .")
