"""What the estimate of change gives back. Arrays run over the later round's P places."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from povertymap.estimators.data import Floats, Ints
from povertymap.inputs.errors import Note


@dataclass(frozen=True)
class Drift:
    """Mean squares of true change, on the scale of the indicator's intervals."""

    area: float  # about its region's
    region: float  # about the nation's
    nation: float


@dataclass(frozen=True)
class BorrowedStrength:
    """What the earlier survey adds to the later round's areas, within their regions."""

    shift: Floats  # (A,)
    variance_alone: Floats  # (A,)
    variance_together: Floats  # (A,)


@dataclass(frozen=True)
class IndicatorChange:
    change: Floats
    rmse: Floats
    lower: Floats
    upper: Floats
    p_fall: Floats
    direct: Floats
    direct_se: Floats
    drift: Drift | None = None
    gain: BorrowedStrength | None = None


@dataclass(frozen=True)
class Change:
    indicators: Mapping[str, IndicatorChange]
    households: Ints  # (P,) in the smaller of the two samples
    years: float
    notes: tuple[Note, ...] = ()
    persistence: Mapping[str, float] = field(default_factory=dict)
    imagery_weight: tuple[float, float] | None = None  # and its standard error
