"""Times `povertymap.estimate` in whichever release runs this file, for `against_release`.

    python -P benchmarks/timed_estimate.py FOLDER

FOLDER has `arguments.json`, and a Parquet file for each frame. This prints the CPU seconds of the
statistics, without joining the frames, and of one replicate. It writes `estimates.parquet` there.
"""

import json
import logging
import sys
import time
from pathlib import Path
from unittest.mock import patch

import geopandas as gpd
import polars as pl

import povertymap
from povertymap.estimators import engine

REPEATS = 2  # of an estimate without replicates; the least time counts


def timed(arguments: dict) -> tuple[dict[str, float], pl.DataFrame]:
    seconds, clock, estimate = {}, [], engine.estimate

    def progress(step: str, done: int, total: int) -> None:
        if step == "Bootstrap":
            clock.append(time.process_time())

    def statistics(*given):
        start = time.process_time()
        result = estimate(*given, progress=progress)
        seconds["statistics"] = time.process_time() - start
        return result

    with patch.object(engine, "estimate", statistics):
        table = povertymap.estimate(**arguments).table
    seconds["replicate"] = (clock[-1] - clock[0]) / arguments["bootstrap"] if clock else 0
    return seconds, table


def main(folder: Path) -> None:
    logging.disable()
    arguments = json.loads((folder / "arguments.json").read_text())
    for name in "survey", "population", "layers", "boundaries":
        if (path := folder / f"{name}.parquet").exists():
            arguments[name] = (gpd if name == "boundaries" else pl).read_parquet(path)
    runs = [timed(arguments) for _ in range(1 if arguments["bootstrap"] else REPEATS)]
    runs[0][1].select("estimate").write_parquet(folder / "estimates.parquet")
    print(json.dumps({key: min(seconds[key] for seconds, _ in runs) for key in runs[0][0]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
