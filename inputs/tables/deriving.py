"""`derive` and `where`: which columns they need from a table, and what they make of them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import polars as pl

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import count, suggestion
from povertymap.inputs.tables.columns import OPERAND, Column, as_text
from povertymap.inputs.tables.expressions import Expression, Mention, parse
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.numerals import MISSING_WORDS
from povertymap.inputs.tables.table_file import Table

_FEW_LEVELS = 50  # with more, a column may be of households' own values


class Derivation:
    """A derived name means the derived column everywhere but in its own expression."""

    def __init__(self, derive: Mapping[str, str], where: str | None) -> None:
        self.names = {header_key(name): name for name in derive}
        if len(self.names) < len(derive):
            raise InputError("`derive` has names that differ only in case or spacing. Rename one.")
        self.derived = {name: parse(f"derive.{name}", text) for name, text in derive.items()}
        self.condition = None if where is None else parse("where", where)
        self._see_through_renames()
        needs = {
            name: {self._origin(mention, it) for mention in it.mentions.values()} - {None}
            for name, it in self.derived.items()
        }
        try:
            self.order = [it for it in TopologicalSorter(needs).static_order() if it]
        except CycleError as error:
            circle = examples(error.args[1][1:])
            raise InputError(f"In `derive`, {circle} are made from each other.") from None
        self.needs = needs

    def _see_through_renames(self) -> None:
        """A mention of a column that is only renamed reads the stored one, with its labels."""
        stored = {
            header_key(name): it.copied
            for name, it in self.derived.items()
            if it.copied and header_key(it.copied) not in self.names
        }

        def direct(expression: Expression) -> Expression:
            mentions = {
                at: replace(it, column=stored.get(header_key(it.column), it.column))
                for at, it in expression.mentions.items()
            }
            return replace(expression, mentions=mentions)

        self.derived = {name: direct(it) for name, it in self.derived.items()}
        self.condition = self.condition and direct(self.condition)

    def makes(self, column: Column) -> bool:
        return any(header_key(name) in self.names for name in column.names)

    def behind(self, names: Collection[str]) -> set[str]:
        """The derived columns among `names`, with those that they are made from."""
        found = {self.names[key] for key in map(header_key, names) if key in self.names}
        for name in reversed(self.order):
            found |= {it for it in self.needs[name] if it} if name in found else set()
        return found

    def uncopied(self, column: Column) -> Column:
        """A column that is only renamed is read as itself, with its labels and leading zeros."""

        def stored(name: str) -> str | None:
            if (expression := self.derived.get(self.names.get(header_key(name), ""))) is None:
                return name
            return None if self.needs[self.names[header_key(name)]] else expression.copied

        names = tuple(it for it in map(stored, column.names) if it is not None)
        is_whole = len(names) == len(column.names) and self.makes(column)
        return replace(column, name=names) if is_whole else column

    def operands(self) -> dict[str, Column]:
        """The table's own columns that the expressions read."""
        return {
            _alias(mention): Column(
                mention.column, "variable" if mention.reading == "value" else "text", it.key
            )
            for it in [*filter(None, [self.condition]), *self.derived.values()]
            for mention in it.mentions.values()
            if self._origin(mention, it) is None
        }

    def lacking(self, headers: Collection[str]) -> set[str]:
        """The keys of the expressions that a table with these columns cannot work out."""
        held, keys = set(map(header_key, headers)), set[str]()
        for it in [*map(self.derived.__getitem__, self.order), *filter(None, [self.condition])]:
            for mention in it.mentions.values():
                origin = self._origin(mention, it)
                if f"derive.{origin}" in keys if origin else header_key(mention.column) not in held:
                    keys.add(it.key)
        return keys

    def apply(self, table: Table, notes: list[Note]) -> tuple[dict[str, pl.Series], pl.Series]:
        """The derived columns for all rows of `table`, and which rows `where` keeps."""
        made: dict[str, pl.Series] = {}
        for name in self.order:
            made[name] = self._values(self.derived[name], table, made, notes)
        kept = pl.repeat(True, len(table), eager=True)
        if self.condition:
            kept = _kept(table, self._values(self.condition, table, made, notes), notes)
        for name, values in made.items():
            if values.dtype.is_float():
                is_undefined = ~values.is_finite().fill_null(True)
                made[name] = values.set(is_undefined, None)
                if (flags := is_undefined & kept).any():
                    message = (
                        f"{table.name}: `derive.{name}` divides by zero or has no result in "
                        f"{count(flags.sum(), 'row')} ({table.rows_with(flags)}): taken as missing."
                    )
                    notes.append(Note("table", message))
        return made, kept

    def _origin(self, mention: Mention, within: Expression) -> str | None:
        name = self.names.get(header_key(mention.column))
        return None if name is None or self.derived[name] is within else name

    def _values(
        self, expression: Expression, table: Table, made: dict[str, pl.Series], notes: list[Note]
    ) -> pl.Series:
        operands = {}
        for at, mention in expression.mentions.items():
            origin = self._origin(mention, expression)
            if origin is None:
                values, labels = table.frame[_alias(mention)], table.labels.get(_alias(mention), {})
            else:
                values, labels = made[origin], {}
            operands[at] = _operand(values, labels, mention)
            notes += _never_equal(f"{table.name}: `{expression.key}`", operands[at], mention)
        try:
            return expression.evaluate(operands, len(table))
        except InputError as error:
            raise InputError(f"{table.name}: {error}") from None


