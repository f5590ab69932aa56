"""Zonal statistics: sweep a coverage matrix over a surface, tile by tile."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from povertymap.geodata.rasters.gaps import NodataScreen
from povertymap.geodata.rasters.grid import Grid, Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.vectors.projection import LONLAT, Floats, Ints
from povertymap.geodata.zonal.coverage import Resources, coverage, grouped
from povertymap.geodata.zonal.fractions import Cells, Runs, as_runs
from povertymap.geodata.zonal.summaries import Partial, Request, Summary, summarise
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import InputError, Note

Columns = Iterator[tuple[str, Floats]]


@dataclass(frozen=True)
class Surface:
    """Named arrays on the grid of `raster`. `derive` yields them for any window, and pickles."""

    raster: Raster
    derive: Callable[[Pixels, Window], Columns]

    @classmethod
    def of_bands(cls, raster: Raster, bands: dict[str, int]) -> "Surface":
        return cls(raster, partial(_bands, raster, bands))


def _bands(raster: Raster, bands: dict[str, int], pixels: Pixels, window: Window) -> Columns:
    for name, band in bands.items():
        yield name, pixels.read(raster, window, band)


@dataclass(frozen=True)
class PeoplePoints:
    x: Floats
    y: Floats
    crs: str
    zone: Ints
    people: Floats


@dataclass(frozen=True)
class PeopleRaster:
    raster: Raster
    band: int


People = PeoplePoints | PeopleRaster


@dataclass(frozen=True)
class ZonalResult:
    summaries: dict[str, Summary]
    notes: list[Note]


def zonal_statistics(
    surface: Surface,
    zones: Zones,
    request: Request,
    resources: Resources,
    people: People | None = None,
) -> ZonalResult:
    """Summarise each array by zone, weighting pixels by the share covered, and by `people`.

    With a raster of people, the sweep is over the finer of the two grids.
    """
    raster = surface.raster
    tiles: Iterable[Runs]
    if isinstance(people, PeoplePoints):
        job = _Job(surface, request, raster.grid)
        tiles = _point_tiles(people, raster.grid, resources.tile)
    else:
        finest = people.raster if people and _is_finer(people.raster, raster, zones) else raster
        job = _Job(surface, request, finest.grid, people)
        tiles = coverage(zones, finest.grid, finest.first.striped, finest.label, resources)
    summaries, screen = _run(job, tiles, len(zones), resources)
    if cleared := screen.real_values():
        summaries, screen = _run(replace(job, cleared=cleared), tiles, len(zones), resources)
    if not any(summary.weight.any() for summary in summaries.values()):
        raise InputError(no_overlap_message(raster, zones, overlaps=bool(summaries)))
    return ZonalResult(summaries, [*raster.notes, *screen.notes()])


def no_overlap_message(raster: Raster, zones: Zones, overlaps: bool) -> str:
    """The message for a raster that gives no zone a value."""
    if overlaps:
        return f"{raster.label} has only gaps over the boundaries. Check the file and its `nodata`."
    grid = raster.grid
    x, y = grid.to_world(np.array([0.0, grid.height]), np.array([0.0, grid.width]))
    return (
        f"{raster.label} does not overlap the boundaries. It spans x {x.min():.6g} to "
        f"{x.max():.6g} and y {y.min():.6g} to {y.max():.6g}, and they lie around longitude "
        f"{zones.middle[0]:.1f}, latitude {zones.middle[1]:.1f}. Check the file and its `crs`."
    )


def _is_finer(first: Raster, second: Raster, zones: Zones) -> bool:
    x, y = np.array(zones.middle)[:, None]
    return first.grid.pixel_m2(x, y, LONLAT) < 0.999 * second.grid.pixel_m2(x, y, LONLAT)


def _point_tiles(people: PeoplePoints, grid: Grid, size: int) -> list[Runs]:
    on, row, column = grid.find(people.x, people.y, people.crs)
    runs = as_runs(people.zone[on], row, column, 1, people.people[on])
    tile = runs["row"].astype(np.intp) // size * grid.width + runs["column"] // size
    order = np.argsort(tile, kind="stable")
    return np.split(runs[order], np.flatnonzero(np.diff(tile[order])) + 1) if len(on) else []


@dataclass(frozen=True)
class _Job:
    surface: Surface
    request: Request
    grid: Grid  # of the tiles
    people: PeopleRaster | None = None
    cleared: frozenset = frozenset()

    def __call__(self, tiles: list[Runs]) -> tuple[list[dict[str, Partial]], NodataScreen]:
        with Pixels(NodataScreen(self.cleared)) as pixels:
            return [self._summarise(Cells.of(runs), pixels) for runs in tiles], pixels.screen

    def _summarise(self, cells: Cells, pixels: Pixels) -> dict[str, Partial]:
        if self.people:
            count = pixels.read_on(self.grid, self.people.raster, cells.window, self.people.band)
            cells = replace(cells, weight=cells.weight * np.fmax(count.take(cells.pixel), 0))
        file = self.surface.raster.label
        columns = self._values(cells, pixels)
        return {name: summarise(cells, values, self.request, file) for name, values in columns}

    def _values(self, cells: Cells, pixels: Pixels) -> Columns:
        own = self.surface.raster.grid
        if own == self.grid:
            for name, array in self.surface.derive(pixels, cells.window):
                yield name, array.take(cells.pixel)
            return
        on, row, column = own.find(*self.grid.to_world(*cells.centres()), self.grid.crs)
        if len(on):
            window = Window.around(row, column)
            for name, array in self.surface.derive(pixels, window):
                values = np.full(len(cells.pixel), np.nan)
                values[on] = array[row - window.row, column - window.column]
                yield name, values


def _run(
    job: _Job, tiles: Iterable[Runs], zones: int, resources: Resources
) -> tuple[dict[str, Summary], NodataScreen]:
    last_tile = np.zeros(zones, dtype=np.intp)
    groups = grouped(tiles)
    if job.request.levels:  # these results are as large as the tiles themselves
        groups = grouped(tiles, 1)
        for number, runs in enumerate(tiles):
            last_tile[runs["zone"]] = number
    summaries: dict[str, Summary] = {}
    screen, number = NodataScreen(), 0
    for done, seen in resources.run(job, groups):
        screen.absorb(seen)
        for partials in done:
            for name, part in partials.items():
                if name not in summaries:
                    summaries[name] = Summary(zones, job.request, job.surface.raster.label)
                summaries[name].add(part)
            for summary in summaries.values():
                summary.settle(last_tile <= number)
            number += 1
    return summaries, screen
