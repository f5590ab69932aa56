"""Other layouts of one simulated survey. Each draft must load the same households."""

import shutil
import tomllib
import zipfile
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

from povertymap.dataset.assemble import assemble
from povertymap.demo.downloads import simulate, write_dhs, write_lsms
from povertymap.drafting.draft import draft_project
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.project.file import load_project
from tests.geodata.maps import write_raster

COUNTRY = simulate(seed=5)
COUNTRY = replace(COUNTRY, sample=COUNTRY.sample.query("number <= 3").reset_index(drop=True))
S = COUNTRY.sample.assign(weight=lambda it: 400.0 + 10 * it["stratum"])
S = S.assign(id=100_000 + 10 * S["cluster"] + S["number"], prices=0.7 + S["stratum"] / 10)
PEOPLE = COUNTRY.households.groupby(["district", "name", "region"])["size"].sum().reset_index()
ZONES = np.array(["", "Côte Ouest", "Centre", "Est"])
ROWS = np.repeat(S.index, S["size"])


def districts(path, rows=4, columns=6, layer=None, **fields):
    row, column = np.indices((rows, columns)).reshape(2, -1)
    west, north = 33 + 1.2 / columns * column, -13 - 0.8 / rows * row
    shapes = shapely.box(west, north - 0.8 / rows, west + 1.2 / columns, north)
    gpd.GeoDataFrame(fields, geometry=shapes, crs=4326).to_file(path, layer=layer)


def raster(path, values, west=33):
    path.parent.mkdir(exist_ok=True)
    write_raster(path, values, Affine(0.02, 0, west, 0, -0.02, -13), "EPSG:4326")


def table(path, titles=None, labels=None, **columns):
    path.parent.mkdir(exist_ok=True)
    frame = pd.DataFrame({name: np.asarray(it) for name, it in columns.items()})
    if path.suffix == ".csv":
        return frame.to_csv(path, index=False)
    write = pyreadstat.write_sav if path.suffix.lower() == ".sav" else pyreadstat.write_dta
    return write(frame, path, column_labels=titles, variable_value_labels=labels)


def drafted(folder):
    text = draft_project(folder).text()
    (folder / "project.toml").write_text(text, "utf-8")
    return tomllib.loads(text)


def loaded(folder, line="900"):
    """The draft, and the dataset that it gives once the line is filled in."""
    settings, file = drafted(folder), folder / "project.toml"
    text = file.read_text("utf-8").replace('poverty_line = "FILL IN"', f"poverty_line = {line}")
    file.write_text(text.replace("grid_km = 2", "grid_km = 10"), "utf-8")
    project = load_project(file)
    subareas = project.boundaries and load_subareas(project.boundaries, project.population)
    return settings, assemble(project, next(iter(project.rounds)), subareas, None)


def assert_same_survey(dataset, welfare=S["welfare"], regions=3, least_placed=1.0):
    survey, places = dataset.survey, dataset.population.geography
    ours, theirs = np.argsort(survey.welfare), np.argsort(welfare.to_numpy())
    assert_allclose(survey.welfare[ours], welfare[theirs], rtol=1e-6)
    assert_allclose(survey.size[ours], S["size"][theirs])
    assert_allclose(np.ptp(survey.weight[ours] / S["weight"][theirs]), 0, atol=1e-6)
    assert survey.cluster.max() + 1 == S["cluster"].nunique()
    names = np.array(places.areas.names)[survey.area[ours]]
    assert np.mean(names == S["name"][theirs]) >= least_placed
    assert len(places.regions) == regions
    assert dataset.population.people.sum() == pytest.approx(PEOPLE["size"].sum(), rel=1e-3)


def recode(**more):
    columns = {"hhid": S["id"], "hv001": S["cluster"], "hv002": S["number"], "hv009": S["size"]}
    columns |= {"hv005": S["weight"] * 2000, "hv022": S["stratum"], "hv024": S["region"]}
    return columns | {"hv025": 2 - S["urban"], "hv271": S["welfare"]} | more


def gps(path, year=2020, shift=0.0):
    first = S.drop_duplicates("cluster")
    x, y = first["longitude"] + shift, first["latitude"]
    fields = {"DHSCLUST": first["cluster"] * 1.0, "DHSYEAR": year, "LATNUM": y, "LONGNUM": x}
    path.parent.mkdir(exist_ok=True)
    gpd.GeoDataFrame(fields, geometry=shapely.points(x, y), crs=4326).to_file(path)


