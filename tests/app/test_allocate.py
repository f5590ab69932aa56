"""`povertymap allocate` and the report's slider, on a release that has nothing but its tables."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from povertymap.inputs.errors import Note
from povertymap.inputs.paths import sha256
from povertymap.report.html.budget import budget_data
from tests.flows.harness import povertymap
from tests.promises.test_stored import unpacked
from tests.report import simulated
from tests.report.test_page import MARKUP, browser, opened  # noqa: F401
from tests.sql.test_release_database import MANIFEST


def published(folder, publication, **manifest):
    folder.mkdir(parents=True, exist_ok=True)
    publication.table.write_parquet(folder / "estimates.parquet")
    if publication.draws is not None:
        publication.draws.write_parquet(folder / "draws.parquet")
    files = {path.name: sha256(path) for path in folder.iterdir()}
    MANIFEST.model_copy(update={"files": files, **manifest}).write(folder)
    return folder


@pytest.fixture(scope="module")
def publication():
    model = {"indicators": ("headcount", "gap", "mean")}
    return simulated.with_draws(simulated.publication(names=[MARKUP], mapped=False, model=model))


@pytest.fixture
def release(publication, tmp_path):
    return published(tmp_path / "releases" / "2019" / MANIFEST.release, publication)


def allocate(release, *arguments):
    return povertymap("allocate", release, *arguments, server=None)


def test_the_poorest_areas_are_chosen_and_judged_on_the_draws(publication, release, tmp_path):
    (release.parent / "LATEST").write_text(release.name)
    files = ("--to", tmp_path / "areas.csv", "--summary-to", tmp_path / "summary.csv")
    assert allocate(tmp_path, "--areas", 4, "--budget", 1000, *files).exit_code == 0

    areas = publication.rows("area", "headcount")
    poorest = np.argsort(-areas["estimate"].to_numpy())[:4]
    table = pl.read_csv(tmp_path / "areas.csv", schema_overrides={"id": pl.String})
    assert table.filter("chosen")["id"].to_list() == areas["id"].gather(poorest).to_list()
    assert table["amount"].sum() == pytest.approx(1000)
    poor = publication.result.indicators["headcount"].draws[:, :16] * areas["people"].to_numpy()
    reach = np.sort(poor[:, poorest].sum(axis=1) / poor.sum(axis=1))
    stated = pl.read_csv(tmp_path / "summary.csv").filter(measure="reach").row(0)[1:]
    assert stated == pytest.approx([reach.mean(), reach[4], reach[-5]], abs=5e-4)


def test_a_withheld_area_has_no_rank_and_no_draws_and_is_funded_as_its_region(
    publication, tmp_path
):
    found, thin = publication.result.indicators["headcount"], simulated.THIN
    areas = found.levels["area"]
    secret = replace(areas, estimate=np.where(np.arange(16) == thin, areas.direct, areas.estimate))
    indicators = {"headcount": replace(found, levels={**found.levels, "area": secret})}
    hiding = replace(publication, result=replace(publication.result, indicators=indicators))

    ranks, place = hiding.further_tables["targeting"].frame, hiding.geography.areas.ids[thin]
    assert set(ranks.row(thin)[3:]) == {None}
    assert sorted(ranks["rank"].drop_nulls()) == list(range(1, 16))
    above = (found.draws[:, :16] > found.draws[:, -1:]).mean(axis=0)
    assert ranks["p_above_nation"].drop_nulls().to_list() == np.delete(above, thin).tolist()
    assert hiding.draws.filter(level="area", id=place).is_empty()
    done = allocate(
        published(tmp_path / "r", hiding), "--budget", 1, "--to", tmp_path / "a.parquet"
    )
    row = pl.read_parquet(tmp_path / "a.parquet").filter(id=place).row(0, named=True)
    region = hiding.rows("region", "headcount").filter(id=row["region"])["estimate"][0]
    assert (row["estimate"], row["poor"]) == (None, pytest.approx(region * row["people"]))
    assert "stands in" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("", "Give --budget, --areas or --people"),
        ("--budget nan", "not a finite number"),
        ("--areas 17", "the release has 16"),
        ("--budget 100 --floor 7", "more than the budget"),
        ("--budget 100 --rule poorest", "where to stop"),
        ("--budget 1 --people 1 --transfer 1", "Give two of"),
        ("--areas 1 --indicator mean", "no headcount"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(release, arguments, said):
    done = allocate(release, *arguments.split())
    assert (done.exit_code, said in done.stderr) == (2, True), done.stderr


def test_a_release_of_0_1_0_is_judged_on_its_estimates_and_says_so(tmp_path):
    old = unpacked(tmp_path / "old").project
    files = ("--to", tmp_path / "areas.csv", "--summary-to", tmp_path / "summary.csv")
    done = allocate(old, "--areas", 3, *files)
    assert done.exit_code == 0
    assert re.search("0.1.0 did not store them.*overstates the reach", done.stderr, re.S)
    areas = pl.read_csv(tmp_path / "areas.csv")
    reach = areas.top_k(3, by="estimate")["poor"].sum() / areas["poor"].sum()
    stated = pl.read_csv(tmp_path / "summary.csv").filter(measure="reach").row(0)[1:]
    assert stated == (pytest.approx(reach), None, None)


def test_a_method_without_replicates_says_why_there_are_no_intervals(tmp_path):
    model = {"method": "direct"}
    about = {"notes": (Note("targeting", ""),), "settings": {"model": model}}
    direct = published(tmp_path, simulated.publication(mapped=False, model=model), **about)
    done = allocate(direct, "--areas", 1)
    assert (done.exit_code, '"direct" has no model' in done.stderr) == (0, True)


def test_without_a_population_there_is_no_allocation_and_no_slider(tmp_path):
    publication = simulated.with_draws(simulated.publication(mapped=False))
    for sizes in publication.result.sizes.values():
        sizes.people[:] = np.nan
    assert budget_data(publication) == {}
    assert (
        "each area's population" in allocate(published(tmp_path, publication), "--areas", 1).stderr
    )


def test_draws_that_were_changed_are_refused(release):
    (release / "draws.parquet").write_bytes(b"")
    assert "changed or removed" in allocate(release, "--areas", 1).stderr


def test_the_slider_shows_what_its_command_prints(browser, publication, release, tmp_path):  # noqa: F811
    def figures(text):
        return re.findall(r"[+−]?[\d.]+(?=%|\spp)", text)

    with opened(browser, publication, tmp_path) as page:
        page.fill("#budget-transfer", "2.5")
        for way, stop in (("gap", 70), ("poor", 5), ("poorest", 33), ("areas", 100)):
            page.select_option("#budget-way", way)
            page.fill("#budget-size", str(stop))
            printed = allocate(release, *page.inner_text("#budget-command").split()[3:]).stdout
            shown = figures(page.inner_text("#budget tbody"))
            assert len(shown) == 15
            assert shown == figures(printed.split("95% interval")[1])[:15]
        assert MARKUP in page.inner_text("#budget-areas")
        page.select_option("#indicator", "mean")
        assert page.is_hidden("#budget")
