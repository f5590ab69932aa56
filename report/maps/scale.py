"""The colour classes that the page, the printed map and the GeoPackage share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.report.exhibits.exhibit import with_unit
from povertymap.report.indicators import Indicator
from povertymap.report.wording.messages import _, wording

# ColorBrewer's YlOrBr and PuBu. Lightness falls steadily, so the order survives any colour
# blindness and a grey printer.
WARM = ("#fff7bc", "#fee391", "#fec44f", "#fe9929", "#d95f0e", "#8c2d04")
COOL = ("#f1eef6", "#d0d1e6", "#a6bddb", "#74a9cf", "#2b8cbe", "#045a8d")
DIVERGING = ("#8073ac", "#b2abd2", "#e6e6f2", "#fee0b6", "#f1a340", "#8c3d04")  # after PuOr
# RdBu, from better to worse, about a grey for what cannot be told from no change.
CHANGE = ("#2166ac", "#4393c3", "#92c5de", "#d9d9d9", "#f4a582", "#d6604d", "#b2182b")
NO_VALUE = "#d9dce1"
CROWDED = 1 / 3  # of the areas in one class
TAIL = 0.1  # of the areas at each end, which equal steps need not reach
K_MEANS_STEPS = 10  # stopping early keeps a lone outlier from taking a class


@dataclass(frozen=True)
class Scale:
    """Class i holds values from breaks[i - 1] up to but not including breaks[i]."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    def classes(self, values: Floats) -> Ints:
        """-1 where there is no value."""
        return np.where(np.isfinite(values), np.searchsorted(self.breaks, values, "right"), -1)

    def view(self, values: Floats) -> dict[str, object]:
        """What the page needs to colour a map and write its legend."""
        return {
            "colours": self.colours,
            "dark": [is_dark(colour) for colour in self.colours],
            "labels": self.labels,
            "classes": self.classes(values).tolist(),
        }


def estimate_scale(values: Floats, indicator: Indicator) -> Scale:
    """Dark means poor, so the colours of mean welfare run the other way."""
    palette = WARM[::-1] if indicator.low_is_poor else WARM
    return _scale(values, palette, indicator.percent, "%" if indicator.percent else "")


def margin_scale(values: Floats, indicator: Indicator) -> Scale:
    """Classes and colours for (A,) margins of error."""
    return _scale(values, COOL, indicator.percent, " pp" if indicator.percent else "")


def probability_scale() -> Scale:
    """The same classes in every release. The pale middle is where the data cannot tell."""
    breaks = (0.05, 0.2, 0.5, 0.8, 0.95)
    return Scale(breaks, DIVERGING, _labels(breaks, lambda value: f"{100 * value:g}", "%"))


def change_view(change: Floats, is_clear: Flags, indicator: Indicator) -> dict[str, object]:
    """`Scale.view` in equal steps either side of zero. Blue is for the better."""
    size = np.quantile(np.abs(change[is_clear]), 1 - TAIL) / 3 if is_clear.any() else 0
    colours, middle = CHANGE[::-1] if indicator.low_is_poor else CHANGE, len(CHANGE) // 2
    unclear, known = _("No clear change"), np.isfinite(change)
    if not size:
        scale, classes = Scale((), (colours[middle],), (unclear,)), np.zeros(len(change), int)
    else:
        power = 10.0 ** math.floor(math.log10(size))
        step = power * next(it for it in (1, 2, 2.5, 5, 10) if it * power >= size)
        breaks = tuple(_multiple(count, step) for count in range(-2, 3))

        def number(value: float) -> str:
            shown = value * 100 if indicator.percent else value
            return wording().language.digits(f"{shown:+,.10g}" if value else "0")

        labels = _labels(breaks, number, " pp" if indicator.percent else "")
        scale = Scale(breaks, colours, (*labels[:middle], unclear, *labels[middle:]))
        classes = np.where(is_clear, scale.classes(change) + (change > 0), middle)
    classes = np.where(known, classes, -1)
    return scale.view(change) | {"classes": classes.tolist(), "noValue": "#ffffff"}