def test_a_dhs_in_spss_among_other_recodes_maps_rasters_and_documents(tmp_path):
    columns = {name.upper(): it for name, it in recode(hv271a=S["welfare"] - 5).items()}
    filler = {f"HV1{at:02}$01": S["number"] for at in range(80)}
    table(tmp_path / "XXHR7ASV" / "XXHR7AFL.SAV", **columns, **filler)
    table(tmp_path / "XXPR7ASV" / "XXPR7AFL.SAV", **{k: it[ROWS] for k, it in columns.items()})
    table(tmp_path / "XXGC7AFL.csv", DHSCLUST=range(1, 241), All_Population_Count_2015=range(240))
    gps(tmp_path / "XXGE7AFL" / "XXGE7AFL.shp")
    (tmp_path / "XXGE7AFL" / "GPS_Displacement_README.txt").write_text("Urban, 2 km\nRural, 5 km")
    (tmp_path / "report.pdf").write_bytes(b"%PDF")
    (tmp_path / "broken.dta").write_bytes(b"nothing")
    districts(tmp_path / "geoBoundaries-XXX-ADM0.geojson", 1, 1, shapeName=["X"])
    districts(tmp_path / "geoBoundaries-XXX-ADM1.geojson", 1, 3, shapeName=ZONES[1:])
    for name in "ADM2", "ADM2_simplified":
        districts(tmp_path / f"geoBoundaries-XXX-{name}.geojson", shapeName=PEOPLE["name"])
    districts(
        tmp_path / "geoBoundaries-XXX-ADM3.geojson", 8, 6, shapeID=[f"B{i}" for i in range(48)]
    )
    for name in "xxx_pd_2020_1km", "xxx_f_15_2020", "xxx_births":
        raster(tmp_path / "worldpop" / f"{name}.tif", COUNTRY.people / 7)
    for at in 0, 1:
        half = COUNTRY.people[:, 30 * at : 30 * at + 30]
        raster(tmp_path / "worldpop" / f"xxx_ppp_2020-000{at}.tif", half, 33 + 0.6 * at)
    settings, dataset = loaded(tmp_path)
    assert settings["boundaries"]["path"] == "geoBoundaries-XXX-ADM2.geojson"
    assert settings["population"] == {"path": "worldpop/xxx_ppp_2020-*.tif"}
    assert settings["rounds"]["survey"]["path"][0] == "XXHR7ASV/XXHR7AFL.SAV"
    assert "broken.dta: " in (tmp_path / "project.toml").read_text()
    assert_same_survey(dataset, least_placed=0.8)


def test_two_dhs_rounds_each_get_their_own_gps(tmp_path):
    for phase, year in ("61", 2010), ("7A", 2015):
        table(tmp_path / f"XXHR{phase}FL.csv", **recode(hv007=[year] * len(S)))
        gps(tmp_path / f"XXGE{'62' if year == 2010 else '71'}FL.shp", year)
    districts(tmp_path / "map.gpkg", name=PEOPLE["name"])
    raster(tmp_path / "population_density.tif", COUNTRY.people)
    settings = drafted(tmp_path)
    files = {name: it["path"][1]["path"] for name, it in settings["rounds"].items()}
    assert files == {"2010": "XXGE62FL.shp", "2015": "XXGE71FL.shp"}
    assert settings["population"]["density"] is True


def test_part_of_a_dhs_still_finds_its_gps(tmp_path):
    table(tmp_path / "XXHR7AFL.dta", **{name: it[:150] for name, it in recode().items()})
    gps(tmp_path / "XXGE7AFL.shp")
    districts(tmp_path / "map.gpkg", name=PEOPLE["name"])
    assert drafted(tmp_path)["rounds"]["survey"]["join_on"] == "hv001"


