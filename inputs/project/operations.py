"""The `[schedule]`, `[checks]` and `[compute]` sections: how a project runs unattended."""

from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from povertymap.inputs.project.section import Section

MOST_WORKERS = 1024


class Schedule(Section):
    """When `povertymap serve` refreshes the estimates and looks for new files."""

    cron: str = "0 2 * * *"
    timezone: str = "UTC"
    watch_seconds: float = Field(default=120, ge=0, le=86_400)  # 0 turns the watch off
    settle_seconds: float = Field(default=30, ge=0, le=86_400)
    keep_watches: int = Field(default=100, ge=0, le=1_000_000)  # of those that found nothing

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, cron: str) -> str:
        advice = "Give minute, hour, day, month and weekday: '0 2 * * *' is 02:00 every day."
        if len(cron.split()) != 5:
            raise ValueError(f"{cron!r} does not have the five fields of a cron line. {advice}")
        try:
            next(CronSim(cron, datetime(2000, 1, 1)))
        except (CronSimError, StopIteration) as error:
            raise ValueError(f"{cron!r} names no time that exists. {advice}") from error
        return cron

    @field_validator("timezone")
    @classmethod
    def _is_timezone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError) as error:
            raise ValueError(
                f"{timezone!r} is not a time zone. Give a name such as 'Asia/Colombo' or 'UTC'."
            ) from error
        return timezone

    @field_validator("watch_seconds")
    @classmethod
    def _leaves_time_to_finish(cls, seconds: float) -> float:
        if 0 < seconds < 5:
            raise ValueError("The watch runs at most every 5 seconds. 0 turns it off.")
        return seconds


class Checks(Section):
    """The limits that a release must keep to before it becomes current."""

    min_linked_share: float = Field(default=0.9, ge=0, le=1)
    min_coverage: float = Field(default=0.8, ge=0, le=1)
    max_drift: float = Field(default=2.5, ge=1)
    require_convergence: bool = True
    max_benchmark_adjustment: float = Field(default=0.1, ge=0)
    max_jump: float = Field(default=4.0, ge=0)


class Compute(Section):
    """Where the heavy work runs: on this machine's cores, or on Dask."""

    workers: int | None = Field(default=None, ge=1, le=MOST_WORKERS)  # None takes every core
    dask: str | None = None  # "local", or a scheduler's address

    @field_validator("dask")
    @classmethod
    def _is_cluster(cls, dask: str | None) -> str | None:
        if dask is not None and dask != "local" and not dask.startswith(("tcp://", "tls://")):
            raise ValueError(
                f"{dask!r} is neither 'local' nor a scheduler's address such as "
                "'tcp://127.0.0.1:8786'."
            )
        return dask
