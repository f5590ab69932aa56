"""A map of one indicator for print, as PNG and SVG."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Curve

from povertymap.geodata.vectors.projection import Shapes
from povertymap.report.indicators import AT_A_LINE, Indicator, line_name
from povertymap.report.maps.fonts import families_for
from povertymap.report.maps.labels import INK, name_regions, scale_bar
from povertymap.report.maps.outlines import Outlines, label_points, rings
from povertymap.report.maps.scale import NO_VALUE, estimate_scale, is_dark
from povertymap.report.margins import precision_classes
from povertymap.report.publication import Publication
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _

DPI = 300
MUTED = "#55616e"
MARGIN, LEGEND_WIDTH, LINE = 0.4, 2.1, 0.17  # inches
LEGEND_LETTERS = 25
LARGEST_MAP = (7.5, 8.0)
NARROWEST_PAGE, LOWEST_MAP = 6.3, 3.0
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "povertymap",
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "hatch.linewidth": 0.35,
    "font.size": 9,
    "path.simplify": False,  # it would treat the two sides of a border differently
    "savefig.bbox": None,
}


def write_maps(
    publication: Publication,
    indicator: Indicator,
    borders: Outlines,
    paths: Sequence[Path],
) -> None:
    """Each path's suffix chooses its format."""
    heading = _printable(publication.title)
    source = (
        N_("Projection from round {round}") if publication.result.projected else N_("Round {round}")
    )
    subject = _printable(f"{indicator.label} · {_(source, round=publication.round)}")
    footer = [_printable(line) for line in _footer(publication, indicator)]
    regions = [_printable(name) for name in publication.geography.regions.names]
    fonts = [
        *families_for("".join([heading, subject, *footer, *regions, _("{Region} border")])),
        "sans-serif",
    ]
    with rc_context(STYLE | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure, axes = _page(borders, heading, subject, footer)
        handles = _draw(axes, publication, indicator, borders)
        unsampled = publication.result.sizes["area"].households == 0
        name_regions(axes, borders, regions, label_points(borders.areas[unsampled]))
        scale_bar(axes, borders)
        for handle in handles:
            handle.set_label(textwrap.fill(_printable(str(handle.get_label())), LEGEND_LETTERS))
        axes.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1.03, 1),
            frameon=False,
            handlelength=1.8,
            handleheight=1.3,
            labelspacing=0.45,
            borderaxespad=0,
        )
        for path in paths:
            about = {"Title": heading, "Description": " ".join([subject + ".", *footer])}
            undated = {"Date": None} if path.suffix == ".svg" else {}
            figure.savefig(path, dpi=DPI, facecolor="white", metadata=about | undated)


def _printable(text: str) -> str:
    """Control characters have no place in XML."""
    return "".join(" " if ord(c) < 32 else c for c in text)


def _footer(publication: Publication, indicator: Indicator) -> list[str]:
    publisher = publication.settings.publisher
    source = _("Source: {publisher}.", publisher=publisher) + " " if publisher else ""
    if publication.method == "direct":
        kind = _("Survey estimates, release {release}.", release=publication.release)
    else:
        kind = _("Small area estimates, release {release}.", release=publication.release)
    lines = [source + kind + " " + _("Equal-area projection.")]
    if publication.poverty_line and indicator.key in AT_A_LINE:
        lines.insert(
            0, _("{label}: {value}", label=line_name(), value=publication.stated_line) + "."
        )
    return [publication.shown_caveat, *lines] if publication.shown_caveat else lines


