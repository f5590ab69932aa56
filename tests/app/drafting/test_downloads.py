"""From `init` to a published release, on simulated downloads, with one edited line."""

import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from povertymap.demo.downloads import LSMS_LINE, simulate, write_dhs, write_lsms
from tests.flows.harness import povertymap

TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorial.md"


def rates(frame, line, by):
    poor = (frame["size"] * (frame["welfare"] < line)).groupby(frame[by]).sum()
    return poor / frame["size"].groupby(frame[by]).sum()


@pytest.mark.parametrize(
    ("write", "answer"), [(write_dhs, "{ percentile = 40 }"), (write_lsms, str(LSMS_LINE))]
)
def test_a_download_is_published_with_the_right_rates(tmp_path, write, answer):
    country = simulate(seed=11)
    write(tmp_path, country)
    assert "Fill in rounds.2020.poverty_line" in povertymap("init", tmp_path, server=None).stderr
    asked = povertymap("check", tmp_path, server=None)
    assert asked.exit_code == 2 and "`poverty_line` still says FILL IN" in asked.stderr

    file = tmp_path / "project.toml"
    text = file.read_text("utf-8")
    assert text.count('"FILL IN"') == 1
    file.write_text(text.replace('"FILL IN"', answer), "utf-8")
    done = povertymap("run", tmp_path, "--set", "model.bootstrap=20", "--set", "compute.workers=1")
    assert done.exit_code == 0, done.stderr

    assert re.findall(r"Warning \((\w+)\)", done.stderr) == ["model"]  # of the few replicates

    everyone, sample = country.households, country.sample
    line = LSMS_LINE
    if write is write_dhs:
        line = np.quantile(np.repeat(sample["welfare"], sample["size"]), 0.4, method="higher")
    table = pl.read_csv(Path(done.stdout.strip()) / "estimates.csv").to_pandas()
    areas, regions = (table[table["level"] == it].set_index("name") for it in ("area", "region"))
    truth = rates(everyone, line, "name")
    error = areas["estimate"] - truth
    # A district's 120 households alone would miss by about 0.05, and the truth spreads over 0.6.
    assert len(error.dropna()) == 24 and np.sqrt((error**2).mean()) < 0.05
    own = rates(sample, line, "region").set_axis(["western", "central", "eastern"])
    assert regions["estimate"].rename(str.lower).to_dict() == pytest.approx(own.to_dict(), abs=2e-3)
    if write is write_dhs:
        shown = re.search(r"```toml\n(# dhs/project.toml.*?)```", TUTORIAL.read_text("utf-8"), re.S)
        assert tomllib.loads(shown[1]) == tomllib.loads(file.read_text("utf-8")) | {"name": "dhs"}
