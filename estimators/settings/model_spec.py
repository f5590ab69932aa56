"""The model's settings with every default filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ModelSpec:
    """Mirrors `ModelSettings`, key for key."""

    preset: str | None
    method: str
    effects: str
    errors: str
    variance: str
    transform: str
    transform_by: str
    predictor: str
    mixture: str
    components: int | None  # None lets the fit choose
    residuals: str
    coefficients: str
    sampling_variance: str
    intercept: bool
    time_effects: str | None
    period_intercepts: bool | None
    draws: int | None  # of a Monte Carlo predictor; None suits it to each area's size
    fit: str
    weighting: str
    selection: str
    shrinkage: str
    size_adjustment: bool
    symmetry: bool
    context: tuple[str, ...]
    include: tuple[str, ...]
    exclude: tuple[str, ...]
    benchmark: str
    benchmark_to: str
    benchmark_mse: str
    intervals: str
    indicators: tuple[Any, ...]
    bootstrap: int
    seed: int

    @property
    def benchmarks_replicates(self) -> bool:
        return self.benchmark != "none" and self.benchmark_mse == "bootstrap"

    def as_json(self) -> dict[str, Any]:
        return {
            key: [getattr(item, "__name__", item) for item in value]
            if isinstance(value, tuple)
            else value
            for key, value in vars(self).items()
        }


@dataclass(frozen=True)
class Rule:
    """Where `key` has `value`, other keys can take only the listed values, the default first."""

    key: str
    value: Any  # or a tuple of several
    allows: Mapping[str, tuple[Any, ...]]
    because: str
    only_spelled: bool = False  # holds only where the user wrote `key`, not where it is a default

    def holds(self, chosen: Mapping[str, Any]) -> bool:
        return chosen[self.key] in (self.value if isinstance(self.value, tuple) else (self.value,))
