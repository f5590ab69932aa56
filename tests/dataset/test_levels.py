"""Regions and sub-areas that the map lacks, joins for every section, and crosswalks."""

import geopandas as gpd
import numpy as np
import polars as pl
import pytest
import shapely

import povertymap
from povertymap.dataset.assemble import assemble
from povertymap.dataset.places.table_subareas import project_subareas
from povertymap.dataset.truth import read_truth
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from povertymap.releases.input_files import table_sources
from povertymap.releases.planning import plan_round
from povertymap.releases.workspace import open_workspace
from tests.inputs.small_country import told

AREAS, ZONES = list("ABCDEF"), ["west"] * 3 + ["east"] * 3
TEXT = """
[boundaries]
path = "map.gpkg"
area = "area"
[population]
path = "people.csv"
area = "area"
people = "people"
[rounds.r]
path = "survey.csv"
welfare = "y"
poverty_line = 10
weight = "w"
cluster = "psu"
area = "area"
"""
GPS = ("rounds.r.area=", "rounds.r.longitude=lon", "rounds.r.latitude=lat")
CELLS = ("population.path=cells.csv", "population.subarea=cell")


def survey():
    """Two clusters of five households in each area. Area number k has k poor in ten."""
    at = np.repeat(np.arange(6), 10)
    return pl.DataFrame(
        {
            "area": np.array(AREAS)[at],
            "zone": np.array(ZONES)[at],
            "psu": np.arange(60) // 5,
            "y": np.where(np.arange(60) % 10 < at, 5, 20) + np.arange(60) / 100,
            "w": 10.0,
            "lon": 30.05 + at / 10,
            "lat": 1.05,
        }
    )


def boxes():
    shapes = [shapely.box(30 + at / 10, 1, 30.1 + at / 10, 1.1) for at in range(6)]
    return gpd.GeoDataFrame({"area": AREAS, "code": range(6)}, geometry=shapes, crs=4326)


def cells():
    return pl.DataFrame(
        {"cell": range(12), "area": np.repeat(AREAS, 2), "people": [25, 75] * 6, "x": range(12)}
    )


@pytest.fixture
def project(tmp_path):
    boxes().to_file(tmp_path / "map.gpkg")
    (tmp_path / "project.toml").write_text(TEXT)

    def project(*overrides, **changed):
        tables = {
            "survey": survey(),
            "people": pl.DataFrame({"area": AREAS, "people": 100, "zone": ZONES}),
            "lookup": pl.DataFrame({"district": AREAS[::-1], "part": ZONES[::-1]}),
            "cells": cells(),
        }
        for name, frame in (tables | changed).items():
            frame.write_csv(tmp_path / f"{name}.csv")
        return load_project(tmp_path, overrides)

    return project


def build(project):
    return assemble(project, "r", project_subareas(project), None)


def regions(dataset):
    geography = dataset.population.geography
    return [geography.regions.names[at] for at in geography.area_region]


def with_lookup(section, first):
    listed = f'["{first}", {{ path = "lookup.csv", join_on = "district" }}]'
    return f"{section}.path={listed}", f"{section}.join_on=area", f"{section}.region=part"


@pytest.mark.parametrize(
    "overrides",
    [
        ("population.region=zone",),
        ("rounds.r.region=zone",),
        ("rounds.r.region=zone", *GPS),
        ("rounds.r.region=zone", *CELLS, *GPS),
        with_lookup("boundaries", "map.gpkg"),
        with_lookup("population", "people.csv"),
        with_lookup("rounds.r", "survey.csv"),
        (*with_lookup("census", "survey.csv"), "census.area=area"),
        (
            "boundaries.region=half",
            "boundaries.derive.half=\"case when code < 3 then 'west' else 'east' end\"",
        ),
    ],
)
def test_regions_come_from_wherever_they_are_given(project, overrides):
    dataset = build(project(*overrides))
    assert regions(dataset) == ZONES
    names = np.array(dataset.population.geography.regions.names)
    assert sorted(dataset.survey.area[names[dataset.survey.region] == "west"]) == sorted(
        [0, 1, 2] * 10
    )
    assert "is not used" not in told(dataset)


def test_an_unsampled_area_takes_the_nearest_region_with_a_warning(project):
    dataset = build(project("rounds.r.region=zone", survey=survey().filter(pl.col("area") != "F")))
    assert regions(dataset) == ZONES
    assert "nearest area: 'F in east'" in told(dataset)


def test_regions_that_cut_across_areas_are_not_used(project):
    dataset = build(project("rounds.r.region=z", 'rounds.r.derive.z="psu % 2"'))
    assert len(set(regions(dataset))) == 1
    assert "cannot give the regions" in told(dataset)


def test_where_chooses_polygons_with_their_shapes(project):
    mapped = project_subareas(project('boundaries.where="code >= 4"'))
    assert mapped.table["area"].tolist() == ["E", "F"]
    np.testing.assert_allclose(mapped.table.bounds["minx"], [30.4, 30.5])


