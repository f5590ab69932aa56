"""The default method on real geography and census counts, with simulated households."""

import numpy as np
import polars as pl
import pytest

from povertymap.dataset.assemble import assemble
from povertymap.estimators.engine import estimate
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.model import ModelSettings
from povertymap.releases.layers import round_covariates
from povertymap.releases.workspace import open_workspace


@pytest.fixture(scope="module")
def workspace(shared, tmp_path_factory):
    project = load_project(shared / "sri_lanka/project.toml", ["compute.workers=1"])
    with open_workspace(project, tmp_path_factory.mktemp("out")) as opened:
        yield opened


@pytest.mark.parametrize(
    ("name", "line", "least"), [("large", "low", 0.93), ("small", "high", 0.9)]
)
def test_estimates_follow_the_truth_and_add_up(shared, workspace, name, line, least):
    dataset = assemble(workspace.project, name, *round_covariates(workspace, name))
    result = estimate(dataset.survey, dataset.population, ModelSettings(bootstrap=0))
    levels, geography = result.indicators["headcount"].levels, dataset.population.geography

    table = pl.read_csv(shared / "sri_lanka/truth.csv")
    truth = dict(table.select("dsd_id", f"headcount_{line}_line").rows())
    found, people = levels["area"].estimate, result.sizes["area"].people
    assert len(found) == 331
    assert np.corrcoef(found, [truth[it] for it in geography.areas.ids])[0, 1] >= least

    region, direct = geography.area_region, levels["region"].direct
    averages = np.bincount(region, people * found) / np.bincount(region, people)
    assert averages[direct > 0] == pytest.approx(direct[direct > 0], rel=1e-10)
    assert (averages > 0).all()
