"""What the benchmarks share: a fresh process for each run, and Markdown tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple


class Usage(NamedTuple):
    seconds: float  # of CPU, in all the command's processes
    peak: float  # GB, of the largest
    wall: float
    output: str


def alone(function: Callable[..., Any], *arguments: object) -> Any:
    """In a fresh process, so that peak memory is the function's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def usage(*command: object) -> Usage:
    """On Linux a child's peak memory starts from its parent's, so write large inputs `alone`."""
    started = time.monotonic()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([str(it) for it in command], stdout=log, stderr=log)
        _, status, used = os.wait4(process.pid, 0)
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(output)
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Usage(used.ru_utime + used.ru_stime, peak, time.monotonic() - started, output)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print_row(*row)
