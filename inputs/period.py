"""The stretch of time that a survey round, or an image, stands for."""

import calendar
import re
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

_WRITTEN = re.compile(r"(\d{4})(?:-(\d{1,2})(?:-(\d{1,2}))?)?")
_FORMS = 'Write 2019, "2019-04", "2019-04/2020-03" or ["2019-04-15", "2020-03-31"].'


class Period(BaseModel):
    """From `start` to `end`, both days included."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    start: date
    end: date

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if isinstance(given, dict):
            if set(given) != {"start", "end"}:
                raise ValueError(f"A period has a start and an end. {_FORMS}")
            ends = [given["start"], given["end"]]
        elif isinstance(given, str):
            ends = list(given.split("/"))
        else:
            ends = list(given) if isinstance(given, list | tuple) else [given]
        if len(ends) not in (1, 2):
            raise ValueError(f"{given!r} is not a period. {_FORMS}")
        start, end = _days(ends[0])[0], _days(ends[-1])[1]
        if end < start:
            raise ValueError(f"The period ends on {end}, before it starts on {start}.")
        return {"start": start, "end": end}

    @classmethod
    def of(cls, written: object) -> "Period":
        """Read a period in any of the forms that the project file accepts."""
        return cls.model_validate(written)

    def overlaps(self, other: "Period") -> bool:
        return self.start <= other.end and other.start <= self.end

    def __str__(self) -> str:
        first, last = self.start, self.end
        ends = [first.isoformat(), last.isoformat()]  # %Y would not pad a yearless image's year
        if (first.month, first.day, last.month, last.day) == (1, 1, 12, 31):
            ends = [end[:4] for end in ends]
        elif first.day == 1 and last == _days(ends[1][:7])[1]:
            ends = [end[:7] for end in ends]
        return "/".join(dict.fromkeys(ends))


def _days(written: object) -> tuple[date, date]:
    """The first and last day of a year, a month or a day."""
    if isinstance(written, date):
        day = written.date() if isinstance(written, datetime) else written
        return day, day
    found = _WRITTEN.fullmatch(str(written).strip())
    if not found:
        raise ValueError(f"{written!r} is not a year, a month or a day. {_FORMS}")
    year = int(found[1])
    try:
        if found[3]:
            return _days(date(year, int(found[2]), int(found[3])))
        if found[2]:
            month = int(found[2])
            return date(year, month, 1), date(year, month, calendar.monthrange(year, month)[1])
        return date(year, 1, 1), date(year, 12, 31)
    except ValueError as error:
        raise ValueError(f"{written!r} is not in the calendar. {_FORMS}") from error
