"""The reference pages say all that the models accept, and no more."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from povertymap.inputs import limits
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.section import Section
from povertymap.inputs.project.table_keys import TableFormat

DOCS = Path(__file__).parents[3] / "docs"


def parts_of(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


SECTIONS = {"Top level": Project, "Keys of any table": TableFormat} | {
    f"`[{key.replace('rounds', 'rounds.NAME')}]`": part
    for key, field in Project.model_fields.items()
    for part in parts_of(field.annotation)
    if get_origin(part) is None and issubclass(part, Section) and part is not Layer
}


def rows_under(heading):
    """Each key in the first cell of a table's row, with the whole of that row."""
    page = (DOCS / "project-file.md").read_text("utf-8")
    text = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\| `.*", text)
    return {key: row for row in rows for key in re.findall(r"`(\w+)`", row.split("|")[1])}


@pytest.mark.parametrize("heading", SECTIONS)
def test_every_key_and_choice_is_documented(heading):
    section, rows = SECTIONS[heading], rows_under(heading)
    fields = {key: it for key, it in section.model_fields.items() if it.repr}
    if issubclass(section, TableFormat) and section is not TableFormat:
        fields = {key: it for key, it in fields.items() if key not in TableFormat.model_fields}
    assert set(rows) == set(fields)
    for key, field in fields.items():
        literals = [it for it in parts_of(field.annotation) if get_origin(it) is Literal]
        for choice in (choice for it in literals for choice in get_args(it)):
            assert re.search(f'`"?{re.escape(choice)}"?`', rows[key]), (key, choice)
        if type(field.default) in (int, float):
            assert re.search(rf" {field.default:g}[ ;.]", rows[key]), key


def test_every_key_of_a_layer_is_documented():
    page = (DOCS / "layers.md").read_text("utf-8")
    own = set(Layer.model_fields) - set(TableFormat.model_fields)
    assert [key for key in own if not re.search(rf"`{key}[` ]", page)] == []


def test_the_stated_limits_are_those_in_force():
    table = (DOCS / "tables.md").read_text("utf-8").split("\n## Limits\n")[1]
    for name, value in vars(limits).items():
        if name.endswith("_BYTES"):
            size = f"{value // 2**30} GB" if value >= 2**30 else f"{value // 2**20} MB"
            assert f" {size}" in table, name
        elif name.isupper():
            assert f" {value:,} " in table, name
