"""`povertymap.estimate`: the joins and statistics of `povertymap run`, on frames in memory."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import polars as pl

from povertymap.api.arguments import frame_inputs
from povertymap.api.periods import datasets_by_period
from povertymap.dataset.build import Dataset, join
from povertymap.estimators import engine
from povertymap.estimators.results import ModelSummary
from povertymap.inputs.errors import Note
from povertymap.inputs.problems import InputProblems, suggestion
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.publication import ReportSettings
from povertymap.inputs.project.validation import validated
from povertymap.report.table import estimates_table, subarea_table
from povertymap.report.tables.of_result import tables_of
from povertymap.report.tables.targeting import targeting_notes

Frame = Any  # a Polars DataFrame or LazyFrame, or a pandas DataFrame
Names = str | Sequence[str]
Codes = float | str | Sequence[float | str]
PovertyLine = float | str | Mapping[str, float]

_REPORT_KEYS = ("poorest_shares", "thresholds", "subareas")

log = logging.getLogger("povertymap")


@dataclass(frozen=True, repr=False)
class Estimation:
    """What `estimate` found. It holds no household's record.

    Attributes:
        table: A row for each place and indicator, with the columns of `estimates.csv`.
        model: The fitted model's `terms`, `variances` and `parameters`; None for direct estimates.
        notes: Everything that was unmatched, filled or left out, or needs a second look.
        settings: Every `[model]` key, with the defaults that were chosen.
        loadings: The asset index's loading for each item, if welfare is one.
        targeting: The columns of `targeting.csv`; None where there are no replicates.
        groups: The columns of `groups.csv`; None unless `groups` names a column.
        subareas: The columns of `subareas.csv`; None unless `subareas` is true.
    """

    table: pl.DataFrame
    model: ModelSummary | None
    notes: tuple[Note, ...]
    settings: Mapping[str, Any]
    loadings: Mapping[str, float] | None
    targeting: pl.DataFrame | None = None
    groups: pl.DataFrame | None = None
    subareas: pl.DataFrame | None = None

    def __repr__(self) -> str:
        shown = self.table.select(
            "level", "id", "indicator", "estimate", "lower", "upper", "quality"
        )
        notes = (f"{note.severity}: {note.message}" for note in self.notes)
        return "\n".join([f"Estimation by {self.settings['method']}", str(shown), *notes])


def estimate(
    survey: Frame,
    population: Frame | None = None,
    *,
    census: Frame | None = None,
    layers: Frame | None = None,
    boundaries: Any = None,
    crosswalk: Frame | None = None,
    benchmarks: Frame | str | Path | None = None,
    neighbours: Frame | str | Path | None = None,
    direct: str | None = None,
    direct_se: str | None = None,
    direct_variance: str | None = None,
    direct_cv: str | None = None,
    indicator: str | None = None,
    sample_households: str | None = None,
    sample_clusters: str | None = None,
    period: str | None = None,
    welfare: str | None = None,
    assets: Sequence[str] | None = None,
    assets_rise_with: str | None = None,
    poverty_line: PovertyLine | None = None,
    other_lines: Mapping[str, PovertyLine] | None = None,
    subarea: Names | None = None,
    area: Names | None = None,
    region: Names | None = None,
    area_name: str | None = None,
    region_name: str | None = None,
    longitude: str | None = None,
    latitude: str | None = None,
    buffer_km: float | str = 0,
    unknown_places: Literal["error", "keep"] = "error",
    weight: str | None = None,
    household_size: str | None = None,
    household_id: Names | None = None,
    cluster: Names | None = None,
    stratum: Names | None = None,
    replicate_weights: Names = (),
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_scale: float | Sequence[float] = (),
    people: str | None = None,
    rescale_population: bool = False,
    households: str | None = None,
    census_weight: str | None = None,
    covariates: Names = (),
    categorical: Names = (),
    covariate_se: Mapping[str, str] | None = None,
    covariate_variance: Mapping[str, str] | None = None,
    missing: Codes | Mapping[str, Codes] = (),
    decimal: Literal[".", ","] | None = None,
    derive: Mapping[str, str] | None = None,
    where: str | None = None,
    groups: Names = (),
    subareas: bool = False,
    poorest_shares: float | Sequence[float] = (),
    thresholds: float | Sequence[float] = (),
    **model: Any,
) -> Estimation:
    """Estimate poverty for every area, as `povertymap run` does, without Prefect or files.

    Args:
        survey: A row for each surveyed household, or with `direct` for each area.
        population: A row for each sub-area or area, with `people` or `households`.
        census: A row for each household in the country, or in a second, weighted survey.
        layers: Covariates by sub-area, such as `povertymap covariates` writes. All are used.
        boundaries: A GeoDataFrame of sub-areas, for GPS linking, neighbours and densities.
        crosswalk: The columns `old`, `new` and `share`, for areas that changed since the survey.
        benchmarks: Official figures to benchmark to, as a frame or a file.
        neighbours: A row for each pair of neighbouring areas, as a frame or a file.
        period: The column that divides `survey`, and any other frame that has it, into rounds.
            `table` and `targeting` then have it too, and the rest is of the latest round.
        covariates: Columns of `population`, or of both `census` and `survey`.
        groups: Columns of `population`, `census` or `boundaries` that group the sub-areas.
        census_weight: The column of weights, if `census` is a survey.
        derive: New columns from SQL expressions. Each is made in those of `survey`, `population`
            and `census` that have the columns it names.
        where: An SQL condition. It keeps the matching rows of those frames in the same way.
        **model: Any `[model]` key. `indicators` may hold functions of your own.

    The other arguments are the project file's keys of the same name. A column of places has one
    name in all frames, and each frame needs only the finest that it has.

    Raises:
        InputError: With every problem that was found in the frames or arguments.
    """
    arguments = {name: value for name, value in locals().items() if name != "model"}
    settings = validated(ModelSettings, _model_keys(model, list(arguments)))
    report = validated(ReportSettings, {key: arguments.pop(key) for key in _REPORT_KEYS})
    if arguments.pop("period") is None:
        dataset = join(frame_inputs(arguments, settings, subareas))
        return _logged(_estimation(dataset, settings, report))
    rounds = datasets_by_period(arguments, str(period), settings, subareas)
    return _logged(_stacked({label: _estimation(it, settings, report) for label, it in rounds}))


def _logged(found: Estimation) -> Estimation:
    for note in found.notes:
        log.log(logging.WARNING if note.severity == "warning" else logging.INFO, "%s", note.message)
    return found


def _stacked(rounds: Mapping[Any, Estimation]) -> Estimation:
    *earlier, latest = rounds.values()
    frames: dict[str, Any] = {
        name: pl.concat(
            frame.with_columns(period=pl.Series([label] * len(frame)))
            for label, it in rounds.items()
            if (frame := getattr(it, name)) is not None
        )
        for name, value in vars(latest).items()
        if isinstance(value, pl.DataFrame)
    }
    notes = tuple(dict.fromkeys(note for it in (latest, *earlier) for note in it.notes))
    return replace(latest, notes=notes, **frames)


def _estimation(dataset: Dataset, settings: ModelSettings, report: ReportSettings) -> Estimation:
    result = engine.estimate(dataset.survey, dataset.population, settings)
    notes = tuple(dict.fromkeys((*dataset.notes, *result.notes, *targeting_notes(result, report))))
    geography = dataset.population.geography
    return Estimation(
        table=estimates_table(result, geography, report),
        model=result.model and replace(result.model, sample=None),
        notes=notes,
        settings=result.settings,
        loadings=dataset.loadings,
        subareas=subarea_table(result, geography, report) if report.subareas else None,
        **{it.name: it.frame for it in tables_of(result, geography, report)},
    )


def _model_keys(given: dict[str, Any], arguments: list[str]) -> dict[str, Any]:
    known = [*arguments, *ModelSettings.model_fields]
    if unknown := [name for name in given if name not in known]:
        raise InputProblems(*(f"Unknown argument {it!r}.{suggestion(it, known)}" for it in unknown))
    return given
