"""The estimates table: a row for each place and indicator, the same in every format."""

from itertools import product

import numpy as np
import polars as pl

from povertymap.estimators.data import UNKNOWN, Geography
from povertymap.estimators.results import LEVELS, Estimates, Level, Result, SampleSizes
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.quality import coefficient_of_variation, grade, low_value
from povertymap.report.withholding import withhold

SCHEMA = pl.Schema(
    {
        "level": pl.String(),
        "id": pl.String(),
        "name": pl.String(),
        "region": pl.String(),
        "indicator": pl.String(),
        "estimate": pl.Float64(),
        "rmse": pl.Float64(),
        "lower": pl.Float64(),
        "upper": pl.Float64(),
        "cv": pl.Float64(),
        "quality": pl.String(),
        "people": pl.Float64(),
        "sample_households": pl.Int64(),
        "sample_clusters": pl.Int64(),
        "direct": pl.Float64(),
        "direct_se": pl.Float64(),
        "unbenchmarked": pl.Float64(),
    }
)
NATION_ID = "nation"
PROJECTION_CAVEAT = (
    "Projection: the survey round's model applied to newer imagery. It is no measurement. "
    "Its intervals allow for ordinary drift since the survey, but not for a crisis or a boom."
)


def estimates_table(
    result: Result,
    geography: Geography,
    settings: ReportSettings,
    *,
    nation: str = "Nation",
    caveat: str | None = None,
) -> pl.DataFrame:
    """Rows by level, then indicator, then id. What does not exist or is withheld is null.

    A projection gets one more column at the end, `caveat`, so that no extract of it can be
    mistaken for a survey estimate.
    """
    shown = withhold(result, settings)
    blocks = []
    for level, (key, found) in product(LEVELS, shown.indicators.items()):
        low = low_value(shown, key, settings)
        columns = estimate_columns(key, found.levels[level], shown.sizes[level], low, settings)
        blocks.append(pl.DataFrame(_places(geography, level, nation) | columns, schema=SCHEMA))
    decimals = pl.col(pl.Float64)
    table = pl.concat(blocks).with_columns(pl.when(decimals.is_finite()).then(decimals))
    return with_caveat(table, caveat_of(result, caveat))


def subarea_table(
    result: Result, geography: Geography, settings: ReportSettings
) -> pl.DataFrame | None:
    """A column for each indicator, then their errors; None if the method gives no estimates."""
    estimates = {k: v.subareas for k, v in result.indicators.items() if v.subareas is not None}
    if not estimates or not geography.has_subareas:
        return None
    shown = withhold(result, settings)
    areas = geography.subarea_area
    columns: dict[str, object] = {
        "subarea": geography.subareas.ids,
        "area": [geography.areas.ids[a] for a in areas],
        "area_name": [geography.areas.names[a] for a in areas],
        "region": [geography.regions.ids[r] for r in geography.subarea_region],
    }
    named = [(key, key, values) for key, values in estimates.items()]
    for key in estimates:
        if errors := result.indicators[key].subarea_errors:
            # In front, because headcount_upper is the headcount at a line named "upper".
            named += [(f"{part}_{key}", key, values) for part, values in vars(errors).items()]
    for name, key, values in named:
        published = np.isfinite(shown.indicators[key].levels["area"].estimate)[areas]
        columns[name] = np.where(published & np.isfinite(values), values, np.nan)
    return pl.DataFrame(columns, nan_to_null=True)


def caveat_of(result: Result, caveat: str | None) -> str | None:
    """The stated caveat, or else the standard one if the result is a projection."""
    return caveat or (PROJECTION_CAVEAT if result.projected else None)


def with_caveat(table: pl.DataFrame, caveat: str | None) -> pl.DataFrame:
    """With a `caveat` column, if there is one to give."""
    return table.with_columns(caveat=pl.lit(caveat)) if caveat else table


def _places(geography: Geography, level: Level, nation: str) -> dict[str, object]:
    if level == "nation":
        return {"level": [level], "id": [NATION_ID], "name": [nation], "region": [None]}
    places = geography.areas if level == "area" else geography.regions
    parents = geography.area_region if level == "area" else range(len(places))
    return {
        "level": [level] * len(places),
        "id": list(places.ids),
        "name": list(places.names),
        "region": [geography.regions.ids[r] for r in parents],
    }


def estimate_columns(
    key: str, values: Estimates, sizes: SampleSizes, low: float, settings: ReportSettings
) -> dict[str, object]:
    """The columns from `indicator` on. `low` is the value under which the CV is not graded."""
    return {
        "indicator": [key] * len(values.estimate),
        "estimate": values.estimate,
        "rmse": values.rmse,
        "lower": values.lower,
        "upper": values.upper,
        "cv": coefficient_of_variation(values.estimate, values.rmse),
        "quality": grade(values.estimate, values.rmse, low, settings).tolist(),
        "people": sizes.people,
        "sample_households": pl.Series(sizes.households).replace(UNKNOWN, None),
        "sample_clusters": pl.Series(sizes.clusters).replace(UNKNOWN, None),
        "direct": values.direct,
        "direct_se": values.direct_se,
        "unbenchmarked": values.unbenchmarked,
    }
