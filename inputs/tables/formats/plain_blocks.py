"""The quick way through a long CSV file: blocks in which nothing needs a second look.

Once a column has proved to hold plain numbers, they are parsed without being text first. A block
with anything else in it is refused here, and read as text, which says what is wrong.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from povertymap.inputs.tables.layout import is_footer
from povertymap.inputs.tables.numerals import PLAIN_MISSING


def plain_grid(
    block: str,
    delimiter: str,
    headers: Sequence[str],
    numbers: Mapping[int, type[pl.DataType]],
) -> pl.DataFrame | None:
    """Every column, if each line is a whole row of data: not blank, a header, or a footer."""
    last_line = block[block.rfind("\n", 0, -1) + 1 :].replace('"', "")
    names = pl.Series([headers[at].strip() for at in numbers]).replace(["", PLAIN_MISSING], "0")
    may_hide_header = not names.cast(pl.Float64, strict=False).has_nulls()
    if may_hide_header or is_footer(last_line.split(delimiter), headers):
        return None
    content, has_gaps = block.encode(), PLAIN_MISSING[0] in block  # one letter is found at once
    try:
        grid = pl.read_csv(
            content,
            has_header=False,
            separator=delimiter,
            quote_char=None,
            schema={str(at): numbers.get(at, pl.String) for at in range(len(headers))},
            null_values={str(at): PLAIN_MISSING for at in numbers} if has_gaps else None,
        )
    except pl.exceptions.PolarsError:
        return None
    # Polars refuses a row with too many cells, so the total shows any with too few.
    letters = np.frombuffer(content, np.uint8)
    lines, delimiters = (np.count_nonzero(letters == ord(it)) for it in ("\n", delimiter))
    if (lines, delimiters) != (grid.height, grid.height * (len(headers) - 1)):
        return None
    text = pl.col(pl.String)
    if '"' in block:
        if not all(it.str.contains(r'^("[^"]*"|[^"]*)$').all() for it in grid.select(text)):
            return None
        grid = grid.with_columns(text.str.strip_chars('"'))
    if all(grid[:, at].has_nulls() for at in numbers):
        is_blank = pl.all().cast(pl.String).fill_null("").str.strip_chars() == ""
        suspects = grid.filter(pl.nth(at).is_null() for at in numbers)
        if suspects.filter(pl.all_horizontal(is_blank)).height:
            return None
    return grid
