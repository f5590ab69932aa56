"""The numbers behind the page's map, table and charts, from what may be published and no more."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from povertymap.estimators.diagnostics.summary import Diagnostics
from povertymap.estimators.mse.intervals import Z95
from povertymap.geodata.vectors.projection import Shapes
from povertymap.report.exhibits.findings import error_names
from povertymap.report.exhibits.precision import methods
from povertymap.report.html.targeting_data import targeting_data
from povertymap.report.indicators import Indicator
from povertymap.report.maps.outlines import Outlines, label_points, rings
from povertymap.report.maps.scale import NO_VALUE, Scale, estimate_scale, margin_scale
from povertymap.report.margins import grade_classes, grade_names, margin_of_error, precision_classes
from povertymap.report.publication import Publication
from povertymap.report.quality import GRADES

GRID = 50_000  # steps along the map's longer side


def page_data(publication: Publication, borders: Outlines | None) -> dict[str, Any]:
    """What the report's scripts draw from, ready for JSON."""
    geography, sizes = publication.geography, publication.result.sizes["area"]
    return {
        "grades": dict(zip(GRADES, grade_names(), strict=True)),
        "thresholds": [publication.settings.caution_cv, publication.settings.unreliable_cv],
        "noValue": NO_VALUE,
        "regions": geography.regions.names,
        "areas": {
            "id": geography.areas.ids,
            "name": geography.areas.names,
            "region": geography.area_region.tolist(),
            "people": numbers(sizes.people, 9),
            "households": [it if it >= 0 else None for it in sizes.households.tolist()],
        },
        "indicators": [_indicator(publication, found) for found in publication.indicators],
        "diagnostics": publication.diagnostics and _diagnostics(publication.diagnostics),
        "map": borders and _map(borders),
    }


def _indicator(publication: Publication, indicator: Indicator) -> dict[str, Any]:
    levels = publication.shown.indicators[indicator.key].levels
    areas, regions, nation = levels["area"], levels["region"], levels["nation"]
    rows = publication.rows("area", indicator.key)
    grades, precision = (
        grade_classes(publication, indicator),
        precision_classes(publication, indicator),
    )
    margin = margin_of_error(areas)
    return {
        **asdict(indicator),
        **{name: numbers(getattr(areas, name), 9) for name in ("estimate", "lower", "upper")},
        **targeting_data(publication, indicator),
        "margin": numbers(margin),
        "precision": {"colours": precision.colours, "classes": precision.classes.tolist()},
        "doubtful": np.flatnonzero(precision.is_imprecise).tolist(),
        "doubt": precision.imprecise_label,
        "cv": numbers(rows["cv"].to_numpy()),
        "quality": rows["quality"].to_list(),
        "graded": bool(np.isfinite(areas.rmse).any()),
        "nation": {
            name: numbers(getattr(nation, name), 9)[0] for name in ("estimate", "lower", "upper")
        },
        "views": {
            "estimate": estimate_scale(areas.estimate, indicator).view(areas.estimate),
            "uncertainty": margin_scale(margin, indicator).view(margin),
            "quality": Scale((1, 2), grades.colours, grades.labels).view(
                np.where(grades.classes < 0, np.nan, grades.classes)
            ),
        },
        "methods": [
            {"key": m.key, "label": m.label, "estimate": numbers(m.estimate), "cv": numbers(m.cv)}
            for m in methods(publication, indicator.key)
        ],
        "regions": {
            "model": numbers(regions.unbenchmarked),
            "direct": numbers(regions.direct),
            "margin": numbers(Z95 * regions.direct_se),
        },
    }


def _diagnostics(found: Diagnostics) -> dict[str, Any]:
    names, bins = error_names(found), found.residuals
    return {
        "quantiles": {
            key: {
                "label": names[key],
                "normal": numbers(term.quantiles.normal, 3),
                "observed": numbers(term.quantiles.observed, 3),
            }
            for key, term in found.errors.items()
            if term.quantiles is not None
        },
        "residuals": bins
        and {name: numbers(getattr(bins, name), 4) for name in ("fitted", "mean", "spread")},
    }


def _map(borders: Outlines) -> dict[str, Any]:
    """Whole steps on one grid, so that neighbours still share their vertices exactly."""
    origin, corner = borders.bounds.reshape(2, 2)
    step = (corner - origin).max() / GRID

    def encoded(shapes: Shapes) -> list[list[list[int]]]:
        """Each shape's rings, as x and y of the first vertex and then of each move."""
        points, ring, shape = rings(shapes)
        on_grid = np.rint((points - origin) / step).astype(int)
        shaped: list[list[list[int]]] = [[] for _shape in shapes]
        loops = np.split(on_grid, np.flatnonzero(np.diff(ring)) + 1)
        for owner, loop in zip(shape, loops, strict=False):
            shaped[owner].append(np.diff(loop, axis=0, prepend=0).ravel().tolist())
        return shaped

    return {
        "size": numbers((corner - origin) / step),
        "areas": encoded(borders.areas),
        "regions": encoded(borders.regions),
        "uninhabited": encoded(borders.uninhabited)[0],
        "centres": [numbers(point, 5) for point in (label_points(borders.areas) - origin) / step],
    }


def numbers(values: Iterable[float], digits: int = 6) -> list[float | None]:
    """For JSON: rounded, and None where there is no number."""
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]
