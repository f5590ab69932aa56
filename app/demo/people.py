"""The households of the simulated country, their welfare, and surveys drawn from them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from povertymap.demo.land import Land, Size, noise
from povertymap.geodata.vectors.projection import Floats, Ints

POVERTY_LINE = 900

_FEWEST_HOUSEHOLDS = 12
_INTERVIEWS_IN_A_CLUSTER = 10


@dataclass(frozen=True)
class Households:
    """In order of village. Imagery sees `prosperity` and `wetness`, but not `random_part`."""

    village: Ints
    pixel: Ints
    size: Ints
    random_part: Floats
    prosperity: Floats  # on the fine grid
    wetness: Floats  # on the fine grid


def settle(land: Land, size: Size, random: np.random.Generator) -> Households:
    """Place the households, and draw their sizes and their area, village and own errors."""
    shape, village_of = land.village.shape, land.village.ravel()
    wetness = noise(shape, 1.5, random) + 1.5 * land.height
    prosperity = (
        1.1 * land.urban - 0.6 * land.height + 0.08 * wetness + 0.2 * noise(shape, 6, random)
    )
    by_village = np.argsort(village_of, kind="stable")[(village_of < 0).sum() :]
    pixels = np.bincount(village_of[by_village])
    founders = np.repeat(np.arange(size.villages), _FEWEST_HOUSEHOLDS)
    founded = by_village[(np.cumsum(pixels) - pixels)[founders] + random.integers(pixels[founders])]
    others = random.choice(village_of.size, size.households - len(founded), p=land.settled.ravel())
    pixel = np.concatenate([founded, others])
    pixel = pixel[np.argsort(village_of[pixel], kind="stable")]
    village = village_of[pixel]
    random_part = (
        random.normal(0, 0.06, size.areas)[land.village_area[village]]
        + random.normal(0, 0.12, size.villages)[village]
        + random.normal(0, 0.42, len(pixel))
    )
    members = 1 + random.poisson(3.4 - 0.8 * land.urban.ravel()[pixel])
    return Households(village, pixel, members, random_part, prosperity, wetness)


def village_ids(land: Land) -> pl.DataFrame:
    """A row for each village, with the ids and names of its district and province."""
    area, region = land.village_area, land.area_region[land.village_area]
    return pl.DataFrame(
        {
            "village": [f"V{at + 1:04}" for at in range(len(area))],
            "district": [f"D{at + 1:03}" for at in area],
            "district_name": [land.area_names[at] for at in area],
            "province": [f"P{at + 1}" for at in region],
            "province_name": [land.region_names[at] for at in region],
        }
    )


def census(
    land: Land, households: Households, growth: float, random: np.random.Generator
) -> pl.DataFrame:
    """Every household, with its consumption per person after `growth`, which towns lead."""
    prosperity = households.prosperity.ravel()[households.pixel]
    gain = growth * (0.7 + land.urban.ravel()[households.pixel])
    shock = random.normal(0, 0.2, len(prosperity))
    log_welfare = 7.05 + 0.75 * prosperity + gain + households.random_part + shock
    places = village_ids(land).select("village", "district", "province")[households.village]
    return places.with_columns(
        household_size=households.size,
        consumption=np.exp(log_welfare - 0.04 * (households.size - 4)).round(1),
    )


def survey(everyone: pl.DataFrame, clusters: int, random: np.random.Generator) -> pl.DataFrame:
    """In each province, villages in proportion to their size, then ten households in each."""
    provinces = everyone.partition_by("province")
    shares = np.sqrt([len(province) for province in provinces])
    parts = []
    for province, wanted in zip(provinces, np.round(clusters * shares / shares.sum()), strict=True):
        villages = province["village"].rle_id().to_numpy()
        hit = villages[((random.random() + np.arange(wanted)) * len(province) / wanted).astype(int)]
        weight = len(province) / wanted / _INTERVIEWS_IN_A_CLUSTER
        for village, times in zip(*np.unique(hit, return_counts=True), strict=True):
            rows = np.flatnonzero(villages == village)
            rows = random.choice(
                rows, min(len(rows), times * _INTERVIEWS_IN_A_CLUSTER), replace=False
            )
            share = times * _INTERVIEWS_IN_A_CLUSTER / len(rows)
            parts.append(province[rows].with_columns(weight=pl.lit(round(weight * share, 3))))
    return pl.concat(parts).with_row_index("household", 1)


def true_rates(everyone: pl.DataFrame) -> pl.DataFrame:
    """Each district's headcount, counting people, over the whole simulated population."""
    poor = pl.col("household_size").filter(pl.col("consumption") < POVERTY_LINE).sum()
    rate = (poor / pl.col("household_size").sum()).round(6)
    return everyone.group_by("district").agg(headcount=rate).sort("district")
