import subprocess
import sys

import geopandas
import numpy as np
import polars as pl
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from pyproj import Transformer

from povertymap.cli import main
from tests.inputs.small_country import POPULATION, ROUND, edit, frames, write
from tests.inputs.survey_oddities import ODDITIES

SURVEY, PEOPLE, _ = frames()
MAP = """
[boundaries]
path = "villages.gpkg"
subarea = "village"
area = "district"
region = "province"
"""


def check(project, *overrides, options=()):
    sets = [word for it in overrides for word in ("--set", it)]
    return CliRunner().invoke(main, ["check", str(project), *sets, *options])


def write_map(folder):
    """The villages lie in a row along the equator, each a tenth of a degree wide."""
    boxes = [shapely.box(at / 10, 0, (at + 1) / 10, 0.1) for at in range(18)]
    places = PEOPLE.select("village", "district", "province").to_pandas()
    geopandas.GeoDataFrame(places, geometry=boxes, crs=4326).to_file(folder / "villages.gpkg")


def test_a_sound_project_is_summarised_and_nothing_is_written(tmp_path):
    project = write(tmp_path)
    before = set(tmp_path.iterdir())
    done = check(project)
    assert (done.exit_code, done.stdout, set(tmp_path.iterdir())) == (0, "", before)
    assert "75 households in 15 clusters, 100.0% linked; 5 of 6 areas sampled" in done.stderr
    assert "No problems" in done.stderr


@pytest.mark.parametrize("oddity", ODDITIES)
def test_each_survey_oddity_is_told(tmp_path, oddity):
    survey, population, keys, sentence = ODDITIES[oddity]
    project = write(tmp_path, survey=survey, population=population)
    done = check(project, *(f"rounds.one.{key}={value}" for key, value in keys.items()))
    assert done.exit_code == 0 and sentence in done.stderr


def test_welfare_with_no_log_is_refused(tmp_path):
    done = check(write(tmp_path, survey=edit(SURVEY, "welfare", [0], 0.0)), "model.transform=log")
    assert done.exit_code == 2 and "1 of 75 households have zero or less" in done.stderr


def test_every_problem_comes_at_once_with_exit_2(tmp_path):
    write_map(tmp_path)
    far_away = rasterio.Affine(1, 0, 100, 0, -1, 50)
    with rasterio.open(
        tmp_path / "far.tif", "w", "GTiff", 2, 2, 1, "EPSG:4326", far_away, "uint8"
    ) as raster:
        raster.write(np.ones((1, 2, 2), np.uint8))
    survey = edit(edit(SURVEY, "weight", [2], -3.0), "village", [5], "9999").drop("size")
    second = ROUND.replace("rounds.one", "rounds.two").replace("survey.csv", "later.csv")
    project = write(tmp_path, MAP + POPULATION + ROUND + second, survey=survey)
    done = check(project, "layers.far.path=far.tif", "model.boostrap=5")
    assert done.exit_code == 2 and "Traceback" not in done.stderr
    for cause in (
        "6 problems",
        "'boostrap'",
        "far.tif",
        "negative weight",
        "'9999'",
        "'size'",
        "later.csv",
    ):
        assert cause in done.stderr


def test_a_release_that_would_be_held_back_is_foretold(tmp_path):
    project = write(tmp_path, survey=edit(SURVEY, "village", range(10), None))
    assert "would hold the release back" in check(project).stderr
    assert "would hold" not in check(project, "checks.min_linked_share=0.8").stderr


def test_a_missing_file_hides_no_misspelled_indicator(tmp_path):
    names = "model.indicators=[gap,ginni,gini,mld,theil,quintile_share,p10,medain]"
    said = check(write(tmp_path), names, "rounds.one.path=later.csv").stderr
    assert "3 problems" in said and "mean 'gini'" in said and "mean 'median'" in said


def test_one_round_can_be_checked_alone(tmp_path):
    second = ROUND.replace("rounds.one", "rounds.two").replace("survey.csv", "later.csv")
    project = write(tmp_path, POPULATION + ROUND + second)
    codes = [check(project, options=["--round", it]).exit_code for it in ("one", "two")]
    assert codes == [0, 2]
    assert "Did you mean 'one'" in check(project, options=["--round", "onee"]).stderr


def test_an_empty_project_file_is_a_problem(tmp_path):
    done = check(write(tmp_path, ""))
    assert done.exit_code == 2 and "nothing to do" in done.stderr


def test_survey_coordinates_may_be_projected(tmp_path):
    write_map(tmp_path)
    longitude = (SURVEY["cluster"].to_numpy() - 0.5) / 10
    x, y = Transformer.from_crs(4326, 32631, always_xy=True).transform(longitude, [0.05] * 75)
    survey = SURVEY.with_columns(x=pl.Series(x), y=pl.Series(y))
    keys = [f"rounds.one.{it}" for it in ("subarea=", "longitude=x", "latitude=y", "crs=32631")]
    done = check(write(tmp_path, MAP + POPULATION + ROUND, survey=survey), *keys)
    assert "100.0% linked; 5 of 6 areas sampled" in done.stderr


def test_prefect_is_not_loaded(tmp_path):
    code = (
        "import sys; from povertymap.cli import main; "
        "main(['check', sys.argv[1]], standalone_mode=False); print('prefect' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, write(tmp_path)], capture_output=True, text=True
    )
    assert done.stdout == "False\n", done.stderr
