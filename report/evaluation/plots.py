"""An evaluation's plots: a panel for each method and indicator."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from povertymap.estimators.mse.intervals import Z95
from povertymap.report.maps.fonts import families_for

BLUE, ORANGE, GREY = "#2166ac", "#d9711e", "#55616e"
PANELS_ACROSS, PANEL_INCHES = 3, (4.0, 3.4)
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
GROUPS = {
    "coverage": "All areas",
    "coverage_sampled": "Sampled",
    "coverage_unsampled": "Unsampled",
    "coverage_fifth_1": "Lowest fifth",
    "coverage_fifth_2": "Second",
    "coverage_fifth_3": "Middle",
    "coverage_fifth_4": "Fourth",
    "coverage_fifth_5": "Highest fifth",
}

Row = dict[str, Any]


@contextmanager
def _panels(scores: pl.DataFrame, title: str, path: Path) -> Iterator[list[tuple[Axes, Row]]]:
    rows = scores.sort("indicator", maintain_order=True).to_dicts()
    names = [textwrap.fill(f"{row['method']} · {row['indicator']}", 48) for row in rows]
    across = min(len(rows), PANELS_ACROSS)
    down = math.ceil(len(rows) / across)
    with rc_context(STYLE | {"font.family": families_for("".join(names))}):
        size = (max(across, 1.4) * PANEL_INCHES[0], down * PANEL_INCHES[1] + 0.3)
        figure = Figure(size, layout="constrained")
        figure.suptitle(title, fontweight="bold")
        panels = [figure.add_subplot(down, across, k + 1, title=it) for k, it in enumerate(names)]
        yield list(zip(panels, rows, strict=True))
        figure.savefig(path, dpi=150)


def _own(areas: pl.DataFrame, row: Row) -> pl.DataFrame:
    return areas.filter(method=row["method"], indicator=row["indicator"])


def draw_coverage(scores: pl.DataFrame, path: Path) -> None:
    """Bars of the intervals' coverage in each group of areas, against 95%."""
    with _panels(scores, "How often the 95% intervals hold the truth", path) as panels:
        for axes, row in panels:
            shares = [row[key] for key in GROUPS]
            bars = axes.barh(list(GROUPS.values()), [it or 0 for it in shares], 0.65, color=BLUE)
            labels = ["none" if it is None else f"{it:.1%}" for it in shares]
            for bar, label in zip(bars, labels, strict=True):
                colour = "white" if bar.get_width() > 0.2 else "black"
                axes.text(0.02, bar.get_center()[1], label, va="center", color=colour)
            axes.axvline(0.95, color=ORANGE)
            axes.set(xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75, 0.95])
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.invert_yaxis()


def draw_accuracy(areas: pl.DataFrame, scores: pl.DataFrame, path: Path) -> None:
    """Each area's mean estimate over the surveys against its true value."""
    with _panels(scores, "Each area's mean estimate against its truth", path) as panels:
        for axes, row in panels:
            own = _own(areas, row).drop_nulls(["truth", "mean_estimate"])
            every = areas.filter(indicator=row["indicator"])
            values = pl.concat([every["truth"], every["mean_estimate"]])
            ends = [values.min(), values.max()]
            axes.plot(ends, ends, color=ORANGE, linewidth=1)  # type: ignore[arg-type]
            axes.scatter(own["truth"], own["mean_estimate"], 9, BLUE, alpha=0.55, linewidths=0)
            axes.set(xlabel="Truth", ylabel="Mean over the surveys")
            if row["rmse"] is not None:
                axes.text(0.03, 0.94, f"RMSE {row['rmse']:.3g}", transform=axes.transAxes)


def draw_held_out(areas: pl.DataFrame, scores: pl.DataFrame, path: Path) -> None:
    """Each held-out area's standardised residual against its estimate."""
    with _panels(scores, "Held-out areas: about 95% should lie between the lines", path) as panels:
        for axes, row in panels:
            own = _own(areas, row).drop_nulls("standardised_miss")
            axes.scatter(
                own["held_out"], own["standardised_miss"], 9, BLUE, alpha=0.55, linewidths=0
            )
            axes.axhline(0, color=GREY, linewidth=0.6)
            for limit in (-Z95, Z95):
                axes.axhline(limit, color=ORANGE, linewidth=1)
            axes.set(
                xlabel="Estimate without the area's sample",
                ylabel="Its miss of the direct estimate, in errors",
            )
