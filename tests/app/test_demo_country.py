import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from rich.console import Console

from povertymap.cli import main
from povertymap.demo.country import TINY, write_country
from povertymap.demo.people import POVERTY_LINE, survey
from povertymap.demo.score import accuracy_table, against_truth, district_table
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files, pick_files
from povertymap.inputs.project.file import load_project


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    return load_project(write_country(tmp_path_factory.mktemp("country"), tiny=True))


def test_the_map_is_sound_and_every_layer_covers_it(country):
    villages = load_subareas(country.boundaries, country.population)
    counts = villages.table[["subarea", "area_name", "region_name"]].nunique().tolist()
    assert (counts, villages.notes) == ([TINY.villages, TINY.areas, TINY.regions], ())
    found = {}
    for name, layer in country.layers.items():
        files = pick_files(layer, layer_files(layer), country.rounds["2018"].period)
        found[name] = compute_layer(name, layer, files, villages)
        assert (found[name].coverage, found[name].notes) == (1, ())
    assert found["buildings"].frame["buildings_count"].sum() > 0.95 * TINY.households


def test_the_truth_and_the_population_come_from_the_census(country):
    census = pl.read_parquet(country.folder / "census_2023.parquet").to_pandas()
    truth = pl.read_csv(country.folder / "truth.csv").filter(round=2023)
    rates = [
        np.average(rows["consumption"] < POVERTY_LINE, weights=rows["household_size"])
        for _, rows in census.groupby("district")
    ]
    assert_allclose(truth["headcount"], rates, atol=1e-6)
    people = pl.read_csv(country.folder / "population.csv")["people"]
    assert people.to_list() == census.groupby("village")["household_size"].sum().tolist()


def test_the_survey_design_is_unbiased(country):
    census = pl.read_parquet(country.folder / "census_2018.parquet")
    random = np.random.default_rng(0)
    samples = [survey(census, TINY.clusters, random) for _ in range(60)]
    assert_allclose([sample["weight"].sum() for sample in samples], len(census), rtol=1e-3)
    means = [np.average(sample["consumption"], weights=sample["weight"]) for sample in samples]
    assert abs(np.mean(means) - census["consumption"].mean()) < 3 * np.std(means) / 60**0.5


def test_a_seed_gives_one_country(country, tmp_path):
    for seed in 2020, 1:
        folder = write_country(tmp_path / str(seed), tiny=True, seed=seed).parent
        for name in "survey_2018.csv", "imagery/lights_2023.tif", "imagery/buildings.csv.gz":
            same = (folder / name).read_bytes() == (country.folder / name).read_bytes()
            assert same == (seed == 2020)


def test_the_demo_never_writes_over_a_users_files(tmp_path, monkeypatch):
    monkeypatch.setattr("povertymap.demo.country.FULL", TINY)
    (tmp_path / "project.toml").write_text('name = "Mine"')
    result = CliRunner().invoke(main, ["demo", str(tmp_path)])
    assert result.exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["project.toml"]
    assert (tmp_path / "project.toml").read_text() == 'name = "Mine"'


def test_estimates_are_scored_against_the_truth(tmp_path):
    folder = tmp_path / "demo [1]"
    folder.mkdir()
    (folder / "truth.csv").write_text(
        "round,district,headcount\n2023,a,0.2\n2023,b,0.5\n2018,a,0.9"
    )
    rows = {"id": ["a", "b"], "name": ["Alia", "Bela"], "estimate": [0.25, 0.47]}
    rows |= {
        "lower": [0.21, 0.4],
        "upper": [0.3, 0.6],
        "direct": [None, 0.7],
        "sample_households": 9,
    }
    estimates = pl.DataFrame(rows | {"level": "area", "indicator": "headcount"})
    estimates.write_parquet(folder / "estimates.parquet")
    rates, console = against_truth(folder / "truth.csv", {"2023": folder}), Console(width=100)
    with console.capture() as shown:
        console.print(district_table(rates), accuracy_table(rates))
    text = " ".join(shown.get().split())
    assert "Bela 50.0% 47.0% 40.0% to 60.0% 70.0% Alia 20.0% 25.0% 21.0% to 30.0% -" in text
    assert "2023 2 1.00 4.0 points 20.0 points 50.0%" in text
