"""`povertymap evaluate`, on the small simulated country."""

import json
from pathlib import Path

import geopandas
import polars as pl
import pytest
from click.testing import CliRunner
from PIL import Image

from povertymap.cli import main
from povertymap.demo.country import write_country
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.method_specs import read_method_specs


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return write_country(tmp_path_factory.mktemp("country"), tiny=True)


def evaluate(project, *arguments):
    quick = ["--set", "model.bootstrap=10", "--set", "compute.workers=1"]
    return CliRunner().invoke(main, ["evaluate", str(project), *quick, *map(str, arguments)])


def test_scores_against_a_census(project):
    census = project.with_name("census_2023.parquet")
    done = evaluate(project, "--round", 2023, "--census", census, "--surveys", 2, "--clusters", 40)
    assert done.exit_code == 0, done.output
    folder = Path(done.stdout.strip())

    scores, areas = pl.read_csv(folder / "scores.csv"), pl.read_csv(folder / "areas.csv")
    truth = pl.read_csv(project.with_name("truth.csv")).filter(round=2023)
    own = areas.filter(method="project", indicator="headcount")
    assert scores["method"].unique(maintain_order=True).to_list() == [
        "project",
        "masaki2020",
        "direct",
    ]
    assert sorted(own["truth"]) == pytest.approx(sorted(truth["headcount"]), abs=1e-5)
    assert (own["rmse"] ** 2).mean() ** 0.5 == pytest.approx(scores["rmse"][0])
    assert json.loads((folder / "evaluation.json").read_text("utf-8"))["clusters"] == 40
    assert all(Image.open(folder / it).width > 1000 for it in ("coverage.png", "accuracy.png"))


def test_a_census_is_placed_by_gps_where_the_round_is(project, tmp_path):
    villages = geopandas.read_file(project.with_name("villages.gpkg"))
    inside = villages.representative_point().to_crs(4326)
    gps = pl.DataFrame({"village": list(villages["village"]), "x": inside.x, "y": inside.y})
    for name, read in (("survey_2023.csv", pl.read_csv), ("census_2023.parquet", pl.read_parquet)):
        table = read(project.with_name(name)).with_columns(pl.col("village").cast(pl.String))
        table.join(gps, on="village").drop("village").write_csv(tmp_path / f"{name[:6]}.csv")
    keys = ["subarea=", "cluster=", "longitude=x", "latitude=y", f"path={tmp_path / 'survey.csv'}"]
    arguments = [word for key in keys for word in ("--set", f"rounds.2023.{key}")]
    arguments += ["--surveys", 1, "--clusters", 40, "--households", 5, "--method", "direct"]
    done = evaluate(project, "--round", 2023, "--census", tmp_path / "census.csv", *arguments)
    assert done.exit_code == 0, done.output
    areas = pl.read_csv(Path(done.stdout.strip()) / "areas.csv").filter(indicator="headcount")
    truth = pl.read_csv(project.with_name("truth.csv")).filter(round=2023)
    assert sorted(areas["truth"]) == pytest.approx(sorted(truth["headcount"]), abs=1e-5)


def test_scores_without_a_census_and_keeps_earlier_folders(project):
    runs = [evaluate(project, "--round", 2018, "--folds", 2, "--method", "default") for _ in "12"]
    first, second = (Path(it.stdout.strip()) for it in runs)
    assert first != second
    assert "Verdict" in runs[0].stderr
    assert (first / "verdict.txt").read_text().startswith("default, headcount: Its ")
    assert (first / "scores.csv").read_text() == (second / "scores.csv").read_text()
    assert pl.read_csv(first / "scores.csv")["held_out_correlation"].min() > 0
    assert (first / "held_out.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "--round: '2018', '2023'"),
        (["--round", 2019], "no round '2019'"),
        (["--round", 2018, "--surveys", 3], "--surveys has no meaning without --census"),
        (["--round", 2018, "--method", "masaki"], "Did you mean"),
        (["--round", 2018, "--method", "ell,efects=area"], "effects"),
        (["--round", 2018, "--census", "absent.csv"], "absent.csv"),
    ],
)
def test_mistakes_are_named(project, arguments, named):
    done = evaluate(project, *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert named in done.stderr


def test_a_named_method_leaves_the_projects_own_choices_behind(project, tmp_path):
    path = project.with_name("other.toml")
    path.write_text(project.read_text("utf-8") + 'effects = "subarea"\n', "utf-8")
    overrides = ["model.benchmark=none"]
    written = ["masaki2020", 'context=["regions","spatial"],fit=ml', "ell,effects=area"]
    paper, changed, ell = read_method_specs(
        load_project(path, overrides), overrides, written
    ).values()

    assert (paper.preset, paper.effects, paper.benchmark) == ("masaki2020", None, "none")
    assert paper.indicators == ("headcount", "gap")
    assert (changed.effects, changed.fit) == ("subarea", "ml")
    assert changed.context == ("regions", "spatial")
    assert (ell.method, ell.effects) == ("ell", "area")


def test_a_withheld_direct_estimate_cannot_be_worked_out_from_its_miss(project):
    least = ("--set", "report.min_households=25")
    done = evaluate(project, "--round", 2018, "--folds", 2, "--method", "default", *least)
    areas = pl.read_csv(Path(done.stdout.strip()) / "areas.csv").drop_nulls("standardised_miss")
    sampled = pl.read_csv(project.with_name("survey_2018.csv"))["district"].value_counts()
    assert sampled["count"].min() < 25
    assert set(areas["id"]) == set(sampled.filter(pl.col("count") >= 25)["district"])