def is_dark(colour: str) -> bool:
    """Whether text on this "#rrggbb" should be white."""
    red, green, blue = bytes.fromhex(colour[1:])
    return 0.299 * red + 0.587 * green + 0.114 * blue < 140


def round_breaks(values: Floats, classes: int) -> tuple[float, ...]:
    """Equal round steps where they spread the areas well, else round numbers at natural breaks."""
    known = np.sort(values[np.isfinite(values)])
    classes = min(classes, len(known))
    if classes < 2:
        return ()
    steps = _equal_steps(known, classes)
    if len(steps) > 1 and _spreads_well(steps, known):
        return steps
    marks = _natural_breaks(known, classes)
    finest = (known[-1] - known[0]) / 1000
    breaks = set()
    for below, mark, above in zip(marks, marks[1:], marks[2:], strict=False):
        room = max(min(mark - below, above - mark), finest)
        if room > 1e-9 * abs(mark):
            power = 10.0 ** math.floor(math.log10(room))
            step = power * (5 if room >= 5 * power else 1)
            breaks.add(_multiple(round(mark / step), step))
    return tuple(sorted(value for value in breaks if known[0] < value <= known[-1]))


def _spreads_well(steps: Sequence[float], values: Floats) -> bool:
    """No class is crowded, and no end class hides a long tail."""
    largest = np.bincount(np.searchsorted(steps, values, "right")).max()
    low, high = np.quantile(values, [TAIL / 2, 1 - TAIL / 2])
    reach = max(steps[0] - low, high - steps[-1])
    return bool(largest <= CROWDED * len(values) and reach <= 2 * (steps[1] - steps[0]))


def _multiple(count: int, step: float) -> float:
    return float(f"{count * step:z.12g}")


def _equal_steps(ordered: Floats, classes: int) -> tuple[float, ...]:
    """The finest round step that covers the bulk of the values; the end classes take the rest."""
    low, high = np.quantile(ordered, [TAIL, 1 - TAIL])
    if high - low <= 1e-9 * abs(high):
        return ()
    power = 10.0 ** math.floor(math.log10((high - low) / classes))
    for step in power * np.array([1, 2, 2.5, 5, 10, 20]):
        first, last = math.floor(low / step) + 1, math.floor(high / step)
        if last - first + 1 < classes:
            # Spare classes go to the tails, the upper one first.
            counts = [*range(first, last + 1), last + 1, first - 1]
            breaks = [_multiple(count, step) for count in counts]
            inside = [value for value in breaks if ordered[0] < value <= ordered[-1]]
            return tuple(sorted(inside[: classes - 1]))
    return ()


def _natural_breaks(ordered: Floats, classes: int) -> Floats:
    """The ends, and the cuts that k-means reaches from the quantiles.

    Quantiles alone would put every area from 10% to 70% in one class where most rates are low.
    """
    marks = np.quantile(ordered, np.linspace(0, 1, classes + 1))
    for _step in range(K_MEANS_STEPS):
        member = np.searchsorted(marks[1:-1], ordered, "right")
        counts = np.bincount(member, minlength=classes)
        middles = (marks[:-1] + marks[1:]) / 2
        means = np.divide(np.bincount(member, ordered, classes), counts, middles, where=counts > 0)
        marks[1:-1] = (means[:-1] + means[1:]) / 2
    return marks


def _scale(values: Floats, palette: Sequence[str], percent: bool, unit: str) -> Scale:
    def number(value: float) -> str:
        return wording().language.digits(f"{value * 100 if percent else value:,.10g}")

    breaks = round_breaks(values, len(palette))
    if not breaks:
        return Scale((), (palette[2],), (_("All {areas}"),))
    picks = np.linspace(0, len(palette) - 1, len(breaks) + 1).round().astype(int)
    return Scale(breaks, tuple(palette[i] for i in picks), _labels(breaks, number, unit))


def _labels(breaks: Sequence[float], number: Callable[[float], str], unit: str) -> tuple[str, ...]:
    ends = [with_unit(number(value), unit) for value in breaks]
    between = [
        _("{low} to {high}", low=number(low), high=high)
        for low, high in zip(breaks, ends[1:], strict=False)
    ]
    return _("Under {limit}", limit=ends[0]), *between, _("{limit} or more", limit=ends[-1])
