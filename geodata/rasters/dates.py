"""The dates of images, from their file names, their bands or a NetCDF time axis."""

import re
from calendar import monthrange
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from statistics import median

from povertymap.geodata.files.locations import month_number
from povertymap.inputs.period import Period

YEARLESS = 4  # the year of a {month} pattern with no year: a leap year, before all imagery

_UNITS = re.compile(r"(second|minute|hour|day|month|year)s? since (\d+)-(\d+)-(\d+)[ t]*([\d:.]*)")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_IN_TEXT = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_.]?(\d\d)(?:[-_.]?(\d\d))?)?(?!\d)")


def named_period(parts: Mapping[str, str]) -> Period | None:
    """What the text in a pattern's placeholders stands for."""
    if "date" in parts:
        digits = re.sub(r"\D", "", parts["date"])
        return Period.of("-".join(part for part in (digits[:4], digits[4:6], digits[6:]) if part))
    if not parts:
        return None
    year = int(parts.get("year", YEARLESS))
    if "doy" in parts:
        return Period.of(date(year, 1, 1) + timedelta(int(parts["doy"]) - 1))
    if "month" not in parts:
        return Period.of(f"{year:04}")
    month = month_number(parts["month"])
    if "dekad" in parts:
        return span(date(year, month, 10 * int(parts["dekad"]) - 9), "dekad")
    return Period.of(f"{year:04}-{month}" + (f"-{parts['day']}" if "day" in parts else ""))


def composite_periods(days: Sequence[date], step: str | None) -> dict[date, Period]:
    """What images stand for when their names give only a first day, as NASA's composites' do.

    Without `step`, they are annual if all start a year, monthly if all start a month, and of
    8 or 16 days if all start on MODIS's days for those. Others stand for their one day.
    """
    if step is None and all((day.month, day.day) == (1, 1) for day in days):
        step = "year"
    if step is None and len(set(days)) > 1:
        step = "month" if all(day.day == 1 for day in days) else None
        into_cycle = {(day.timetuple().tm_yday - 1) % 16 for day in days}
        if step is None and into_cycle <= {0, 8}:
            more = timedelta(16 // len(into_cycle) - 1)
            return {it: Period(start=it, end=min(it + more, date(it.year, 12, 31))) for it in days}
    return {day: span(day, step or "day") for day in days}


def add_months(day: date, months: int) -> date:
    """The first of the month, so many months on."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, 1)


def span(start: date, step: str) -> Period:
    """The period of one `step` from `start`. A month's third dekad runs to its end."""
    if step in _MONTHS_IN or (step == "dekad" and start.day > 20):
        following = add_months(start, _MONTHS_IN.get(step, 1))
    else:
        following = start + timedelta(10 if step == "dekad" else 1)
    return Period(start=start, end=following - timedelta(1))


def steps(start: date, step: str) -> Iterator[Period]:
    """Consecutive periods from `start`, without end."""
    while True:
        yield (period := span(start, step))
        start = period.end + timedelta(1)


def described_periods(descriptions: Sequence[str | None]) -> list[Period] | None:
    """Dates from band descriptions such as "precip_2019-04", if each band has its own."""
    found = [_IN_TEXT.search(text or "") for text in descriptions]
    try:
        periods = [Period.of("-".join(filter(None, match.groups()))) for match in found if match]
    except ValueError:
        return None
    return periods if len(set(periods)) == len(descriptions) else None


def axis_periods(values: Sequence[float], units: str, calendar: str) -> list[Period] | None:
    """Dates from a CF time axis. Values a month or a year apart stand for the whole of it."""
    found = _UNITS.match(units.strip().lower())
    if not found:
        return None
    try:
        days = [_decode(value, found, calendar.lower()) for value in values]
    except ValueError:  # no calendar of CF's, or no date in it
        return None
    apart = median([abs((b - a).days) for a, b in pairwise(days)] or [0])
    if 28 <= apart <= 31:
        return [span(day.replace(day=1), "month") for day in days]
    if 360 <= apart <= 366:
        return [span(date(day.year, 1, 1), "year") for day in days]
    return [Period.of(day) for day in days]


def _decode(value: float, units: re.Match[str], calendar: str) -> date:
    unit, (year, month, day) = units[1], map(int, units.group(2, 3, 4))
    if unit in ("month", "year"):
        return add_months(date(year, month, 1), int(value * _MONTHS_IN[unit] // 1))
    import cftime  # it loads NumPy, which listing files does without

    hour, minute, second = [*map(float, filter(None, units[5].split(":"))), 0, 0, 0][:3]
    origin = f"{unit}s since {year}-{month}-{day} {hour:.0f}:{minute:.0f}:{second:f}"
    found = cftime.num2date(value, origin, calendar + "_day" * calendar.isdigit())
    last = monthrange(found.year, found.month)[1]  # a model's calendar can have a 30 February
    return date(found.year, found.month, min(found.day, last))
