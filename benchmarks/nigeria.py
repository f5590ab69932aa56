"""A whole simulated country of Nigeria's size, from raw files to a release, on two workers.

    python -m benchmarks.nigeria [--shares 0.1 1] [--dask 0.1] [--keep FOLDER]

`nigeria_files` describes the country, which takes 6 GB of disk at full size and its run 2 GB more.
Memory is the most that all the run's processes held together. A silence is a time in which a
terminal would show nothing new. With --dask, that share is run again on two Dask workers.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.measuring import alone, print_row
from benchmarks.nigeria_files import write_country

# Colours, cursor movements, and the drawing and clock of a bar, which change even without work.
_ORNAMENT = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[━╸╺]|[-\d]+:[-\d]+:[-\d]+")


class Run(NamedTuple):
    wall: float
    seconds: float  # of CPU
    memory: float  # GB
    silence: float
    release: Path


def most_memory(process: psutil.Process) -> float:
    most = 0
    with suppress(psutil.NoSuchProcess):
        while process.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                most = max(most, sum(it.memory_info().rss for it in family))
            time.sleep(0.5)
    return most / 1e9


def run(folder: Path, *settings: str) -> Run:
    """Cold, but for the compiled kernels. What the run says is passed on, with the time."""
    out = Path(tempfile.mkdtemp(prefix="out-", dir=folder))
    options = [part for it in ("compute.workers=2", *settings) for part in ("--set", it)]
    command = [sys.executable, "-m", "povertymap", "run", folder, "--out", out, *options]
    terminal = os.environ | {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}
    started, shown = time.monotonic(), {"": 0.0}
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=terminal
    )
    with ThreadPoolExecutor(1) as watcher:
        memory = watcher.submit(most_memory, psutil.Process(process.pid))
        for line in process.stderr or ():
            if (text := " ".join(_ORNAMENT.sub("", line).split())) not in shown:
                shown[text] = time.monotonic() - started
                print(f"{shown[text]:7.0f} s  {text}", file=sys.stderr, flush=True)
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit("The run failed.")
    wall, [report] = time.monotonic() - started, out.glob("releases/*/0*/report.html")
    silence = np.diff([*shown.values(), wall]).max()
    return Run(wall, used.ru_utime + used.ru_stime, memory.result(), silence, report.parent)


def seconds_to_open(report: Path) -> float:
    """Until Chromium has drawn the map."""
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        started = time.monotonic()
        page.goto(report.absolute().as_uri(), timeout=0)
        page.wait_for_selector("#map .js-fill", timeout=120_000)
        return time.monotonic() - started


def largest_difference(first: Run, second: Run) -> float:
    ours, theirs = (
        pl.read_parquet(it.release / "estimates.parquet", columns=["estimate", "rmse"]).to_numpy()
        for it in (first, second)
    )
    return np.abs(ours - theirs).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shares", type=float, nargs="+", default=[0.1, 1])
    parser.add_argument("--dask", type=float, metavar="SHARE", help="one of the shares")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the inputs and releases")
    options = parser.parse_args()
    header = ["Share", "Wall, s", "CPU, s", "Memory, GB", "Longest silence, s", "Report, MB"]
    print_row(*header, "Opens in, s", "Load")
    print_row(*["---"] * (len(header) + 2))
    with tempfile.TemporaryDirectory() as scratch:
        for share in options.shares:
            folder = (options.keep or Path(scratch)) / f"share{share:g}"
            if not (folder / "project.toml").exists():
                folder.mkdir(parents=True, exist_ok=True)
                alone(write_country, folder, share)
            done = run(folder)
            report, load = done.release / "report.html", os.getloadavg()[1]
            figures = [*done[:4], report.stat().st_size / 1e6, seconds_to_open(report), load]
            print_row(f"{share:g}", *(f"{it:.1f}" for it in figures))
            if share == options.dask:
                apart = largest_difference(done, run(folder, "compute.dask=local"))
                print(f"With Dask, estimates and errors differ by at most {apart:g}.", flush=True)


if __name__ == "__main__":
    main()
