"""What a refresh costs beyond the estimate, and what a quiet watch costs beyond Prefect.

    python -m benchmarks.refresh [--case ../shared/sri_lanka] [--layer lights] [--repeats 3]

A copy of the case is published once, with a server up. Then one raster is replaced and each round
is refreshed by `povertymap run`, in one process so that its CPU time is the whole of the work. The
estimate is timed inside that same run. The watch is set against a flow that does nothing: both
start in a new process, as they do under `serve`.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
import rasterio

from povertymap.deployments.server import PRIVATE, LocalServer
from povertymap.inputs.project.file import load_project
from povertymap.releases.stamps import QUIET_SECONDS

TIMED_RUN = """
import atexit, sys, time
from povertymap.cli import main
from povertymap.estimators import engine

def timed(step):
    def run(*arguments):
        started = time.process_time()
        result = step(*arguments)
        if sys._getframe(1).f_code.co_name != "estimate":  # not the Fay-Herriot comparison
            atexit.register(print, time.process_time() - started)
        return result
    return run

for name in ("select_covariates", "fit_model", "bootstrap_mse", "benchmark_estimates"):
    setattr(engine, name, timed(getattr(engine, name)))
main()
"""
WATCH = """
import sys
from povertymap.flows.watch import watch
print(watch(sys.argv[1], ["schedule.settle_seconds=0"], return_state=True).name)
"""
EMPTY_FLOW = """
from prefect import flow
print(flow(lambda: None, name="empty")(return_state=True).name)
"""


def spend(program: str, *arguments: object) -> tuple[float, float, list[str]]:
    """The CPU seconds of a new process and of the server meanwhile, and the lines it printed."""

    def used() -> tuple[float, float]:
        server = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), server

    before = used()
    command = [sys.executable, "-c", program, *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    client, server = (now - then for now, then in zip(used(), before, strict=True))
    return client, server, finished.stdout.splitlines()


def correct(raster: str) -> None:
    with rasterio.open(raster, "r+") as file:
        pixels = file.read(masked=True)
        file.write((pixels * 1.05).astype(pixels.dtype))
    time.sleep(QUIET_SECONDS)


def measure(path: Path, layer: str, repeats: int) -> None:
    project = load_project(path)
    run = (TIMED_RUN, "run", path, "--set", "compute.workers=1")

    def report(label: str, *arguments: str) -> None:
        client, server, lines = spend(*run, *arguments)
        estimate = sum(float(line) for line in lines if not Path(line).is_dir())
        print(f"{label:32}{client:8.1f}{estimate:10.1f}{client - estimate:8.1f}{server:8.1f}")

    print(f"{'CPU seconds':32}{'run':>8}{'estimate':>10}{'beyond':>8}{'server':>8}")
    report("First run, every round")
    correct(project.layers[layer].path[0])
    report("New raster, every round")
    for name in project.rounds:
        correct(project.layers[layer].path[0])
        report(f"New raster, round {name}", "--round", name)

    spend(WATCH, path)
    empty, quiet = [], []
    for _ in range(repeats):
        empty.append(spend(EMPTY_FLOW)[0])
        seconds, _, said = spend(WATCH, path)
        assert said == ["Unchanged"]
        quiet.append(seconds)
    print(f"A watch that finds nothing: {median(quiet):.2f}; an empty flow: {median(empty):.2f}")
    helps = [spend("from povertymap.cli import main; main()", "--help")[0] for _ in range(repeats)]
    print(f"povertymap --help: {median(helps):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path, default=Path("../shared/sri_lanka"))
    parser.add_argument("--layer", default="lights")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        case = Path(shutil.copytree(options.case, f"{scratch}/case", copy_function=shutil.copyfile))
        for folder in (case, *filter(Path.is_dir, case.rglob("*"))):
            folder.chmod(0o755)
        os.environ |= PRIVATE | {"PREFECT_HOME": f"{scratch}/prefect"}
        server = LocalServer(temporary=False)
        try:
            server.wait()
            os.environ["PREFECT_API_URL"] = server.api_url
            measure(case / "project.toml", options.layer, options.repeats)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
