"""A simulated country as a DHS or an LSMS download would bring it, to try `povertymap init` on."""

import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import rasterio
import shapely
import xlsxwriter
from rasterio.transform import Affine

LSMS_LINE = 900

_WEST, _NORTH, _PIXEL = 33.0, -13.0, 0.02  # degrees
_ROWS, _COLUMNS, _SIDE = 4, 6, 10  # of districts, and pixels along one
_REGIONS = ("Western", "Central", "Eastern")
_NAMES = [
    a + b for a in ("Ka", "Lu", "Mo", "Nsa") for b in ("bela", "dzi", "longa", "mba", "ta", "we")
]
_CLUSTERS, _TAKE = 240, 12
_KM_IN_A_DEGREE = 110


@dataclass(frozen=True)
class Country:
    """`households` has everyone, and `sample` those surveyed, with weights and displaced GPS."""

    people: np.ndarray  # by pixel
    lights: np.ndarray
    households: pd.DataFrame
    sample: pd.DataFrame


def simulate(seed: int = 0) -> Country:
    """Welfare follows night lights, household size, and effects of the district and the pixel."""
    random = np.random.default_rng(seed)
    row, column = np.indices((_ROWS * _SIDE, _COLUMNS * _SIDE)).reshape(2, -1)
    district = row // _SIDE * _COLUMNS + column // _SIDE
    wealth = random.normal(0, 0.8, len(_NAMES))[district] + random.normal(0, 0.5, len(row))
    level = 0.35 * wealth + random.normal(0, 0.05, len(_NAMES))[district]
    level += random.normal(0, 0.1, len(row))
    pixel = np.repeat(np.arange(len(row)), _TAKE + random.poisson(20 * np.exp(wealth / 2)))
    size = 1 + random.poisson(3.5, len(pixel))
    welfare = 1100 * np.exp(level[pixel] + random.normal(0, 0.5, len(pixel))) * (size / 4) ** -0.3
    households = pd.DataFrame(
        {
            "pixel": pixel,
            "district": district[pixel] + 1,
            "name": np.array(_NAMES)[district[pixel]],
            "region": column[pixel] // (2 * _SIDE) + 1,
            "urban": wealth[pixel] > 1,
            "size": size,
            "welfare": welfare,
        }
    )
    shape = _ROWS * _SIDE, _COLUMNS * _SIDE
    people, lights = np.bincount(pixel, size).reshape(shape), np.exp(wealth).reshape(shape)
    return Country(people, lights, households, _draw(households, random))


