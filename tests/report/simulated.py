"""A small simulated publication whose every part a test can choose, made without the engine."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from povertymap.estimators.data import Geography, Places
from povertymap.estimators.results import (
    Estimates,
    FittedSample,
    IndicatorEstimates,
    ModelSummary,
    Result,
    SampleSizes,
    Term,
)
from povertymap.geodata.boundaries.subareas import SubAreas
from povertymap.geodata.zonal.zones import Zones
from povertymap.report.publication import Publication

UNSAMPLED, THIN = 1, 2  # the numbers of an area with no household and of one with three
SECRET = 0.987654  # the thin area's direct estimate, in units of the indicator's scale
SCALES = {"headcount": 1.0, "gap": 0.3, "mean": 5000.0, "gini": 0.9}


def geography(side=4, regions=2, names=()):
    """`side` squared areas, each of two sub-areas."""
    count = side * side
    labels = (*names, *(f"Area {a}" for a in range(len(names), count)))
    subarea_ids = tuple(f"{s:05}" for s in range(2 * count))
    area = np.arange(2 * count) // 2
    centres = np.column_stack([area % side + np.arange(2 * count) % 2 / 2, area // side])
    return Geography(
        Places(subarea_ids, subarea_ids),
        Places(tuple(f"{a:04}" for a in range(count)), labels),
        Places(tuple(f"R{r}" for r in range(regions)), tuple(f"Zone {r}" for r in range(regions))),
        area,
        np.arange(count) * regions // count,
        centres * 20.0,
    )


def boundaries(places, west=30.0):
    corners = places.centres_km / 100 + [west, -17]
    x = (corners[:, 0] + 180) % 360 - 180
    boxes = shapely.set_precision(shapely.box(x, corners[:, 1], x + 0.1, corners[:, 1] + 0.2), 1e-9)
    columns = {
        "subarea": places.subareas.ids,
        "area": [places.areas.ids[a] for a in places.subarea_area],
    }
    middle = ((corners[:, 0].mean() + 180) % 360 - 180, corners[:, 1].mean())
    table = gpd.GeoDataFrame(columns, geometry=boxes, crs=4326)
    return SubAreas(table, Zones(boxes, "EPSG:4326", middle), (), "simulated")


def result(places, method="eb", indicators=("headcount",), bootstrap=200, projected=False, seed=0):
    rng = np.random.default_rng(seed)
    count = len(places.areas)
    households = rng.integers(2, 6, count) * 10
    households[UNSAMPLED : UNSAMPLED + 1], households[THIN : THIN + 1] = 0, 3
    people = rng.integers(5_000, 90_000, count).astype(float)
    members = {
        "area": np.arange(count),
        "region": places.area_region,
        "nation": np.zeros(count, int),
    }
    sizes = {
        level: SampleSizes(
            np.bincount(of, people),
            np.bincount(of, households).astype(int),
            np.bincount(of, -(-households // 10)).astype(int),
        )
        for level, of in members.items()
    }
    rates = rng.uniform(0.03, 0.6, count)
    estimated = {}
    for key in indicators:
        levels = {
            level: _estimates(
                rng,
                np.bincount(of, rates * people) / sizes[level].people,
                sizes[level].households,
                SCALES[key],
                method,
                bootstrap,
            )
            for level, of in members.items()
        }
        by_subarea = levels["area"].estimate[places.subarea_area] if method == "eb" else None
        estimated[key] = IndicatorEstimates(key in ("headcount", "gap"), levels, by_subarea)
    model = None if method == "direct" else _model(rng, households, method)
    settings = {"method": method, "bootstrap": bootstrap, "benchmark": "logit", "transform": "log"}
    return Result(estimated, sizes, model, settings, (), projected)


def publication(side=4, regions=2, names=(), mapped=True, west=30.0, model=None, **given):
    places = geography(side, regions, names)
    parts = {
        "name": "Testland",
        "round": "2024",
        "release": "r1",
        "result": result(places, **(model or {})),
        "geography": places,
        "subareas": boundaries(places, west) if mapped else None,
    }
    return Publication(**parts | given)


def with_draws(publication, count=200):
    """Independent normal draws around the estimates, so that there are ranks."""
    rng, indicators = np.random.default_rng(0), {}
    for key, found in publication.result.indicators.items():
        levels = found.levels.values()
        centre, error = (
            np.concatenate([getattr(it, n) for it in levels]) for n in ("estimate", "rmse")
        )
        indicators[key] = replace(found, draws=rng.normal(centre, error, (count, len(centre))))
    return replace(publication, result=replace(publication.result, indicators=indicators))


def _estimates(rng, rate, households, scale, method, bootstrap):
    se = np.sqrt(2 * rate * (1 - rate) / np.where(households > 0, households, np.nan))
    direct = np.where(households == 3, SECRET, np.clip(rate + se * rng.normal(size=len(se)), 0, 1))
    clustered = np.where(households > 10, se, np.nan)
    if method == "direct":
        estimate, rmse = direct, clustered
    else:
        estimate, rmse = rate, np.fmin(se, 0.1) * 0.6 if bootstrap else np.full(len(se), np.nan)
    lower, upper = np.maximum(estimate - 1.96 * rmse, 0), np.minimum(estimate + 1.96 * rmse, 1)
    before = estimate if method == "direct" else estimate * 0.97
    columns = (estimate, rmse, lower, upper, before, direct, clustered, se * 0.8)
    return Estimates(*(column * scale for column in columns))


def _model(rng, households, method):
    by_place = method == "fay_herriot"
    area = np.repeat(np.arange(len(households)), households > 0 if by_place else households)
    group = np.unique(area * 2 + np.arange(len(area)) % 2, return_inverse=True)[1]
    effects = np.where(households > 0, rng.normal(0, 0.2, len(households)), np.nan)
    group_effects = rng.normal(0, 0.0 if by_place else 0.15, group.max() + 1)
    lights, rain = rng.normal(size=group.max() + 1)[group], rng.normal(size=len(households))[area]
    design = np.column_stack([np.ones(len(area)), lights, rain])
    response = design @ [7, 0.4, -0.2] + effects[area] + group_effects[group]
    response += rng.normal(0, 0.5, len(area))
    terms = (
        Term("intercept", "intercept", 7, 0.05),
        Term("lights_mean", "area" if by_place else "subarea", 0.4, 0.03, 0.02),
        Term("rain_mean", "area", -0.2, 0.06),
    )
    variances = {"area": 0.04} | ({} if by_place else {"subarea": 0.0225, "household": 0.25})
    noise = np.full(len(area), 0.25) if by_place else None
    sample = FittedSample(response, design, area, group, effects, group_effects, noise)
    shrunk = (Term("slope_mean", "area", 0.001, 0.01),)
    return ModelSummary(terms, variances, candidates=9, shrunk=shrunk, sample=sample)
