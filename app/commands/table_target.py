"""The file that `--to` names."""

from pathlib import Path
from typing import TYPE_CHECKING

from povertymap.inputs.errors import InputError

if TYPE_CHECKING:
    import polars as pl

FORMATS = (".csv", ".parquet")


def prepare(target: Path) -> None:
    """Refuse a name that will not do before any work is spent on it."""
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"--to {target.name}: give a name that ends in {' or '.join(FORMATS)}.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _draft(target).touch()
        _draft(target).unlink()
    except OSError as error:
        raise InputError(f"--to {target} cannot be written: {error.strerror}.") from error


def write(table: "pl.DataFrame", target: Path) -> None:
    """An earlier file of that name stays as it was until the new one is whole."""
    from povertymap.report.exports.plain_tables import write_csv

    draft = _draft(target)
    try:
        write_csv(table, draft) if target.suffix.lower() == ".csv" else table.write_parquet(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _draft(target: Path) -> Path:
    return target.with_name(f"{target.name}.part")