def _page(
    borders: Outlines, heading: str, subject: str, footer: Sequence[str]
) -> tuple[Figure, Axes]:
    """A page cut to the country's shape, with the legend to the right of the map."""
    west, south, east, north = borders.bounds
    inches = min(LARGEST_MAP[0] / (east - west), LARGEST_MAP[1] / (north - south)) / 1.02
    map_width = max((east - west) * inches * 1.02, NARROWEST_PAGE - LEGEND_WIDTH - 2 * MARGIN)
    map_height = max((north - south) * inches * 1.02, LOWEST_MAP)
    width = map_width + LEGEND_WIDTH + 2 * MARGIN
    title = textwrap.wrap(heading, int((width - 2 * MARGIN) * 8.2))
    notes = [
        part for line in footer for part in textwrap.wrap(line, int((width - 2 * MARGIN) * 17))
    ]
    above, below = MARGIN + 0.27 * len(title) + 0.45, MARGIN + LINE * len(notes) + 0.1
    height = above + map_height + below

    figure = Figure(figsize=(width, height))
    at: Any = {"transform": figure.dpi_scale_trans, "va": "top"}
    figure.text(MARGIN, height - MARGIN, "\n".join(title), size=14, weight="bold", **at)
    figure.text(MARGIN, height - above + 0.42, subject, size=11, color=MUTED, **at)
    figure.text(MARGIN, below - 0.2, "\n".join(notes), size=7.5, color=MUTED, linespacing=1.5, **at)
    axes = figure.add_axes((MARGIN / width, below / height, map_width / width, map_height / height))
    axes.set_axis_off()
    half = np.array([-0.5, 0.5]) / inches
    axes.set_xlim(*((west + east) / 2 + map_width * half))
    axes.set_ylim(*((south + north) / 2 + map_height * half))
    return figure, axes


def _draw(
    axes: Axes, publication: Publication, indicator: Indicator, borders: Outlines
) -> list[Artist]:
    """Draw the areas and their marks, and give back the legend's entries."""
    rows = publication.rows("area", indicator.key)
    values = rows["estimate"].to_numpy()
    scale = estimate_scale(values, indicator)
    classes = scale.classes(values)
    precision = precision_classes(publication, indicator)
    is_imprecise = precision.is_imprecise
    graded = rows["rmse"].null_count() < rows.height
    unsampled = rows["sample_households"].eq_missing(0).to_numpy()
    thin = min(0.5, max(0.08, 5 / math.sqrt(len(values))))

    def paint(shapes: Shapes, **look: Any) -> None:
        if not shapely.is_empty(shapes).all():
            axes.add_artist(PathPatch(_curve(shapes), joinstyle="round", **look))

    handles: list[Artist] = []
    for index, (colour, label) in enumerate(zip(scale.colours, scale.labels, strict=True)):
        edge = "#ffe9d1" if is_dark(colour) else "#6b5538"
        look: Any = {"facecolor": colour, "edgecolor": edge, "linewidth": thin * 0.7}
        hatched = is_imprecise & graded
        paint(borders.areas[(classes == index) & ~hatched], **look)
        hatching = {"hatch": "//////", "hatchcolor": "white" if is_dark(colour) else MUTED}
        paint(borders.areas[(classes == index) & hatched], **look, **hatching)
        handles.insert(0, Patch(label=label, **look))
    blank = np.concatenate([borders.areas[classes < 0], borders.uninhabited])
    paint(blank, facecolor=NO_VALUE, edgecolor="white", linewidth=thin / 2)
    paint(borders.regions, fill=False, edgecolor="#4a4036", linewidth=0.55)

    if (classes < 0).all():
        handles.clear()
    if not shapely.is_empty(blank).all():
        handles.append(Patch(facecolor=NO_VALUE, label=_("No estimate")))
    if is_imprecise.any():
        label = precision.imprecise_label if graded else _("Errors not estimated")
        hatch, edge = ("//////", MUTED) if graded else (None, "none")
        handles.append(Patch(fill=False, edgecolor=edge, linewidth=0.4, hatch=hatch, label=label))
    if unsampled.any():
        dot: Any = {"marker": "o", "ls": "", "mfc": "white", "mec": INK}
        x, y = label_points(borders.areas[unsampled]).T
        axes.add_artist(Line2D(x, y, markersize=1 + 7 * thin, mew=1.5 * thin, **dot))
        handles.append(Line2D([], [], markersize=4, mew=0.7, label=_("Not surveyed"), **dot))
    if len(borders.regions) > 1:
        handles.append(Line2D([], [], color="#4a4036", linewidth=0.8, label=_("{Region} border")))
    return handles


def _curve(shapes: Shapes) -> Curve:
    points, ring, _shape = rings(shapes)
    codes = np.full(len(points), Curve.LINETO, np.uint8)
    starts = np.flatnonzero(np.diff(ring, prepend=-1))
    codes[starts], codes[starts - 1] = Curve.MOVETO, Curve.CLOSEPOLY
    return Curve(points, codes)
