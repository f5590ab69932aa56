"""A simulated country with a known answer, written as the files that an office would have."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import polars as pl

from povertymap.demo import people as demo_people
from povertymap.demo import satellites
from povertymap.demo.land import Size, make_land

FULL = Size(960, towns=14, villages=3000, areas=140, regions=8, households=150_000, clusters=400)
TINY = Size(80, towns=3, villages=160, areas=16, regions=3, households=5000, clusters=50)

GROWTH = {"2018": 0.0, "2023": 0.1}  # of log consumption, by round
FIRST_LINE = "# Velmora is a simulated country: every place, household and image is invented."

_RAIN_YEARS = range(2016, 2024)

_PROJECT = f"""\
{FIRST_LINE}
# Paths are relative to this file. Change a setting, then try: povertymap run project.toml
name = "Velmora (simulated)"

# Imagery meets the survey in sub-areas, poverty is estimated for areas, and the survey is
# reliable for regions.
[boundaries]
path = "villages.gpkg"
subarea = "village"
area = "district"
area_name = "district_name"
region = "province"
region_name = "province_name"

# A raster of counts, or points, would do as well.
[population]
path = "population.csv"
subarea = "village"
people = "people"
households = "households"

# Each layer gives candidate covariates, and the lasso chooses among them. A round's period picks
# from the files that {{year}} and {{month}} match. A newer file gives a projection.
[layers]
lights = {{ path = "imagery/lights_{{year}}.tif", stats = ["mean", "max"] }}
rain = {{ path = "imagery/rain/rain_{{year}}-{{month}}.tif", kind = "series" }}
buildings = {{ path = "imagery/buildings.csv.gz", kind = "footprints" }}

[layers.cover]
path = "imagery/land_cover.tif"
kind = "classes"
classes = {{ forest = 10, crops = 40, built = 50 }}

# One section for each survey round. Rates count people, because household_size is given.
"""

_ROUND = f"""\
[rounds.{{year}}]
path = "survey_{{year}}.csv"
period = {{year}}
welfare = "consumption"
weight = "weight"
household_size = "household_size"
cluster = "village"
stratum = "province"
subarea = "village"
poverty_line = {demo_people.POVERTY_LINE}

"""

_MODEL = """\
# Every setting of the model has a default. The two census files hold every household's welfare,
# which no real office has, so methods can be scored against the truth:
#   povertymap evaluate project.toml --round 2023 --census census_2023.parquet
[model]
indicators = ["headcount", "gap"]
"""


def write_country(folder: Path, *, tiny: bool = False, seed: int = 2020) -> Path:
    """Write the country into `folder` and return its project file. A seed gives one country."""
    size = TINY if tiny else FULL
    ground, society, sky = np.random.default_rng(seed).spawn(3)
    land = make_land(size, ground)
    households = demo_people.settle(land, size, society)
    imagery = folder / "imagery"
    imagery.mkdir(parents=True, exist_ok=True)

    villages = demo_people.village_ids(land)
    boundaries = gpd.GeoDataFrame(villages.to_pandas(), geometry=land.shapes, crs="EPSG:4326")
    boundaries.to_file(folder / "villages.gpkg", layer="villages")
    villages.select(
        "village",
        people=np.bincount(households.village, households.size).astype(int),
        households=np.bincount(households.village),
    ).write_csv(folder / "population.csv")

    truths = []
    for year, growth in GROWTH.items():
        everyone = demo_people.census(land, households, growth, society)
        everyone.write_parquet(folder / f"census_{year}.parquet")
        demo_people.survey(everyone, size.clusters, society).write_csv(
            folder / f"survey_{year}.csv"
        )
        truths.append(
            demo_people.true_rates(everyone).select(pl.lit(year).alias("round"), pl.all())
        )
        satellites.write_lights(imagery / f"lights_{year}.tif", land, households, growth, sky)
    pl.concat(truths).write_csv(folder / "truth.csv")
    satellites.write_rainfall(imagery / "rain", land, households, _RAIN_YEARS, sky)
    satellites.write_land_cover(imagery / "land_cover.tif", land, households, sky)
    satellites.write_buildings(imagery / "buildings.csv.gz", land, households, sky)

    # Written last, so that a folder with a project file has everything else.
    project = folder / "project.toml"
    rounds = "".join(_ROUND.format(year=year) for year in GROWTH)
    project.write_text(_PROJECT + rounds + _MODEL, encoding="utf-8")
    return project
