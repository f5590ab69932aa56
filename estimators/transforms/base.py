"""What a transform of welfare must offer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from povertymap.estimators.data import Floats
from povertymap.inputs.errors import Note


class Transform(ABC):
    """An increasing map from welfare to the scale on which the model is fitted."""

    notes: tuple[Note, ...] = ()

    @abstractmethod
    def forward(self, welfare: Floats) -> Floats: ...

    @abstractmethod
    def inverse(self, scores: Floats) -> Floats:
        """Welfare at `scores`; finite for every finite score."""

    def threshold(self, lines: Floats) -> Floats:
        """The score below which a household is strictly under each line."""
        return self.forward(lines)

    @property
    def positive(self) -> bool:
        """Whether every score stands for positive welfare."""
        return False

    @property
    def parameters(self) -> Mapping[str, float]:
        return {}


@dataclass(frozen=True)
class Composed(Transform):
    """The `inner` transform of welfare, followed by the `outer` transform of its scores."""

    inner: Transform
    outer: Transform

    def forward(self, welfare: Floats) -> Floats:
        return self.outer.forward(self.inner.forward(welfare))

    def inverse(self, scores: Floats) -> Floats:
        return self.inner.inverse(self.outer.inverse(scores))

    def threshold(self, lines: Floats) -> Floats:
        return self.outer.forward(self.inner.threshold(lines))

    @property
    def positive(self) -> bool:
        return self.inner.positive

    @property
    def parameters(self) -> Mapping[str, float]:
        return {**self.inner.parameters, **self.outer.parameters}
