"""Reading the columns that a project names from a table: its files joined, derived and filtered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from povertymap.inputs.errors import Note
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.table_keys import TableFiles, TableFormat
from povertymap.inputs.tables.columns import OPERAND, Column, Kind
from povertymap.inputs.tables.deriving import Derivation
from povertymap.inputs.tables.joining import read_joined
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.missing_codes import column_notes
from povertymap.inputs.tables.table_file import (
    NamedFrame,
    Source,
    Table,
    joined_ids,
    no_such_column,
    read_file,
)


def read_table(
    source: Source,
    columns: Mapping[str, Column],
    *,
    others: Kind | None = None,
    compact: bool = False,
    problems: Problems | None = None,
) -> Table:
    """Read each of `columns` under its key in the mapping.

    `others` also reads every other named column, under its own header. `compact` keeps a very
    long table's variables in single precision. With `problems`, a faulty column is recorded
    there and left out; without, all faults are raised together.
    """
    gathered = problems or Problems()
    table = _Reader(others, compact, gathered).read(source, columns)
    if problems is None:
        gathered.stop_if_any()
    notes = [*table.notes, *_column_warnings(table, columns, others)]
    missing = _form(source).missing
    for name in missing if isinstance(missing, dict) else ():
        if not table.has_header(name):
            message = no_such_column(table.name, table.all_headers, name, "missing")
            notes.append(Note("table", message))
    return replace(table, notes=tuple(dict.fromkeys(notes)))


def table_headers(source: Source, columns: Mapping[str, Column]) -> Sequence[str]:
    """Every column's name, derived ones too. `columns` helps to find the header."""
    glances = {key: replace(it, kind="any", required=False) for key, it in columns.items()}
    return read_table(source, glances).all_headers


def _form(source: Source) -> TableFormat:
    return source.form if isinstance(source, NamedFrame) else source


def _column_warnings(
    table: Table, columns: Mapping[str, Column], others: Kind | None
) -> list[Note]:
    """Raised on the rows that are kept, so that `where` can settle them."""
    return [
        note
        for values in table.frame
        if (column := columns.get(values.name) or (others and Column(values.name, others)))
        for note in column_notes(
            table.where(values.name), values, column, table.labels.get(values.name)
        )
    ]


@dataclass(frozen=True)
class _Reader:
    others: Kind | None
    compact: bool
    problems: Problems

    def read(self, source: Source, columns: Mapping[str, Column]) -> Table:
        source = _with_key_derived_first(source)
        form = _form(source)
        if not form.derive and form.where is None:
            return self._stored(source, columns)
        derivation = Derivation(form.derive, form.where)
        wanted, stored, made = dict(columns), {}, dict[str, Column]()
        for alias, column in columns.items():
            if (copied := derivation.uncopied(column)) != column or not derivation.makes(column):
                stored[alias] = copied
                continue
            for at, name in enumerate(column.names):
                part = replace(column, name=name)
                (made if derivation.makes(part) else stored)[f"{OPERAND}{at}:{alias}"] = part
        if self.others:
            used = {header_key(name) for column in columns.values() for name in column.names}
            unused = [name for name in form.derive if header_key(name) not in used]
            wanted |= {name: Column(name, self.others) for name in unused}
            made |= {f"{OPERAND}0:{name}": wanted[name] for name in unused}
        operands = derivation.operands()
        table = self._stored(source, stored | operands)
        if not all(alias in table for alias in operands):
            self.problems.stop_if_any()
        table = self._derived(table, derivation, form, made)
        table = replace(table, notes=(*table.notes, *_column_warnings(table, operands, None)))
        replaced = [it for it in table.frame.columns if header_key(it) in derivation.names]
        return _assembled(table, wanted, [it for it in replaced if it not in stored])

    def _stored(self, source: Source, columns: Mapping[str, Column]) -> Table:
        if not isinstance(source, TableFiles):
            return read_file(source, columns, self.others, self.compact, self.problems)
        if len(files := source.files) == 1:
            return self.read(files[0], columns)
        return read_joined(files, columns, self.read, source.holds_households, self.problems)

    def _derived(
        self, table: Table, derivation: Derivation, form: TableFormat, made: Mapping[str, Column]
    ) -> Table:
        notes = list(table.notes)
        values, kept = derivation.apply(table, notes)
        if not kept.all():
            table = table.filter(kept)
        headers = [it for it in table.all_headers if header_key(it) not in derivation.names]
        table = replace(table, notes=tuple(notes), all_headers=[*headers, *values])
        if not made:
            return table
        # The codes of a whole file are for what it stores: a sum can be 99 by chance.
        codes = TableFormat(missing=form.missing if isinstance(form.missing, dict) else ())
        frame = pl.DataFrame({name: it.filter(kept) for name, it in values.items()})
        source = NamedFrame(table.name, frame, codes, table.rows)
        read = read_file(source, made, None, self.compact, self.problems)
        frame = table.frame.with_columns(read.frame.get_columns())
        return replace(table, frame=frame, headers={**table.headers, **read.headers})


def _with_key_derived_first(source: Source) -> Source:
    """A section's `derive` comes after the join, except for what the first file is joined on."""
    if not (isinstance(source, TableFiles) and source.derive and len(source.files) > 1):
        return source
    first, *later = source.files
    keys = [name for file in source.files for name in file.join_on or ()]
    behind = Derivation(source.derive, None).behind(keys)
    early = {name: text for name, text in source.derive.items() if name in behind}
    late = {name: text for name, text in source.derive.items() if name not in behind}
    first = first.model_copy(update={"derive": early | first.derive})
    return source.with_files((first, *later)).model_copy(update={"derive": late})


def _assembled(table: Table, wanted: Mapping[str, Column], replaced: Sequence[str]) -> Table:
    """Columns that were read in parts, put together. What only expressions needed is dropped."""
    frame, headers = table.frame.drop(replaced), dict(table.headers)
    scraps = [it for it in frame.columns if it.startswith(OPERAND) and it not in wanted]
    for alias, column in wanted.items():
        parts = [f"{OPERAND}{at}:{alias}" for at in range(len(column.names))]
        if all(part in table for part in parts):
            frame = frame.with_columns(joined_ids([frame[it] for it in parts]).alias(alias))
            headers[alias] = ", ".join(headers[part] for part in parts)
    labels = {alias: it for alias, it in table.labels.items() if alias not in replaced}
    return replace(table, frame=frame.drop(scraps), headers=headers, labels=labels)
