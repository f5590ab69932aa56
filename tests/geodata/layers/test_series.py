import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from povertymap.inputs.errors import InputError
from tests.geodata.maps import block, ingest, places, said, write_raster

RAIN = np.random.default_rng(0).gamma(2, 50, (5, 12))  # 2015 to 2019, by month
MONTHS = [f"{year}-{month:02}" for year in range(2015, 2020) for month in range(1, 13)]
EVERY_STAT = ["mean", "std", "min", "max", "sum", "trend", "seasons", "z", "z2"]


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return places(tmp_path_factory.mktemp("village"), [block(0, 0, 1, 1)])


def as_files(folder):
    for month, value in zip(MONTHS, RAIN.ravel(), strict=True):
        write_raster(folder / f"rain_{month}.tif", [[value]])
    return {"path": folder / "rain_{year}-{month}.tif"}


def as_bands(folder):
    return {"path": write_raster(folder / "a.tif", RAIN.reshape(-1, 1, 1)), "dates": "2015-01"}


def as_described_bands(folder):
    def describe(file):
        file.descriptions = [f"{month.replace('-', '')}_precipitation" for month in MONTHS]

    return {"path": write_raster(folder / "a.tif", RAIN.reshape(-1, 1, 1), set_up=describe)}


def as_yearly_stacks(folder):
    for at, year in enumerate(RAIN):
        write_raster(folder / f"rain_{2015 + at}.tif", year.reshape(-1, 1, 1))
    return {"path": folder / "rain_{year}.tif", "step": "month"}


def values(village, **keys):
    return ingest(village, kind="series", **keys).frame.drop("subarea").row(0, named=True)


@pytest.mark.parametrize("stored", [as_files, as_bands, as_described_bands, as_yearly_stacks])
def test_a_period_is_summarised_against_its_history(village, tmp_path, stored):
    found = values(village, **stored(tmp_path), period=2018, stats=EVERY_STAT)
    for stat in "mean", "std", "min", "max", "sum":
        assert_allclose(found[f"x_{stat}"], getattr(np, stat)(RAIN[3]))
    quarters = RAIN[:4].reshape(4, 4, 3).mean(axis=2)
    scores = stats.zscore(quarters, ddof=1)[3]
    for stat, expected in ("mean", quarters[3]), ("z", scores), ("z2", scores**2):
        assert_allclose([found[f"x_{stat}_q{quarter}"] for quarter in (1, 2, 3, 4)], expected)
    assert_allclose(found["x_trend"], np.polyfit(np.arange(48) / 12, RAIN[:4].ravel(), 1)[0])


def test_a_projection_has_the_periods_columns_and_newer_values(village, tmp_path):
    stored = as_bands(tmp_path)
    then = values(village, **stored, period="2017-02/2017-07")
    now = values(village, **stored, period="2017-02/2017-07", latest=True)
    assert list(then) == list(now) and "x_z_q3" in now and "x_z_q4" not in now
    assert_allclose([then["x_mean"], now["x_mean"]], RAIN[[2, 4], 1:7].mean(axis=1))
    assert_allclose(now["x_z_q3"], stats.zscore(RAIN[:, 6], ddof=1)[-1])


def test_without_a_period_the_scores_are_of_the_last_year(village, tmp_path):
    found = values(village, **as_bands(tmp_path))
    assert_allclose(found["x_mean"], RAIN.mean())
    assert_allclose(found["x_z_q1"], stats.zscore(RAIN[:, :3].mean(axis=1), ddof=1)[-1])


def test_too_short_a_history_gives_no_scores(village, tmp_path):
    found = ingest(village, kind="series", **as_bands(tmp_path), period=2016)
    assert found.frame.columns == ["subarea", "x_mean", "x_std", "x_trend"]
    assert "need 3 years" in said(found)


def test_yearly_images_give_one_score_and_gaps_are_left_out(village, tmp_path):
    for year, value in (2010, 1), (2011, np.nan), (2012, 5), (2013, 7):
        write_raster(tmp_path / f"{year}.tif", [[value]])
    found = values(village, path=tmp_path / "{year}.tif", period=2013)
    expected = [7, 2, stats.zscore([1, 5, 7], ddof=1)[-1]]
    assert_allclose([found["x_mean"], found["x_trend"], found["x_z_year"]], expected, rtol=1e-3)


def test_months_without_a_year_are_scored_against_each_other(village, tmp_path):
    for month, value in enumerate(RAIN[0], 1):
        write_raster(tmp_path / f"n{month}.tif", [[value]])
    found = values(village, path=tmp_path / "n{month}.tif")
    assert_allclose(found["x_z_q2"], stats.zscore(RAIN[0], ddof=1)[3:6].mean())


def test_a_constant_series_has_no_anomaly(village, tmp_path):
    found = values(
        village, path=write_raster(tmp_path / "a.tif", np.full((36, 1, 1), 0.1)), dates=2015
    )
    assert found["x_z_q1"] == 0


def test_undated_bands_are_steps_and_one_image_is_no_series(village, tmp_path):
    found = values(village, path=write_raster(tmp_path / "a.tif", [[[1]], [[3]], [[5]]]))
    assert found == {"x_mean": 3, "x_std": pytest.approx((8 / 3) ** 0.5), "x_trend": 2}
    with pytest.raises(InputError, match="needs several images"):
        values(village, path=write_raster(tmp_path / "b.tif", [[1]]))
