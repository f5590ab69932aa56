"""The `[model]` section. A key left at None takes a default that follows the method and data."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from povertymap.inputs.project.section import Names, Section, listed

MOST_REPLICATES = 100_000
MOST_COMPONENTS = 10
SPATIAL_METHODS = ("spatial_fay_herriot", "space_time_fay_herriot")

Context = Literal["area_means", "neighbours", "regions", "spatial", "derived"]


class ModelSettings(Section):
    preset: Literal["masaki2020"] | None = None
    method: Literal[
        "eb",
        "hb",
        "ell",
        "ell_modified",
        "ell_moments",
        "fay_herriot",
        "subarea_fay_herriot",
        "spatial_fay_herriot",
        "space_time_fay_herriot",
        "direct",
    ] = "eb"
    effects: Literal["three_fold", "two_fold", "area", "subarea"] | None = None
    errors: Literal["normal", "mixture", "skew_normal"] | None = None
    variance: Literal["random", "constant", "alpha"] | None = None
    transform: (
        Literal["ordered_quantile", "log", "log_shift", "box_cox", "arcsine", "logit", "none"]
        | None
    ) = None
    transform_by: Literal["reml", "skewness"] | None = None
    predictor: (
        Literal["best", "conditional", "conditional_blup", "unconditional", "eblup"] | None
    ) = None
    mixture: Literal["area", "both", "fixed"] | None = None
    components: int | None = Field(default=None, ge=1, le=MOST_COMPONENTS)
    residuals: Literal["empirical", "normal"] | None = None
    coefficients: Literal["drawn", "bootstrap", "fixed"] | None = None
    sampling_variance: Literal["smoothed", "clustered", "horvitz_thompson"] | None = None
    intercept: bool = True
    time_effects: Literal["ar1", "independent"] | None = None
    period_intercepts: bool | None = None
    draws: int | None = Field(default=None, ge=1, le=MOST_REPLICATES)
    fit: Literal["reml", "ml", "henderson", "moments"] | None = None
    weighting: Literal["tested", "none", "pseudo_eb"] | None = None
    selection: Literal["cluster_lasso", "plugin_lasso", "cv_lasso", "stepwise", "none"] | None = (
        None
    )
    shrinkage: Literal["ridge", "none"] | None = None
    size_adjustment: bool | None = None
    symmetry: bool | None = None
    context: Annotated[tuple[Context, ...], BeforeValidator(listed)] | None = None
    include: Names = ()
    exclude: Names = ()
    benchmark: Literal["logit", "ratio", "none"] | None = None
    benchmark_to: Literal["region", "nation", "blend"] | None = None
    benchmark_mse: Literal["bootstrap", "scaled", "none"] | None = None
    intervals: Literal["bounded", "symmetric"] | None = None
    indicators: Annotated[tuple[Any, ...], BeforeValidator(listed)] = Field(
        default=("headcount",), min_length=1
    )
    bootstrap: int = Field(default=200, ge=0, le=MOST_REPLICATES)
    seed: int = Field(default=2020, ge=0)

    @property
    def is_over_time(self) -> bool:
        """Whether a round's estimates draw on all the other rounds."""
        return self.method == "space_time_fay_herriot" or self.time_effects is not None
