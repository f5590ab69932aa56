"""Official benchmarks and replicate weights, from frames and from a project's files."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import hadamard

import povertymap
from povertymap.dataset.assemble import assemble
from povertymap.estimators import engine
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.model import ModelSettings
from povertymap.releases.input_files import table_sources
from tests.estimators.simulated import country

RNG = np.random.default_rng(1)
WORLD = country(RNG)
DRAWN = WORLD.survey(RNG, clusters=120)
LIGHTS = WORLD.population.covariates.values[:, 0]
VILLAGES = pl.DataFrame(
    {
        "village": np.arange(480),
        "district": np.arange(480) // 12,
        "province": [f"P{it // 120}" for it in range(480)],
        "people": RNG.uniform(30, 50, 480),
        "lights": LIGHTS,
        "sector": np.where(LIGHTS > 0.3, "urban", "rural"),
    }
)
SURVEY = pl.DataFrame(
    {
        "village": DRAWN.subarea,
        "welfare": DRAWN.welfare,
        "weight": DRAWN.weight * RNG.uniform(0.7, 1.3, 960),
        "psu": DRAWN.cluster,
        "pair": DRAWN.cluster // 2,
    }
)
PROVINCES, RATES = ["P0", "P1", "P2", "P3"], [0.2, 0.3, 0.25, 0.35]
OFFICIAL = pl.DataFrame({"province": PROVINCES, "headcount": RATES})
KEYS = {"subarea": "village", "area": "district", "region": "province", "people": "people"}
KEYS |= {"welfare": "welfare", "poverty_line": WORLD.line, "weight": "weight"}


def run(survey=SURVEY, **keys):
    keys = KEYS | {"covariates": "lights", "cluster": "psu", "bootstrap": 0} | keys
    return povertymap.estimate(survey, VILLAGES, **keys)


def column(found, name, level="region"):
    return found.table.filter(level=level, indicator="headcount")[name].to_numpy()


def warnings(found):
    return " ".join(it.message for it in found.notes if it.severity == "warning")


@pytest.mark.parametrize(
    "official",
    [
        OFFICIAL.reverse(),
        OFFICIAL.rename({"province": "region", "headcount": "estimate"}),
        pl.concat([OFFICIAL, pl.DataFrame({"province": "Total", "headcount": 0.5})]),
        pl.DataFrame(
            {"level": "region", "id": PROVINCES, "indicator": "headcount", "value": RATES}
        ),
    ],
)
def test_regions_match_official_figures_in_any_layout(official):
    found = run(benchmarks=official, indicators=["headcount", "gap"])
    assert column(found, "estimate") == pytest.approx(RATES)
    assert not np.allclose(column(found, "direct"), RATES, atol=0.02)


def test_official_errors_reach_regions_and_areas():
    precise, rough, unstated = (
        run(benchmarks=OFFICIAL.with_columns(se=pl.lit(se, pl.Float64)), bootstrap=40)
        for se in (0.002, 0.1, None)
    )
    assert column(precise, "rmse") == pytest.approx(0.002)
    assert column(unstated, "rmse") == pytest.approx(column(unstated, "direct_se"))
    added = np.mean(column(rough, "rmse", "area") ** 2 - column(precise, "rmse", "area") ** 2)
    assert added == pytest.approx(0.1**2, rel=0.4)


def test_a_region_without_an_official_figure_keeps_the_surveys():
    found = run(benchmarks=OFFICIAL[:3])
    assert column(found, "estimate") == pytest.approx([*RATES[:3], column(found, "direct")[3]])
    assert "no headcount for the regions 'P3'" in warnings(found)


@pytest.mark.parametrize("keys", [["province", "sector"], ["sector"]])
def test_targets_that_cut_across_areas_are_matched(tmp_path, keys):
    official = VILLAGES.select(keys).unique().sort(keys)
    official = official.with_columns(headcount=np.linspace(0.4, 0.1, len(official)), se=0.02)
    for name, frame in {"official": official, "villages": VILLAGES, "survey": SURVEY}.items():
        frame.write_csv(tmp_path / f"{name}.csv")
    (tmp_path / "project.toml").write_text(
        'population = { path = "villages.csv", subarea = "village", area = "district", '
        'region = "province", people = "people", covariates = "lights" }\n'
        '[rounds.r]\npath = "survey.csv"\nwelfare = "welfare"\nsubarea = "village"\n'
        f'poverty_line = {WORLD.line}\ncluster = "psu"\nbenchmarks = "official.csv"\n'
    )
    project = load_project(tmp_path / "project.toml")
    dataset = assemble(project, "r", None, None)
    result = engine.estimate(dataset.survey, dataset.population, ModelSettings(bootstrap=10))

    found = result.indicators["headcount"]
    poor = VILLAGES.with_columns(poor=pl.col("people") * found.subareas)
    rate = (pl.col("poor").sum() / pl.col("people").sum()).alias("rate")
    for by, expected in (
        (keys, official["headcount"]),
        ("district", found.levels["area"].estimate),
    ):
        assert poor.group_by(by).agg(rate).sort(by)["rate"].to_numpy() == pytest.approx(
            np.array(expected)
        )
    assert (found.levels["area"].rmse > 0).all()
    assert table_sources(project, "r")["benchmarks"] == [str(tmp_path / "official.csv")]


@pytest.mark.parametrize(
    ("official", "keys", "words"),
    [
        (OFFICIAL.with_columns(pl.col("headcount") * 100), {}, "headcount / 100"),
        (OFFICIAL.with_columns(se=-0.1), {}, "no standard error"),
        (OFFICIAL.with_columns(pl.col("province").replace("P3", "Q9")), {}, "'Q9'"),
        (pl.concat([OFFICIAL, OFFICIAL[:1]]), {}, "several figures for one place"),
        (OFFICIAL.rename({"headcount": "poor"}), {}, "no figures"),
        (OFFICIAL.with_columns(sector=pl.lit("estate")), {}, "'estate'"),
        (OFFICIAL.with_columns(sector=pl.lit("urban")), {"method": "fay_herriot"}, "divide areas"),
    ],
)
def test_unusable_benchmarks_are_refused(official, keys, words):
    with pytest.raises(povertymap.InputError, match=words):
        run(benchmarks=official, **keys)


def test_a_column_that_might_be_a_class_is_not_passed_over_in_silence():
    assert "not used: 'zone'" in warnings(run(benchmarks=OFFICIAL.with_columns(zone=1)))
    assert "not used" not in warnings(run(benchmarks=OFFICIAL.with_columns(name=1, se=0.1)))


def test_official_figures_that_cross_are_not_passed_off_as_matched():
    official = OFFICIAL.with_columns(headcount_food=np.array([0.1, 0.1, 0.1, 0.4]))
    found = run(benchmarks=official, other_lines={"food": 0.8 * WORLD.line})
    assert "headcount_food misses its benchmark in the regions 'P3'" in warnings(found)


def with_replicates(factors):
    """`factors` is (clusters, replicates)."""
    weights = factors[DRAWN.cluster] * SURVEY["weight"].to_numpy()[:, None]
    return SURVEY.with_columns(**{f"rep{k}": it for k, it in enumerate(weights.T)})


HALVES = np.repeat(hadamard(64)[1:61], 2, axis=0) * np.tile([1, -1], 60)[:, None]
DESIGNS = {
    "brr": (1 + HALVES, {}, "pair"),
    "fay": (1 + 0.7 * HALVES, {"fay": 0.3}, "pair"),
    "jackknife": ((1 - np.eye(120)) * 120 / 119, {}, None),
    "paired_jackknife": (1 + np.kron(np.eye(60), [[1], [-1]]), {}, "pair"),
    "bootstrap": (RNG.multinomial(119, np.full(120, 1 / 120), 400).T * 120 / 119, {}, None),
}


@pytest.mark.parametrize("method", DESIGNS)
def test_replicate_weights_give_the_errors_of_the_design_behind_them(method):
    factors, keys, stratum = DESIGNS[method]
    direct = {"method": "direct", "indicators": ["headcount", "mean", "gini"]}
    keys = keys | {"replicate_weights": "rep*", "replicate_method": method, "cluster": None}
    found = run(with_replicates(factors), **direct, **keys)
    expected = run(**direct, stratum=stratum)
    nation = [it.table.filter(level="nation")["direct_se"].to_numpy() for it in (found, expected)]
    assert nation[0] == pytest.approx(nation[1], rel=0.1 if method == "bootstrap" else 0.03)
    assert np.isnan(column(found, "direct_se", "area")[np.bincount(DRAWN.area) == 8]).all()
    assert "replicate" not in warnings(found)


def test_replicate_weights_that_do_not_fit_their_description_are_caught():
    survey, keys = (
        with_replicates(1 + 0.5 * HALVES),
        {"method": "direct", "replicate_weights": "rep*"},
    )
    assert "0.25 times as much" in warnings(run(survey, **keys, replicate_method="brr"))
    assert "replicate" not in warnings(run(survey, **keys, replicate_scale=4 / 64))
    with pytest.raises(povertymap.InputError, match="one of `replicate_method`"):
        run(survey, **keys)
    with pytest.raises(povertymap.InputError, match="not a factor"):
        run(
            survey.with_columns(pl.col("^rep.*$") / pl.col("weight")),
            **keys,
            replicate_method="fay",
        )
