"""What orients the reader of a printed map: the regions' names and a scale bar."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from povertymap.estimators.data import Floats
from povertymap.geodata.vectors.projection import Shapes
from povertymap.report.maps.fonts import can_draw
from povertymap.report.maps.outlines import Outlines, label_points

INK = "#1b2733"
MOST_NAMED = 40
MOST_COVERED = 0.75  # of an area, by a name
PLATE = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": "none", "alpha": 0.72}
# Up from a region's centre, in heights of its name.
STEPS = (0, 0.7, -0.7, 1.4, -1.4, 2.1, -2.1, 3, -3)


def name_regions(axes: Axes, borders: Outlines, names: Sequence[str], marks: Floats) -> None:
    """Largest first. A name is left out if it would hide an area, a mark or another name."""
    if not 1 < len(names) <= MOST_NAMED:
        return
    taken, centres = list(shapely.points(marks)), label_points(borders.regions)
    for region in np.argsort(-shapely.area(borders.regions), kind="stable"):
        # A bare code would be read as a value.
        is_word = any(character.isalpha() for character in names[region])
        if np.isnan(centres[region]).any() or not is_word or not can_draw(names[region]):
            continue
        x, y = centres[region]
        label = axes.text(x, y, names[region], size=6, ha="center", va="center")
        box = label.get_window_extent().padded(2).transformed(axes.transData.inverted())
        for step in STEPS:
            plate = shapely.box(*box.translated(0, step * box.height).extents)
            on_region = borders.regions[region].contains(plate.centroid)
            clear = not any(plate.intersects(other) for other in taken)
            if on_region and clear and not _hides(plate, borders.areas):
                label.set(y=y + step * box.height, bbox=PLATE)
                taken.append(plate)
                break
        else:
            label.remove()


def _hides(plate: shapely.Polygon, areas: Shapes) -> bool:
    under = areas[shapely.intersects(plate, areas)]
    covered = shapely.area(shapely.intersection(plate, under))
    return bool((covered > MOST_COVERED * shapely.area(under)).any())


def scale_bar(axes: Axes, borders: Outlines) -> None:
    """Under the legend, and the longest round distance that fits there."""
    left, right = axes.get_xlim()
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    most = (right - left) / inches * 1.3 / 1000
    power = 10.0 ** math.floor(math.log10(most))
    km = max(step * power for step in (1, 2, 5) if step * power <= most)
    x, y = right + 0.05 * (right - left), borders.bounds[1]
    axes.add_artist(Line2D([x, x + km * 1000], [y, y], color=INK, linewidth=1.2, clip_on=False))
    axes.annotate(
        f"{km:,g} km", (x, y), (0, 4), textcoords="offset points", size=8, annotation_clip=False
    )