def test_an_unlabelled_lsms_in_one_zip_with_no_map(tmp_path):
    folder, total = tmp_path / "NGA", S["welfare"] * S["size"] * S["prices"]
    table(folder / "totcons.csv", hhid=S["id"], totcons=total, food_cons=total / 2, ea=S["cluster"])
    cover = {"lga": S["name"], "zone": ZONES[S["region"]], "wt_wave4": S["weight"]}
    table(folder / "secta.csv", hhid=S["id"], **cover)
    table(folder / "sect1_planting.csv", hhid=S["id"][ROWS], indiv=np.arange(len(ROWS)) % 9)
    table(folder / "sect7_items.csv", hhid=np.tile(S["id"], 3), item_cd=np.arange(3 * len(S)) % 7)
    by_ea = S.drop_duplicates("cluster")
    table(folder / "prices.csv", ea=by_ea["cluster"], deflator=100 * by_ea["prices"])
    shutil.make_archive(tmp_path / "NGA_2018_GHSP_v03_M_CSV", "zip", tmp_path, "NGA")
    shutil.rmtree(folder)
    counts = {"Male": PEOPLE["size"] // 2, "2006": PEOPLE["size"] // 3, "2018": PEOPLE["size"]}
    places = {"Zone": ZONES[PEOPLE["region"]], "LGA": PEOPLE["name"]}
    pd.DataFrame(places | counts).to_excel(tmp_path / "population.xlsx", index=False)
    settings, dataset = loaded(tmp_path)
    assert "boundaries" not in settings
    assert_same_survey(dataset)


def test_a_french_survey_with_two_part_ids_its_own_line_and_welfare_already_deflated(tmp_path):
    ids = {"grappe": S["cluster"], "menage": S["number"]}
    table(
        tmp_path / "ehcvm_welfare_xxx2018.dta",
        {"dtot": "Conso annuelle totale", "pcexp": "Indicateur de bien-être"},
        {
            "departement": dict(
                zip(25 - PEOPLE["district"], PEOPLE["name"].str.upper(), strict=True)
            )
        },
        **ids,
        departement=25 - S["district"],
        dtot=S["welfare"] * S["size"] * S["prices"],
        pcexp=S["welfare"],
        def_spa=S["prices"],
        zref=[900.0] * len(S),
    )
    table(tmp_path / "s00_me.dta", **ids, hhweight=S["weight"], hhsize=S["size"])
    gadm = {"GID_1": [f"X.{it}_1" for it in PEOPLE["region"]], "NAME_1": ZONES[PEOPLE["region"]]}
    gadm |= {"GID_2": [f"X.{it}.1_1" for it in PEOPLE["district"]], "NAME_2": PEOPLE["name"]}
    districts(tmp_path / "gadm41.gpkg", layer="ADM_ADM_2", **gadm, TYPE_2=["a", "b"] * 12)
    districts(tmp_path / "gadm41.gpkg", 1, 3, "ADM_ADM_1", NAME_1=ZONES[1:])
    raster(tmp_path / "xxx_ppp_2018.tif", COUNTRY.people)
    settings, dataset = loaded(tmp_path)
    assert settings["rounds"]["2018"]["poverty_line"] == "zref"
    assert_same_survey(dataset)


def test_roles_from_labels_alone_and_ids_under_other_names(tmp_path):
    titles = {
        "q1": "Household ID",
        "q2": "Primary sampling unit",
        "q3": "Sampling weight",
        "q4": "Total household consumption (food and non-food), current prices",
        "q5": "Non-food consumption",
        "q6": "Paasche price index",
        "q7": 'District\n[model]"',
    }
    total = S["welfare"] * S["size"] * S["prices"]
    values = S["id"], S["cluster"], S["weight"], total, total / 3, S["prices"], 500 + S["district"]
    table(tmp_path / "a.sav", titles, **dict(zip(titles, values, strict=True)))
    table(tmp_path / "members.csv", menage_no=S["id"][ROWS], age=np.arange(len(ROWS)) % 70)
    fields = {"OBJECTID": range(1, 25), "CODE": 500 + PEOPLE["district"], "NOM": PEOPLE["name"]}
    districts(tmp_path / "carte.shp", **fields)
    counts = {"total_population": PEOPLE["size"], "province": ZONES[PEOPLE["region"]]}
    table(tmp_path / "rgph.csv", cod=500 + PEOPLE["district"], **counts)
    assert_same_survey(loaded(tmp_path)[1])


def test_gps_by_cluster_is_reached_through_the_cover_sheet(tmp_path):
    """The map's numbers would match the survey's too, but by chance, so GPS places households."""
    table(tmp_path / "consumption.dta", y4_hhid=S["id"], expmR=S["welfare"] * S["size"])
    design = {"y4_weights": S["weight"], "hhsize": S["size"], "district": 25 - S["district"]}
    table(tmp_path / "hh_sec_a.dta", y4_hhid=S["id"], clusterid=S["cluster"], **design)
    first = S.drop_duplicates("cluster")
    at = {"lat_modified": first["latitude"], "lon_modified": first["longitude"]}
    table(tmp_path / "ea.offset.dta", cluster_no=first["cluster"], **at)
    fields = {"ID_2": PEOPLE["district"], "NAME_2": PEOPLE["name"]}
    districts(
        tmp_path / "adm2.shp", **fields, NAME_1=ZONES[PEOPLE["region"]], POP2012=PEOPLE["size"]
    )
    assert_same_survey(loaded(tmp_path)[1], least_placed=0.8)


def test_prices_by_named_stratum_join_by_labels_and_numbered_markets_are_no_gps(tmp_path):
    names = {at: f"Domain {'ABCDEF'[at - 1]}" for at in range(1, 7)}
    design = {"psu": S["cluster"], "strata": S["stratum"], "hhsize": S["size"], "wgt": S["weight"]}
    total = S["welfare"] * S["size"] * S["prices"]
    table(tmp_path / "s.dta", None, {"strata": names}, **design, hh_cons=total, district=S["name"])
    table(tmp_path / "cpi.csv", stratum=list(names.values()), cpi=0.7 + np.arange(1, 7) / 10)
    table(tmp_path / "markets.csv", id=range(1, 241), lon=[33.5] * 240, lat=[-13.5] * 240)
    districts(tmp_path / "map.geojson", district=PEOPLE["name"], region=PEOPLE["region"])
    raster(tmp_path / "pop.tif", COUNTRY.people)
    settings, dataset = loaded(tmp_path)
    assert "longitude" not in settings["rounds"]["survey"]
    assert_same_survey(dataset)


def test_a_census_stands_in_for_a_population(tmp_path):
    everyone = COUNTRY.households
    for name, rows in ("survey", S), ("census", everyone):
        own = {"income": S["welfare"], "weight": S["weight"], "psu": S["cluster"]}
        shared = {"district": rows["name"], "hhsize": rows["size"], "rooms": rows["pixel"] % 5}
        table(tmp_path / f"{name}.csv", **shared, **own if name == "survey" else {})
    settings, dataset = loaded(tmp_path)
    assert settings["census"]["covariates"] == ["hhsize", "rooms"]
    assert_same_survey(dataset, regions=1)


def test_welfare_that_no_name_gives_away_is_asked_for(tmp_path):
    table(tmp_path / "data.csv", y=S["welfare"], psu=S["cluster"], district=S["name"])
    table(tmp_path / "pop.csv", district=PEOPLE["name"], people=PEOPLE["size"])
    survey = drafted(tmp_path)["rounds"]["survey"]
    assert (survey["path"], survey["area"], survey["cluster"]) == ("data.csv", "district", "psu")
    assert survey["welfare"] == survey["weight"] == "FILL IN"


def test_each_kind_of_layer_is_told_and_one_that_cannot_work_is_left_out(tmp_path):
    write_lsms(tmp_path, COUNTRY)
    for name in (
        "lc/ESA_WorldCover.tif",
        *(f"rain/chirps-v2.0.2020.{at:02}.tif" for at in (1, 2, 3)),
    ):
        raster(tmp_path / name, np.ones((40, 60), "uint8"))
    raster(tmp_path / "sim_viirs_2019.tif", COUNTRY.lights)
    raster(tmp_path / "elsewhere.tif", COUNTRY.lights, west=-70)
    at = {"latitude": S["latitude"][::3], "longitude": S["longitude"][::3]}
    table(
        tmp_path / "sim_relative_wealth_index.csv",
        **at,
        rwi=at["latitude"] % 0.3,
        error=at["latitude"],
    )
    table(tmp_path / "markets.csv", **at, name=S["name"][::3])
    table(tmp_path / "schools.csv", district=PEOPLE["name"], literacy=PEOPLE["size"] % 97)
    table(tmp_path / "poverty_2010.csv", district=PEOPLE["name"], rate=PEOPLE["size"] % 89)
    layers = drafted(tmp_path)["layers"]
    assert {name: it.get("kind") for name, it in layers.items()} == {
        "land_cover": "classes",
        "rain": "series",
        "lights": None,
        "rwi": "points",
        "markets": "distance",
        "schools": "table",
    }
    assert layers["lights"]["path"] == "sim_viirs_{year}.tif"
    assert layers["rain"]["path"] == "rain/chirps-v2.0.{year}.{month}.tif"
    assert layers["rwi"]["columns"] == ["rwi"]
    assert "# elsewhere = " in (tmp_path / "project.toml").read_text()


@pytest.mark.parametrize(
    ("lost", "section", "key"),
    [("*ppp*", "population", "path"), ("geoB*", "boundaries", "path"), ("SMHR*", "survey", "path")],
)
def test_what_is_not_in_the_folder_is_marked(tmp_path, lost, section, key):
    write_dhs(tmp_path, COUNTRY)
    next(tmp_path.glob(lost)).unlink()
    settings = drafted(tmp_path)
    assert (settings | settings["rounds"])[section][key] == "FILL IN"


def test_a_zip_and_its_unpacked_copy_count_once_and_documents_count_for_nothing(tmp_path):
    (tmp_path / "README.txt").write_text("a,b\n1,2\n")
    assert draft_project(tmp_path) is None
    write_dhs(tmp_path, COUNTRY)
    with zipfile.ZipFile(tmp_path / "SMHR81DT.zip") as archive:
        archive.extractall(tmp_path / "SMHR81DT")
    assert draft_project(tmp_path).unused == {}