def test_cells_of_a_table_are_the_subareas_of_a_map_of_areas(project):
    layers = (
        'layers.cell={ path = "cells.csv", kind = "table", subarea = "cell", columns = "x" }',
        'layers.area={ path = "cells.csv", kind = "table", area = "area", columns = "half", '
        'derive = { half = "floor(x / 2)" } }',
    )
    loaded = project(*CELLS, "rounds.r.subarea=psu", *layers)
    mapped = project_subareas(loaded)
    found = {
        name: compute_layer(name, it, layer_files(it), mapped).frame[:, 1].to_list()
        for name, it in loaded.layers.items()
    }
    assert found == {"cell": list(range(12)), "area": [at // 2 for at in range(12)]}
    dataset = build(loaded)
    assert dataset.population.people.tolist() == [25, 75] * 6
    assert dataset.survey.subarea.tolist() == np.repeat(range(12), 5).tolist()


def test_cells_are_merged_by_their_people_for_a_survey_that_lacks_them(project):
    dataset = build(project(*CELLS, "population.covariates=x", *GPS))
    assert dataset.population.people.tolist() == [100] * 6
    assert dataset.population.covariates.values[:, 0].tolist() == [2 * at + 0.75 for at in range(6)]
    assert dataset.survey.area.tolist() == np.repeat(range(6), 10).tolist()


def old_survey():
    """A and B were one district, C was two, and D has a new name."""
    area = pl.col("area").replace({"A": "AB", "B": "AB", "D": "Dee"})
    return survey().with_columns(
        area=pl.when(pl.col("psu") == 4).then(pl.lit("C2")).otherwise(area)
    )


def changes(*shares):
    old, new = ["AB", "AB", "C", "C2", "Dee"], list("ABCCD")
    return pl.DataFrame({"old": old, "new": new} | ({"share": shares} if shares else {}))


@pytest.mark.parametrize("shares", [(0.25, 0.75, 1.0, 1.0, None), (25, 75, 100, 100, 100)])
def test_a_crosswalk_merges_areas_and_shares_out_those_that_were_split(project, shares):
    loaded = project("rounds.r.crosswalk=cw.csv", survey=old_survey(), cw=changes(*shares))
    dataset = build(loaded)
    found = dataset.survey
    weight = np.bincount(found.area, found.weight)
    assert weight.tolist() == [50, 150, 100, 100, 100, 100]
    poor = np.bincount(found.area, found.weight * (found.welfare < 10))
    np.testing.assert_allclose(poor / weight, [0.05, 0.05, 0.2, 0.3, 0.4, 0.5])
    assert len(set(found.cluster)) == 12
    assert "cannot tell apart the parts of 'AB'" in told(dataset)
    assert "repeat another" not in told(dataset)


def test_gps_settles_a_split_without_shares(project):
    tables = {"survey": old_survey(), "cw": changes()}
    dataset = build(project("rounds.r.crosswalk=cw.csv", *GPS[1:], **tables))
    assert dataset.survey.area.tolist() == np.repeat(range(6), 10).tolist()
    with pytest.raises(InputError, match="Give the crosswalk a `share`"):
        build(project("rounds.r.crosswalk=cw.csv", **tables))


def test_shares_of_the_new_areas_are_refused(project):
    with pytest.raises(InputError, match="does not for 'AB', 'C', 'C2'"):
        build(project("rounds.r.crosswalk=cw.csv", cw=changes(1.0, 1.0, 0.5, 0.5, 1.0)))


def test_every_file_is_watched_and_fingerprinted(project, tmp_path, monkeypatch):
    monkeypatch.setattr("povertymap.releases.stamps.QUIET_SECONDS", 0)
    overrides = (*with_lookup("boundaries", "map.gpkg"), *CELLS, "rounds.r.crosswalk=cw.csv")
    loaded = project(*overrides, cw=changes())
    watched = [it for files in table_sources(loaded, "r").values() for it in files]
    with open_workspace(loaded, None) as workspace:
        before = plan_round(workspace, "r")
        for name in ("lookup.csv", "cells.csv", "cw.csv"):
            assert str(tmp_path / name) in watched
            assert name in [it.path for it in before.tables]
            (tmp_path / name).write_text((tmp_path / name).read_text() + "\n")
            after = plan_round(workspace, "r")
            assert after.fingerprints != before.fingerprints
            assert (after.imagery.geography != before.imagery.geography) == (name != "cw.csv")
            before = after


def test_the_api_takes_expressions_a_crosswalk_and_listed_subareas():
    doubled = old_survey().with_columns(total=pl.col("y") * 2, done=1).drop("y")
    found = povertymap.estimate(
        pl.concat([doubled, doubled.with_columns(total=0.0, done=0)]).to_pandas(),
        cells(),
        boundaries=boxes(),
        crosswalk=changes(0.5, 0.5, 1, 1, 1),
        derive={"y": "total / 2", "n": "people * 3"},
        where="done = 1",
        **{"welfare": "y", "people": "n", "weight": "w", "area": "area", "subarea": "cell"},
        region="zone",
        poverty_line=10,
        method="direct",
    )
    rates = found.table.filter(level="area", indicator="headcount").sort("id")["estimate"]
    np.testing.assert_allclose(rates, [0.05, 0.05, 0.2, 0.3, 0.4, 0.5])


def test_a_population_of_points_is_filtered_and_can_be_a_list_of_tiles(project, tmp_path):
    points = boxes().set_geometry(boxes().representative_point())
    points[:3].to_file(tmp_path / "west.gpkg")
    points[3:].to_file(tmp_path / "east.gpkg")
    keys = ('path=["west.gpkg", "east.gpkg"]', "area=", 'derive.people="code + 1"', "where=code<>4")
    mapped = project_subareas(project(*(f"population.{it}" for it in keys)))
    assert mapped.table["people"].tolist() == [1, 2, 3, 4, 0, 6]


def test_the_truth_of_an_evaluation_is_derived_as_the_survey_is(project, tmp_path):
    loaded = project('rounds.r.derive.y="y / 2"')
    truth = read_truth(loaded, "r", tmp_path / "survey.csv", build(loaded).population)
    assert sorted(truth.welfare) == sorted(survey()["y"] / 2)
