"""A project's sub-areas. This imports no GDAL, which a project without a map never needs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from povertymap.inputs.errors import Note
from povertymap.inputs.project.layers import Layer

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from povertymap.geodata.zonal.statistics import PeoplePoints
    from povertymap.geodata.zonal.zones import Zones


@dataclass(frozen=True, eq=False)
class SubAreas:
    """`table` has a row for each sub-area, in the order of their ids.

    Its columns are subarea, area, area_name, region and region_name (text), km2, x_km and y_km (in
    `zones.plane`), people and households (where points or a raster gave them), and geometry.
    """

    table: "GeoDataFrame"
    zones: "Zones"
    notes: tuple[Note, ...]
    fingerprint: str  # of everything about them that a layer's values can depend on
    spread: "PeoplePoints | Layer | None" = None  # where people live within them
    uncut: "GeoDataFrame | None" = None  # with a grid or a list, each area and its whole outline
    # Sub-areas from a table have no shapes. This has the areas, and the row there of each one's.
    drawn: "tuple[SubAreas, np.ndarray] | None" = None

    def __len__(self) -> int:
        return len(self.table)
