"""What the estimators give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from povertymap.estimators.data import Floats, Ints, Places
from povertymap.estimators.mse.intervals import MseEstimate
from povertymap.inputs.errors import Note

Level = Literal["area", "region", "nation"]
LEVELS: tuple[Level, ...] = ("area", "region", "nation")
TermLevel = Literal["intercept", "household", "subarea", "area", "region"]


@dataclass(frozen=True)
class Estimates:
    """One indicator at one level, an entry for each place. NaN marks what does not exist."""

    estimate: Floats
    rmse: Floats
    lower: Floats
    upper: Floats
    unbenchmarked: Floats
    direct: Floats
    direct_se: Floats  # clustered; NaN where a place has one cluster
    direct_se_ht: Floats  # Horvitz-Thompson, which ignores clustering


@dataclass(frozen=True)
class OfficialTargets:
    """An entry for each official figure that one indicator was benchmarked to."""

    names: tuple[str, ...]
    figure: Floats
    se: Floats  # NaN where none was given
    unbenchmarked: Floats
    estimate: Floats


@dataclass(frozen=True)
class IndicatorEstimates:
    is_rate: bool  # a share from 0 to 1
    levels: Mapping[Level, Estimates]
    subareas: Floats | None = None  # (S,) benchmarked point estimates, where the method has them
    official: OfficialTargets | None = None
    # The areas' RMSE with benchmark_to = "blend", over that with "region", where that was used.
    blend_rmse_ratio: float | None = None
    # (B, P) joint draws of the true values in the areas, the regions and the nation.
    draws: Floats | None = field(default=None, repr=False)
    subarea_errors: MseEstimate | None = None  # (S,) where they were wanted and replicated


@dataclass(frozen=True)
class SampleSizes:
    """What a table of direct estimates does not give is NaN or UNKNOWN. No sample is always 0."""

    people: Floats
    households: Ints
    clusters: Ints


@dataclass(frozen=True)
class GroupEstimates:
    """The groups of one grouping."""

    places: Places
    sizes: SampleSizes
    indicators: Mapping[str, Estimates]  # those that add up over people


@dataclass(frozen=True)
class Term:
    """One column of the model's design, with its coefficient in the column's own units."""

    name: str
    level: TermLevel
    coefficient: float
    standard_error: float
    share_outside_sample: float = 0.0  # of people, where the column is beyond the sample's range


@dataclass(frozen=True)
class FittedSample:
    """The model's view of its m rows, for diagnostics. Confidential: never store or publish it.

    Rows are households, or places for the Fay-Herriot models.
    """

    response: Floats  # (m,) on the transformed scale
    design: Floats  # (m, terms)
    area: Ints  # (m,)
    group: Ints  # (m,) the sampled sub-area, numbered from 0
    area_effects: Floats  # (A,) predicted; NaN for unsampled areas
    group_effects: Floats  # (groups,) predicted; zeros without a sub-area effect
    sampling_variance: Floats | None = None  # (m,) for the Fay-Herriot models


@dataclass(frozen=True)
class ModelSummary:
    terms: tuple[Term, ...]
    variances: Mapping[str, float]  # some of "area", "subarea" and "household"
    parameters: Mapping[str, float] = field(default_factory=dict)  # a lambda, a shape, ...
    candidates: int = 0
    dropped: Mapping[str, str] = field(default_factory=dict)  # column: why
    converged: bool = True
    shrunk: tuple[Term, ...] = ()  # the columns behind those `terms` that pool many
    sample: FittedSample | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Result:
    indicators: Mapping[str, IndicatorEstimates]
    sizes: Mapping[Level, SampleSizes]
    model: ModelSummary | None  # None for direct estimates
    settings: Mapping[str, Any]  # every `[model]` key as resolved, fit for JSON
    notes: tuple[Note, ...]
    projected: bool = False
    groups: Mapping[str, GroupEstimates] = field(default_factory=dict)  # by grouping
