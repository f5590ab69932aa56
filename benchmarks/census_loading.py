"""Time and memory to load a simulated census of 20 covariates, beside pandas reading the file.

python -m benchmarks.census_loading [ROWS ...]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet

from benchmarks.measuring import alone

NUMERIC = [f"x{at}" for at in range(17)]
CATEGORICAL = ["sex", "sector", "tenure"]
VILLAGES = 15_000
BLOCK = 250_000

PROJECT = f"""
[census]
path = "census.csv"
subarea = "village"
area = "district"
household_size = "size"
covariates = {NUMERIC + CATEGORICAL}

[rounds.survey]
path = "survey.parquet"
welfare = "x0"
subarea = "village"
poverty_line = 0
"""


def households(rng: np.random.Generator, rows: int) -> pl.DataFrame:
    village = rng.integers(0, VILLAGES, rows)
    columns = {"village": village, "district": village // 50, "size": rng.integers(1, 9, rows)}
    columns |= {name: rng.normal(size=rows).round(2) for name in NUMERIC[:5]}
    columns |= {name: rng.integers(0, 10, rows) for name in NUMERIC[5:]}
    words = {name: pl.Series(["one", "other"])[rng.integers(0, 2, rows)] for name in CATEGORICAL}
    return pl.DataFrame(columns | words)


def write_files(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    survey = households(rng, 10_000)
    survey.write_parquet(folder / "survey.parquet")
    (folder / "project.toml").write_text(PROJECT)
    with (
        (folder / "census.csv").open("wb") as text,
        pyarrow.parquet.ParquetWriter(folder / "census.parquet", survey.to_arrow().schema) as file,
    ):
        for start in range(0, rows, BLOCK):
            block = households(rng, min(BLOCK, rows - start))
            block.write_csv(text, include_header=start == 0)
            file.write_table(block.to_arrow())


def load(path: Path, reader: str) -> tuple[float, float]:
    import pandas

    from povertymap.dataset.assemble import assemble
    from povertymap.inputs.project.file import load_project

    start = time.process_time()
    if reader == "povertymap":
        assemble(load_project(path.parent, [f"census.path={path.name}"]), "survey", None, None)
    else:
        (pandas.read_csv if path.suffix == ".csv" else pandas.read_parquet)(path)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    print("rows        format    povertymap: read, match, sort   pandas: read only   ratios")
    for rows in [int(it) for it in sys.argv[1:]] or [2_500_000, 10_000_000]:
        with tempfile.TemporaryDirectory() as folder:
            alone(write_files, Path(folder), rows)
            for suffix in ("csv", "parquet"):
                path = Path(folder) / f"census.{suffix}"
                ours, peer = (alone(load, path, reader) for reader in ("povertymap", "pandas"))
                print(
                    f"{rows:<11,} {suffix:<9} {ours[0]:5.1f} s CPU {ours[1]:5.2f} GB{'':12}"
                    f"{peer[0]:5.1f} s {peer[1]:5.2f} GB    "
                    f"{ours[0] / peer[0]:.1f}x time, {ours[1] / peer[1]:.2f}x memory",
                    flush=True,
                )


if __name__ == "__main__":
    main()