def _alias(mention: Mention) -> str:
    return f"{OPERAND}{mention.reading == 'value':d}{mention.column}"


def _operand(values: pl.Series, labels: Mapping[str, str], mention: Mention) -> pl.Series:
    if mention.reading != "value":
        text = as_text(values)
        text = text.set(text.str.to_lowercase().is_in(MISSING_WORDS).fill_null(False), None)
        text = text.replace(dict(labels)) if mention.reading == "labels" and labels else text
        return _respelled(text, mention.compared_with) if mention.compared_with else text
    if values.dtype.is_float():
        return values.set(~values.is_finite().fill_null(True), None)
    return values.cast(pl.String) if values.dtype == pl.Categorical else values


def _respelled(text: pl.Series, wanted: Collection[str]) -> pl.Series:
    """ "RURAL" is "rural" here, as it is among the categories of a covariate."""
    spelling = {fold(it): it for it in wanted}
    alike = [it for it in text.drop_nulls().unique() if fold(it) in spelling and it not in wanted]
    return text.replace({it: spelling[fold(it)] for it in alike}) if alike else text


def _never_equal(where: str, values: pl.Series, mention: Mention) -> list[Note]:
    """A misspelled category would make a condition false for every row, without an error."""
    if not mention.compared_with:
        return []
    held = values.drop_nulls().unique().sort().to_list()
    if not (absent := [it for it in mention.compared_with if it not in held]):
        return []
    hint = suggestion(absent[0], held) if len(held) <= _FEW_LEVELS else ""
    message = f"{where} looks for {examples(absent)}, which {mention.column!r} never holds.{hint}"
    return [Note("table", message)]


def _kept(table: Table, condition: pl.Series, notes: list[Note]) -> pl.Series:
    if condition.dtype.is_float() and condition.drop_nulls().is_in([0.0, 1.0]).all():
        condition = condition == 1
    if condition.dtype != pl.Boolean:
        raise InputError(
            f'{table.name}: `where` must be true or false for each row, as in "result = 1".'
        )
    kept = condition.fill_null(False)
    if not kept.any():
        hints = [note.message for note in notes if "`where`" in note.message]
        raise InputError(" ".join([f"{table.name}: `where` keeps no row.", *hints]))
    message = (
        f"{table.name}: `where` left out {(~kept).sum():,} of {count(len(kept), 'row')} and kept "
        f"{kept.sum():,}."
    )
    if unknown := condition.null_count():
        message += f" For {unknown:,} of those left out, a value that it needs is missing."
    notes.append(Note("table", message, "warning" if unknown else "info"))
    return kept
