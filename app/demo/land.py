"""The land of the simulated country: an island, its towns, and three levels of places."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import rasterio.features
import shapely
from rasterio.transform import Affine
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from povertymap.geodata.vectors.projection import Floats, Ints, Shapes

# Open ocean, so that no real place is given invented poverty.
WEST, NORTH, DEGREES_WIDE = 80.0, -14.0, 2.8

_BEGINNINGS = "Al Bel Cor Dan El Far Gal Hal Is Kal Kor Lum Mar Nel Or Pal Ros Sal Tor Ul Var Zan"
_MIDDLES = "a e i o"
_ENDINGS = "dra lind mora nesa rin sel thia vara wen don kesh mbe"


@dataclass(frozen=True)
class Size:
    pixels: int  # across; a multiple of 40
    towns: int
    villages: int
    areas: int
    regions: int
    households: int
    clusters: int


@dataclass(frozen=True)
class Land:
    """Arrays of two dimensions are on the fine grid that `transform` places."""

    transform: Affine
    village: Ints  # -1 at sea
    height: Floats  # from 0 at the shore to 1
    urban: Floats  # from 0 to 1
    settled: Floats  # each pixel's share of the households
    shapes: Shapes
    village_area: Ints
    area_region: Ints
    area_names: list[str]
    region_names: list[str]


def noise(shape: tuple[int, ...], across: float, random: np.random.Generator) -> Floats:
    """A standardised field with about `across` hills from west to east, and finer detail."""
    down, along = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    amplitude = (1 + (np.hypot(down, along) * shape[1] / across) ** 2) ** -1.0
    field = np.fft.irfft2(np.fft.rfft2(random.normal(size=shape)) * amplitude, shape)
    return (field - field.mean()) / field.std()


def make_land(size: Size, random: np.random.Generator) -> Land:
    """A simulated island: relief, towns, and villages nested in areas and regions."""
    shape, step = (size.pixels * 9 // 10, size.pixels), DEGREES_WIDE / size.pixels
    transform = Affine(step, 0, WEST, 0, -step, NORTH)
    place = np.moveaxis(np.indices(shape), 0, -1) / size.pixels
    height = _relief(place, random)
    dry = height > 0

    lowland = np.where(dry, np.exp(-6 * height), 0).ravel()
    towns = place.reshape(-1, 2)[random.choice(dry.size, size.towns, p=lowland / lowland.sum())]
    reach = 0.035 / np.arange(1, size.towns + 1) ** 0.45
    pull = sum(
        np.exp(-np.linalg.norm(place - town, axis=-1) / radius)
        for town, radius in zip(towns, reach, strict=True)
    )
    urban = 1 - np.exp(-2 * pull)
    settled = dry * np.exp(3.5 * urban - 1.5 * height + 0.6 * noise(shape, 25, random))

    # Borders are those of the nearest seed, on a crumpled copy of the map so that they wander.
    crumpled = place + 0.008 * np.stack([noise(shape, 9, random) for _ in range(2)], axis=-1)
    chance = np.sqrt(settled[dry])
    seeds = random.choice(crumpled[dry], size.villages, replace=False, p=chance / chance.sum())
    seeds = seeds[np.argsort(seeds[:, 0])]
    village = np.full(shape, -1)
    village[dry] = KDTree(seeds).query(crumpled[dry])[1]
    village_area, area_centres = _group(seeds, size.areas, random)
    area_region, _ = _group(area_centres, size.regions, random)

    parts = (text.split() for text in (_BEGINNINGS, _MIDDLES, _ENDINGS))
    names = random.permutation(["".join(name) for name in product(*parts)]).tolist()
    return Land(
        transform,
        village,
        np.maximum(height, 0),
        urban,
        settled / settled.sum(),
        _outlines(village, transform),
        village_area,
        area_region,
        names[: size.areas],
        names[-size.regions :],
    )


def _relief(place: Floats, random: np.random.Generator) -> Floats:
    """Height up to 1, positive on one large island and a few small ones, with no lakes."""
    shape = place.shape[:2]
    down, along = (place[..., 0] - 0.45) / 0.45, (place[..., 1] - 0.5) / 0.5
    ridge = np.hypot((down + 0.45 * along) / 0.62, (along - 0.25 * down) / 0.9)
    rim = np.maximum(np.abs(down), np.abs(along))
    height = 0.95 - ridge + 0.2 * noise(shape, 3.5, random) - 3 * rim**16
    island, _ = ndimage.label(ndimage.binary_fill_holes(height > 0))
    dry = (island > 0) & (np.bincount(island.ravel())[island] > island.size / 2500)
    return np.where(dry, np.maximum(height / height.max(), 1e-3), -1)


def _group(points: Floats, count: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Compact groups, numbered from north to south, and their centres."""
    centres, group = kmeans2(points, count, iter=8, minit="++", seed=random)
    order = np.argsort(centres[:, 0])
    return np.argsort(order)[group], centres[order]


def _outlines(village: Ints, transform: Affine) -> Shapes:
    traced = rasterio.features.shapes(village.astype(np.int32), mask=village >= 0)
    pieces, owner = zip(*((shapely.geometry.shape(g), int(at)) for g, at in traced), strict=True)
    # A vertex at every pixel's corner gives neighbours the same vertices, so borders stay shared.
    stepped = shapely.transform(shapely.segmentize(pieces, 1), np.round)
    smooth, order = shapely.coverage_simplify(stepped, 1.3), np.argsort(owner, kind="stable")
    shapes = shapely.multipolygons(smooth[order], indices=np.array(owner)[order])
    return shapely.transform(shapes, lambda xy: xy * (transform.a, transform.e) + (WEST, NORTH))
