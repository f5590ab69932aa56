"""From a project's files to its table of changes, and the reasons for publishing none."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from povertymap.dataset.assemble import assemble
from povertymap.estimators import engine
from povertymap.estimators.change import joint_model, replicates
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from povertymap.releases.projection import held_layers
from povertymap.releases.rounds import compare_rounds
from povertymap.report.tables.changes import changes_table
from tests.inputs.small_country import CENSUS, POPULATION, ROUND, frames, write

FIRST = frames()[0]
SECOND = FIRST.with_columns(
    pl.col("welfare") * np.exp(np.random.default_rng(2).normal(0.15, 0.1, len(FIRST)))
)
DIRECT = "model.method=direct"
TABLE = '[rounds.one]\npath = "survey.csv"\narea = "district"\ndirect = "rate"\ndirect_se = "se"\n'


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    monkeypatch.setattr(replicates, "PAIRS", 20)
    monkeypatch.setattr(joint_model, "PROPOSALS", 20)


def two_of(section):
    later = section.replace("rounds.one", "rounds.two").replace("survey.csv", "later.csv")
    return f"{section}period = 2015\n{later}period = 2020\n"


BOTH = POPULATION + two_of(ROUND)


class Compared:
    def __init__(self, folder, *keys, text=BOTH, later=SECOND, **tables):
        path = write(folder, text, later=later, **tables)
        project = load_project(path, ["model.bootstrap=0", *keys])
        try:
            first = assemble(project, "one", None, None)
        except InputError as error:
            first = error
        second = assemble(project, "two", None, None)
        given = (second.survey, second.population, project.model)
        self.alone = EstimatedRound(engine.build_inputs(*given), engine.estimate(*given))
        found = compare_rounds(project, "two", second, self.alone, {"one": first})
        self.estimated, self.changes = found.estimated, found.changes
        self.said = " ".join(
            it.message for it in found.estimated.result.notes if it.topic == "change"
        )
        self.table = self.changes and (
            changes_table(self.changes, second.population.geography, project.report, "all").frame
        )

    @property
    def indicators(self):
        return set(self.table["indicator"])

    def rows(self, level, indicator="headcount"):
        return self.table.filter(level=level, indicator=indicator)

    def assert_adds_up(self, indicator="headcount"):
        own = self.table.filter(indicator=indicator)["change"].to_numpy()
        axis = self.alone.inputs.axis
        np.testing.assert_allclose(axis.aggregate(own[: axis.areas]), own)
        levels = (self.changes.earlier, self.changes.later)
        before, after = (it.indicators[indicator].levels["nation"].estimate[0] for it in levels)
        assert own[-1] == pytest.approx(after - before)


@pytest.mark.parametrize(
    ("keys", "column"), [(["rounds.two.panel=clusters"], "se_change"), ([], "se_if_independent")]
)
def test_the_direct_change_is_that_of_rs_survey_package(shared, tmp_path, keys, column):
    folder = shared / "reference" / "two_rounds"
    households = pl.read_csv(folder / "households.csv").rename({"region": "district"})
    first, second = households.partition_by("round")
    people = second.group_by("district").agg(people=(pl.col("weight") * pl.col("size")).sum())
    section = ROUND.replace('subarea = "village"', 'area = "district"').replace("1500", "1000")
    text = '[population]\npath = "population.csv"\narea = "district"\npeople = "people"\n'
    text += two_of(section.replace("province", "stratum"))
    keys = [DIRECT, 'model.indicators=["headcount","mean"]', *keys]

    found = Compared(tmp_path, *keys, text=text, survey=first, later=second, population=people)

    both = pl.read_csv(folder / "expected_change.csv").join(
        found.table.filter(pl.col("level") != "region"),
        left_on=["indicator", "region"],
        right_on=["indicator", "name"],
        suffix="_ours",
    )
    assert len(both) == 8
    np.testing.assert_allclose(both["change_ours"], both["change"], rtol=1e-8)
    np.testing.assert_allclose(both["direct_se"], both[column], rtol=1e-8)
    np.testing.assert_allclose(both["rmse"], both[column], rtol=1e-8)


def test_every_place_and_indicator_has_a_change_with_its_interval_and_probability(tmp_path):
    found = Compared(tmp_path, 'model.indicators=["headcount","mean","gini"]')

    assert found.table.columns[:10] == [
        *("level", "id", "name", "indicator", "since"),
        *("change", "rmse", "lower", "upper", "p_fall"),
    ]
    assert (len(found.table), set(found.table["since"])) == (3 * (6 + 2 + 1), {"one"})
    areas = found.table.filter(level="area")
    assert (
        areas.select((pl.col("lower") < pl.col("change")) & (pl.col("change") < pl.col("upper")))
        .to_series()
        .all(ignore_nulls=False)
    )
    np.testing.assert_allclose(
        areas["p_fall"], stats.norm.cdf(-areas["change"] / areas["rmse"]), atol=1e-5
    )
    assert found.rows("nation")["p_fall"][0] > 0.5 > found.rows("nation", "mean")["p_fall"][0]
    found.assert_adds_up()
    found.assert_adds_up("mean")
    assert found.estimated.result == found.alone.result  # nothing is borrowed by default


@pytest.mark.parametrize(
    ("keys", "text"),
    [(["model.method=fay_herriot"], POPULATION), ([], CENSUS)],
    ids=["Fay-Herriot", "a household census"],
)
def test_other_methods_give_changes_that_add_up(tmp_path, keys, text):
    Compared(tmp_path, *keys, text=text + two_of(ROUND)).assert_adds_up()


def test_tables_of_direct_estimates_give_a_change_nearer_the_truth_than_their_difference(tmp_path):
    rng, names = np.random.default_rng(5), [f"d{at:02}" for at in range(60)]
    truth = rng.uniform(0.2, 0.6, 60) + np.array([[0], [1]]) * rng.normal(-0.05, 0.015, 60)
    first, second = (
        pl.DataFrame({"district": names, "rate": rng.normal(it, 0.04), "se": 0.04}) for it in truth
    )
    text = '[population]\npath = "population.csv"\narea = "district"\npeople = "people"\n'
    people = pl.DataFrame({"district": names, "people": 1000})

    found = Compared(
        tmp_path, text=text + two_of(TABLE), survey=first, later=second, population=people
    )

    areas, change = found.rows("area"), truth[1] - truth[0]
    np.testing.assert_allclose(areas["direct"], second["rate"] - first["rate"])
    np.testing.assert_allclose(areas["direct_se"], 0.04 * np.sqrt(2))
    assert (areas["change"] - change).pow(2).mean() < (areas["direct"] - change).pow(2).mean() / 4
    assert ((areas["lower"] < change) & (areas["upper"] > change)).mean() > 0.85
    found.assert_adds_up()


def test_a_direct_change_of_too_few_households_is_withheld(tmp_path):
    found = Compared(tmp_path, DIRECT, "report.min_households=16")
    assert found.rows("area").select("change", "direct", "p_fall").null_count().row(0) == (6, 6, 6)
    assert found.rows("region")["change"].null_count() == 0


def test_another_line_stops_only_what_depends_on_it(tmp_path):
    keys = [DIRECT, "rounds.two.poverty_line=1800", 'model.indicators=["headcount","gini","mean"]']

    found = Compared(tmp_path, *keys)

    assert found.indicators == {"gini", "mean"}
    assert (
        "for 'headcount'. The rounds are not comparable: their poverty lines differ" in found.said
    )
    assert "the change in 'mean' includes inflation" in found.said
    assert "headcount" in Compared(tmp_path, *keys, "rounds.two.comparable=true").indicators


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ("rounds.two.welfare=income", "measure was 'welfare', and is now 'income'"),
        ("rounds.two.household_size=", "One round counts people"),
        ("rounds.two.comparable=false", "has comparable = false"),
        ("rounds.two.poverty_line={percentile=30}", "their poverty lines differ"),
    ],
)
def test_rounds_that_cannot_be_compared_publish_no_change_and_say_why(tmp_path, key, reason):
    later = SECOND.with_columns(income=pl.col("welfare"))
    found = Compared(tmp_path, DIRECT, 'model.indicators=["headcount"]', key, later=later)
    assert found.changes is None
    assert "No change since round one is published" in found.said
    assert reason in found.said


def test_a_rounds_own_year_in_a_columns_name_makes_no_other_measure(tmp_path):
    def compared(name):
        tables = {
            "survey": FIRST.rename({"welfare": "pc_2015"}),
            "later": SECOND.rename({"welfare": name}),
        }
        keys = ("rounds.one.welfare=pc_2015", f"rounds.two.welfare={name}")
        return Compared(tmp_path, DIRECT, *keys, **tables).changes

    assert compared("pc_2020")
    assert not compared("pc_2017")


def test_each_named_line_is_compared_by_itself(tmp_path):
    lines = (
        "rounds.one.other_lines={food=1200,top=2500}",
        "rounds.two.other_lines={food=1200,top=2600}",
    )
    assert Compared(tmp_path, DIRECT, *lines).indicators == {"headcount", "headcount_food"}


def test_changed_boundaries_need_the_crosswalk(tmp_path):
    text = POPULATION + two_of(ROUND.replace('subarea = "village"', 'area = "district"'))
    present = Compared(tmp_path, DIRECT, text=text)
    split = pl.when(pl.col("village") == "0870").then(pl.lit("Old town")).otherwise("district")
    old = {"text": text, "survey": FIRST.with_columns(district=split)}

    refused = Compared(tmp_path, DIRECT, **old)
    merged = pl.DataFrame({"old": ["Old town"], "new": ["Évora"]})
    crossed = Compared(tmp_path, DIRECT, "rounds.one.crosswalk=merged.csv", merged=merged, **old)

    assert refused.changes is None
    assert "cannot be estimated on the present map" in refused.said
    assert crossed.table.equals(present.table)


def test_equal_ids_are_the_same_clusters_or_households_only_if_the_user_says_so(tmp_path):
    ids = ["rounds.one.household_id=id", "rounds.two.household_id=id"]
    apart, clusters, households = (
        Compared(tmp_path, *ids, f"rounds.two.panel={it}") for it in ("", "clusters", "households")
    )

    assert apart.said == ""
    assert "15 clusters of round one are in this round too" in clusters.said
    assert "75 households of round one are in this round too" in households.said
    for column in ("direct_se", "rmse"):
        assert clusters.rows("nation")[column][0] < 0.7 * apart.rows("nation")[column][0]
    assert households.rows("area")["rmse"].mean() < clusters.rows("area")["rmse"].mean()


@pytest.mark.parametrize(
    ("numbering", "reason"),
    [(16 - pl.col("cluster"), "are in another area"), (pl.col("cluster") + 50, "none has an id")],
)
def test_a_panel_that_the_files_contradict_is_not_believed(tmp_path, numbering, reason):
    later = SECOND.with_columns(cluster=numbering)
    found = Compared(tmp_path, DIRECT, "rounds.two.panel=clusters", later=later)
    assert reason in found.said
    assert found.table.equals(Compared(tmp_path, DIRECT, later=later).table)


def test_borrowing_moves_areas_but_not_regions(tmp_path):
    found = Compared(tmp_path, "rounds.two.borrow_strength=true")
    borrowed, alone = (it.column("headcount") for it in (found.estimated, found.alone))

    assert np.abs(borrowed - alone)[:6].max() > 1e-3
    np.testing.assert_allclose(borrowed[6:], alone[6:])
    assert "borrow strength from round one" in found.said
    assert (
        "Nothing was borrowed" in Compared(tmp_path, DIRECT, "rounds.two.borrow_strength=true").said
    )


def test_weather_is_held_by_its_kind_or_name_unless_the_user_lists_the_layers(tmp_path):
    layers = {"lights": "", "chirps": "", "wet": ', kind = "series"', "terrain": ""}
    layers |= {
        "viirs_ndvi": "",
        "npp_viirs": ', kind = "series"',
        "temporal": "",
        "greenhouses": "",
    }
    text = '[boundaries]\npath = "map.gpkg"\narea = "district"\n[layers]\n'
    text += "".join(f'{k} = {{ path = "{k}_{{year}}.tif"{it} }}\n' for k, it in layers.items())
    path = write(tmp_path, text + POPULATION + ROUND)

    assert held_layers(load_project(path)) == ["chirps", "wet", "viirs_ndvi"]
    assert held_layers(load_project(path, ['projection.hold=["terrain"]'])) == ["terrain"]
