"""CSV and Parquet files."""

from pathlib import Path

import polars as pl

# Apostrophes that are already there count too, so that dropping the first one undoes the rule.
STARTS_A_FORMULA = r"^'*(\s*[=+\-@＝＋－＠]|[\t\r\n])"
PLAIN_NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def as_csv_text(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.str.contains(STARTS_A_FORMULA) & ~text.str.contains(PLAIN_NUMBER)
    return pl.when(risky).then(pl.lit("'") + text).otherwise(text)


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """With text and headers guarded, so that a spreadsheet takes none for a formula."""
    headers = pl.DataFrame({"name": table.columns}).select(as_csv_text(pl.col("name"))).to_series()
    safe = table.select(
        (as_csv_text(pl.nth(i)) if kind == pl.String else pl.nth(i)).alias(headers[i])
        for i, kind in enumerate(table.dtypes)
    )
    safe.write_csv(path)
