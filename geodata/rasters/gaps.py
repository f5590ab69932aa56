"""Fill values that a raster holds without declaring them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from povertymap.geodata.vectors.projection import Floats
from povertymap.inputs.errors import Note

_USUAL = (-99, -999, -9999, -99999, -999999, -32767, -32768, 9999, 32767, 65535, 99999)
_INEXACT = (-99.9, -99.99, -999.9, -999.99, -9999.9, -9999.99)
_EXTREME = (-(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
_SUSPECTS = sorted({*_USUAL, *_EXTREME, *_INEXACT, *(float(np.float32(x)) for x in _INEXACT)})
_FULL_BYTE = 255
_ABSURD = 1e19

Band = tuple[str, int]  # a raster's label and a band's number


@dataclass
class NodataScreen:
    """Blanks every suspect, and gathers the evidence to clear those that are ordinary values.

    -999 is a fill value among temperatures, but not among vegetation indices that run from -2000.
    The verdict waits for the whole country, so that it cannot depend on the tiles.
    """

    cleared: frozenset[tuple[Band, float]] = frozenset()
    seen: set[tuple[Band, float]] = field(default_factory=set)
    ranges: dict[Band, tuple[float, float]] = field(default_factory=dict)

    def blank(self, values: Floats, band: Band, is_bytes: bool) -> None:
        low, high = _range(values)
        suspects = [float(x) for x in ([_FULL_BYTE] if is_bytes else _SUSPECTS) if low <= x <= high]
        if max(-low, high) >= _ABSURD:
            absurd = np.abs(values) >= _ABSURD
            self.seen |= {(band, x) for x in np.unique(values[absurd]).tolist()[:3]}
            values[absurd] = np.nan
            low, high = _range(values)
        found = {x: where for x in suspects if (where := values == x).any()}
        if found:
            low, high = _range(np.where(np.logical_or.reduce([*found.values()]), np.nan, values))
        self._widen(band, low, high)
        for value, where in found.items():
            if (band, value) not in self.cleared and not _is_approached(value, low, high):
                values[where] = np.nan
                self.seen.add((band, value))

    def _widen(self, band: Band, low: float, high: float) -> None:
        known = self.ranges.get(band, (low, high))
        self.ranges[band] = float(np.fmin(low, known[0])), float(np.fmax(high, known[1]))

    def absorb(self, other: "NodataScreen") -> None:
        self.seen |= other.seen
        for band, (low, high) in other.ranges.items():
            self._widen(band, low, high)

    def real_values(self) -> frozenset[tuple[Band, float]]:
        """What was blanked in some window but is ordinary in the band, or the 255 of a mask."""
        return frozenset(
            (band, value)
            for band, value in self.seen
            for low, high in [self.ranges[band]]
            if _is_approached(value, low, high) or (value == _FULL_BYTE and not low < high)
        )

    def notes(self) -> list[Note]:
        files = defaultdict(list)
        for label, value in sorted({(band[0], value) for band, value in self.seen}):
            files[value].append(label)
        return [
            Note(
                "layers",
                f"{labels[0]}{f' and {len(labels) - 1} more' * (len(labels) > 1)}: the undeclared "
                f"fill value {_written(value)} was left out as a gap. Confirm it with "
                f'nodata = {_written(value)}, or set nodata = "none" if it is real.',
            )
            for value, labels in files.items()
        ]


def _is_approached(suspect: float, low: float, high: float) -> bool:
    """Whether other values come at least half way from zero to it."""
    return (high if suspect > 0 else low) / suspect >= 0.5


def _written(value: float) -> str:
    return repr(value).removesuffix(".0")


def _range(values: Floats) -> tuple[float, float]:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