def _draw(households: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Pixels by systematic sampling in proportion to size, then households at random."""
    step = len(households) / _CLUSTERS
    pixels = households["pixel"].to_numpy()[
        ((np.arange(_CLUSTERS) + random.random()) * step).astype(int)
    ]
    chosen = households[households["pixel"].isin(pixels)].groupby("pixel")
    sample = chosen.sample(_TAKE, random_state=random).reset_index(drop=True)
    cluster = np.unique(sample["pixel"], return_inverse=True)[1]
    angle, share = random.random((2, _CLUSTERS))[:, cluster]
    moved = np.where(sample["urban"], 2, 5) * share / _KM_IN_A_DEGREE
    row, column = np.divmod(sample["pixel"], _COLUMNS * _SIDE)
    return sample.assign(
        cluster=cluster + 1,
        number=np.arange(len(sample)) % _TAKE + 1,
        stratum=2 * sample["region"] - sample["urban"],
        weight=len(households) / len(sample),
        longitude=_WEST + _PIXEL * (column + 0.5) + moved * np.cos(2 * np.pi * angle),
        latitude=_NORTH - _PIXEL * (row + 0.5) + moved * np.sin(2 * np.pi * angle),
    )


def write_dhs(folder: Path, country: Country) -> None:
    """A household recode and GPS in their zips, a geoBoundaries map, WorldPop and night lights."""
    sample = country.sample
    recode = {
        "hhid": (
            "case identification",
            [f"{a:8}{b:4}" for a, b in sample[["cluster", "number"]].values],
        ),
        "hv001": ("cluster number", sample["cluster"]),
        "hv002": ("household number", sample["number"]),
        "hv005": ("household sample weight (6 decimals)", 1_000_000),
        "hv007": ("year of interview", 2020),
        "hv009": ("number of household members", sample["size"]),
        "hv012": ("number of de jure members", sample["size"]),
        "hv015": ("result of household interview", 1),
        "hv021": ("primary sampling unit", sample["cluster"]),
        "hv022": ("sample strata for sampling errors", sample["stratum"]),
        "hv024": ("region", sample["region"]),
        "hv025": ("type of place of residence", 2 - sample["urban"]),
        "hv270": ("wealth index combined", pd.qcut(sample["welfare"], 5, labels=False) + 1),
        "hv271": (
            "wealth index factor score combined (5 decimals)",
            np.round(1e5 * np.log(sample["welfare"] / 1100)),
        ),
    }
    labels = {
        "hv024": dict(enumerate(map(str.lower, _REGIONS), 1)),
        "hv025": {1: "urban", 2: "rural"},
    }
    first = sample.drop_duplicates("cluster")
    gps = {
        "DHSID": [f"SM2020{it:08}" for it in first["cluster"]],
        "DHSYEAR": 2020.0,
        "DHSCLUST": first["cluster"].astype(float),
        "URBAN_RURA": np.where(first["urban"], "U", "R"),
        "LATNUM": first["latitude"],
        "LONGNUM": first["longitude"],
    }
    points = shapely.points(first["longitude"], first["latitude"])
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as staging:
        _write_stata(Path(staging, "SMHR81FL.DTA"), recode, labels)
        Path(staging, "SMHR81FL.DO").write_text("* Simulated data\n")
        gpd.GeoDataFrame(gps, geometry=points, crs=4326).to_file(Path(staging, "SMGE81FL.shp"))
        for name in "SMHR81DT", "SMGE81FL":
            with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                for file in sorted(Path(staging).glob(f"{name[:4]}*")):
                    archive.write(file, file.name)
    ids = [f"7450{at:04}B{7919 * at:08}" for at in range(1, len(_NAMES) + 1)]
    _districts(shapeName=_NAMES, shapeID=ids, shapeGroup="SIM", shapeType="ADM2").to_file(
        folder / "geoBoundaries-SIM-ADM2.geojson"
    )
    _write_raster(folder / "sim_ppp_2020_UNadj.tif", country.people)
    _write_raster(folder / "sim_viirs_2020.tif", country.lights)


def write_lsms(folder: Path, country: Country) -> None:
    """Household totals with a deflator, a roster, geovariables, a map and a census workbook."""
    sample = country.sample
    case = (
        "Unique household identifier",
        [f"{a:06}{b:03}" for a, b in sample[["cluster", "number"]].values],
    )
    prices = 0.7 + 0.1 * sample["region"] + 0.3 * sample["urban"]
    total = sample["welfare"] * sample["size"] * prices
    consumption = {
        "case_id": case,
        "ea_id": ("Enumeration area", 10_000 + sample["cluster"]),
        "region": ("Region", sample["region"]),
        "strata": ("Sampling stratum", sample["stratum"]),
        "reside": ("Urban or rural", 2 - sample["urban"]),
        "hh_wgt": ("Household sampling weight", sample["weight"]),
        "exp_food": ("Food consumption, nominal", 0.6 * total),
        "expagg": ("Total nominal annual consumption per household", total),
        "price_index": ("Spatial price index", prices),
    }
    members = np.repeat(np.arange(len(sample)), sample["size"])
    roster = {
        "case_id": (case[0], np.array(case[1])[members]),
        "PID": ("Individual id", pd.Series(members).groupby(members).cumcount() + 1),
        "hh_b03": ("Sex", 1 + np.arange(len(members)) % 2),
    }
    geovariables = {
        "case_id": case,
        "ea_lat_mod": ("EA latitude, modified", sample["latitude"]),
        "ea_lon_mod": ("EA longitude, modified", sample["longitude"]),
    }
    (survey := folder / "SIM_2020_IHS_v01_M_Stata").mkdir(parents=True, exist_ok=True)
    labels = {"region": dict(enumerate(_REGIONS, 1)), "reside": {1: "Urban", 2: "Rural"}}
    _write_stata(survey / "consumption_aggregate.dta", consumption, labels)
    _write_stata(survey / "hh_mod_b.dta", roster, {})
    _write_stata(survey / "householdgeovariables.dta", geovariables, {})
    counts = country.households.groupby(["district", "region", "name"])["size"].agg(["sum", "size"])
    regions = [_REGIONS[it - 1] for it in counts.index.get_level_values("region")]
    codes = [f"SM{it:03}" for it in counts.index.get_level_values("district")]
    _districts(ADM2_EN=_NAMES, ADM2_PCODE=codes, ADM1_EN=regions).to_file(folder / "sim_adm2.gpkg")
    rows = zip(regions, _NAMES, counts["size"], counts["sum"], strict=True)
    with xlsxwriter.Workbook(folder / "Census 2018 tables.xlsx") as book:
        book.add_worksheet("Contents").write(0, 0, "Simulated data")
        sheet = book.add_worksheet("Table 1")
        sheet.write(0, 0, "Table 1: Population by district")
        header = "Region", "District", "Households", "Population"
        for at, cells in enumerate([header, *sorted(rows), ("Total", "", *counts.sum()[::-1])], 2):
            sheet.write_row(at, 0, cells)
    _write_raster(folder / "sim_viirs_2020.tif", country.lights)


def _districts(**columns: object) -> gpd.GeoDataFrame:
    row, column = np.indices((_ROWS, _COLUMNS)).reshape(2, -1) * _SIDE * _PIXEL
    west, north, side = _WEST + column, _NORTH - row, _SIDE * _PIXEL
    return gpd.GeoDataFrame(
        columns, geometry=shapely.box(west, north - side, west + side, north), crs=4326
    )


def _write_stata(path: Path, columns: dict, labels: dict) -> None:
    """`columns` has each one's variable label and values."""
    frame = pd.DataFrame({name: values for name, (_, values) in columns.items()})
    titles = [title for title, _ in columns.values()]
    pyreadstat.write_dta(frame, path, "Simulated data", titles, variable_value_labels=labels)


def _write_raster(path: Path, values: np.ndarray) -> None:
    grid = {"crs": "EPSG:4326", "transform": Affine(_PIXEL, 0, _WEST, 0, -_PIXEL, _NORTH)}
    size = {"height": values.shape[0], "width": values.shape[1], "count": 1}
    with rasterio.open(path, "w", "GTiff", dtype="float32", nodata=-99999, **grid, **size) as file:
        file.write(values.astype("float32"), 1)
