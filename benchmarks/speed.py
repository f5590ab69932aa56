"""The cost of a bootstrap replicate, in CPU time and memory, alone and beside svy-sae.

    python -m benchmarks.speed replicate
    python -m benchmarks.speed rows
    python -m benchmarks.speed peer --environment ../svy-sae --python python3.12

svy-sae needs Python 3.12 and is no dependency, so it gets its own environment, which is made if
the folder does not exist. Each of our runs has a fresh process, for the sake of its peak memory.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.large_country import AREAS, country
from benchmarks.measuring import alone, print_row
from povertymap.estimators.engine import estimate
from povertymap.inputs.project.model import ModelSettings

PEER = "svy-sae==0.4.1"
TANZANIA, A_TENTH = 8_900_000, 890_000

TWO_FOLD = {"variance": "constant", "selection": "none", "context": ()}
PEERS_MODEL = TWO_FOLD | {"effects": "area", "transform": "log", "benchmark": "none"}
MODELS: dict[str, dict[str, Any]] = {
    "svy-sae's model": PEERS_MODEL,
    "two-fold, these covariates": TWO_FOLD,
    'variance = "constant"': {"variance": "constant"},
    "default": {},
}


@dataclass(frozen=True)
class Cost:
    replicate: float  # CPU seconds
    total: float  # CPU seconds of the whole estimate
    peak: float  # GB, with the data and the interpreter
    estimates: np.ndarray


def _measure(households: int, covariates: int, census: bool, model: dict[str, Any]) -> Cost:
    data, settings = country(households, covariates, census=census), ModelSettings(**model)
    start, clock = time.process_time(), []

    def progress(step: str, done: int, total: int) -> None:
        if step == "Bootstrap":
            clock.append(time.process_time())

    result = estimate(data.survey, data.population, settings, progress=progress)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(
        replicate=(clock[-1] - clock[0]) / settings.bootstrap,
        total=time.process_time() - start,
        peak=peak / 1e9 * (1 if sys.platform == "darwin" else 1024),
        estimates=result.indicators[settings.indicators[0]].levels["area"].estimate,
    )


def measure(households: int, covariates: int, census: bool, **model: Any) -> Cost:
    return alone(_measure, households, covariates, census, model)


def replicate() -> None:
    print_row("Model", "Indicator", "Replicate, ms", "200 replicates and the fit, s", "Peak, GB")
    cases = [(name, "headcount") for name in list(MODELS)[1:]]
    for name, indicator in [*cases, ("default", "gap"), ("default", "gini")]:
        cost = measure(TANZANIA, 19, False, indicators=(indicator,), **MODELS[name])
        print_row(
            name, indicator, f"{1e3 * cost.replicate:.1f}", f"{cost.total:.1f}", f"{cost.peak:.2f}"
        )


def rows() -> None:
    print_row("Census rows", "Indicator", "Replicate, s", "Per million rows, s", "Peak, GB")
    for indicator, replicates in (("headcount", 10), ("gini", 3)):
        for households in (1_000_000, 3_000_000, 10_000_000):
            model = {"indicators": (indicator,), "bootstrap": replicates, "draws": 50}
            cost = measure(households, 20, True, **model)
            times = (f"{cost.replicate * share:.3f}" for share in (1, 1e6 / households))
            print_row(f"{households:,}", indicator, *times, f"{cost.peak:.2f}")


def peer_python(environment: Path, python: str) -> Path:
    inside = environment / "bin" / "python"
    if not environment.exists():
        subprocess.run([python, "-m", "venv", environment], check=True)
        subprocess.run([inside, "-m", "pip", "install", "--quiet", PEER], check=True)
    return inside


def run_peer(python: Path, census: bool, indicator: str) -> tuple[float, np.ndarray]:
    """svy-sae knows only household rows, so sub-area covariates are repeated for each."""
    data = country(A_TENTH, 19, census=census)
    survey, population = data.survey, data.population
    home = np.repeat(np.arange(len(population.people)), population.people.astype(int))
    local = population.covariates.values
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "country.npz"
        np.savez(
            path,
            survey_x=survey.covariates.values if survey.covariates else local[survey.subarea],
            census_x=population.census.covariates.values if population.census else local[home],
            survey_area=survey.area,
            census_area=population.geography.subarea_area[home],
            welfare=survey.welfare,
            line=survey.lines[0].by_area[0],
        )
        command = [python, "-P", Path(__file__).with_name("svy_sae_run.py"), path, indicator]
        cache = {"JAX_COMPILATION_CACHE_DIR": folder}
        done = subprocess.run(command, env=os.environ | cache, stdout=subprocess.PIPE, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    return found["seconds"], np.array([found["estimates"][str(a)] for a in range(AREAS)])


def peer(python: Path) -> None:
    print_row(
        "Covariates", "Indicator", "Model", "svy-sae, s", "Ours, ms", "Ratio", "Mean difference"
    )
    for census, indicator in ((False, "headcount"), (True, "headcount"), (True, "gini")):
        seconds, theirs = run_peer(python, census, indicator)
        for name in ("svy-sae's model", "default"):
            size = {"indicators": (indicator,), "bootstrap": 10 if census else 200, "draws": 50}
            cost = measure(A_TENTH, 19, census, **MODELS[name], **size)
            apart = f"{np.abs(cost.estimates - theirs).mean():.4f}" if name != "default" else ""
            times = f"{seconds:.2f}", f"{1e3 * cost.replicate:.1f}"
            level = "household" if census else "sub-area"
            print_row(level, indicator, name, *times, f"{seconds / cost.replicate:.0f}", apart)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["replicate", "rows", "peer"])
    parser.add_argument("--environment", type=Path, help="svy-sae's environment, for `peer`")
    parser.add_argument("--python", default="python3.12", help="makes that environment")
    arguments = parser.parse_args()
    if arguments.part != "peer":
        {"replicate": replicate, "rows": rows}[arguments.part]()
    elif arguments.environment is None:
        parser.error("peer needs --environment, a folder outside the checkout")
    else:
        peer(peer_python(arguments.environment, arguments.python))


if __name__ == "__main__":
    main()
