"""How the pipeline shows itself to Prefect: its tasks' settings, its log and its progress."""

import errno
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import State
from prefect.utilities.annotations import opaque

from povertymap.inputs.errors import InputError
from povertymap.inputs.work import Progress, silent
from povertymap.releases.store import Outcome

P = ParamSpec("P")
R = TypeVar("R")

RETRY_SECONDS = [2.0, 10.0, 60.0]
PROGRESS_SECONDS = 2.0
SUMMARISED = {"summarised": True}  # the terminal shows these once, in its closing summary

# A network drive that dropped out, or a file that another program holds for the moment.
_TRANSIENT = {errno.EIO, errno.EBUSY, errno.ESTALE, errno.ENETDOWN, errno.EHOSTUNREACH}

_listener: ContextVar[Progress] = ContextVar("listener", default=silent)


class ReleaseHeld(Exception):
    """A quality check failed. `outcomes` has every round of the run, held or not."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        held = [outcome.held.manifest for outcome in outcomes if outcome.held]
        reasons = (
            f"Round {it.round} was held back. {' '.join(c.detail for c in it.failed_checks)}"
            for it in held
        )
        super().__init__(" ".join(reasons))
        self.outcomes = outcomes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.outcomes,)


def run_name(action: str) -> Callable[[], str]:
    """Name a flow's runs by the folder of their project, which needs no file to be read."""
    return lambda: f"{action} {Path(flow_run.parameters['project']).absolute().parent.name}"


def is_transient(error: BaseException) -> bool:
    """Bad input, a full disk or a bug would only fail again."""
    if isinstance(error, ConnectionError | TimeoutError | BlockingIOError | InterruptedError):
        return True
    return isinstance(error, OSError) and error.errno in _TRANSIENT


def step(name: str, run_name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A task whose result Prefect never keeps, since it may hold households.

    The warehouse does the caching: Prefect's would not see that a file's content had changed.
    """

    def worth_retrying(task: Any, run: Any, state: State[Any]) -> bool:
        return isinstance(state.data, BaseException) and is_transient(state.data)

    make_task = task(
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=worth_retrying,
    )

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        as_task: Any = make_task(function)

        @wraps(function)
        def call(*arguments: P.args, **options: P.kwargs) -> R:
            # Prefect would otherwise search every sub-area's id and name for a future.
            return as_task(*map(opaque, arguments), **{k: opaque(v) for k, v in options.items()})

        return call

    return decorate


@contextmanager
def listening(progress: Progress) -> Iterator[None]:
    """Also tell `progress` how the block's flows are getting on."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


class RunProgress:
    """A `Progress` for the terminal and the UI. A step too short to watch gets no artifact."""

    def __init__(self) -> None:
        self._listener = _listener.get()
        self._artifacts: dict[str, UUID] = {}
        self._shown_at = time.monotonic()

    def __call__(self, name: str, done: int, total: int) -> None:
        self._listener(name, done, total)
        is_due = time.monotonic() - self._shown_at > PROGRESS_SECONDS
        if (is_due and done < total) or (done >= total and name in self._artifacts):
            from povertymap.tasks.monitoring.artifacts import show_progress

            known = self._artifacts.get(name)
            self._artifacts[name] = show_progress(name, 100 * done / max(total, 1), known)
            self._shown_at = time.monotonic()


def _without_needless_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], InputError | OSError | ReleaseHeld):
        record.exc_info = None
    return True


def _connect_logs() -> None:
    to_server = APILogHandler()
    to_server.addFilter(lambda record: FlowRunContext.get() is not None)
    logging.getLogger("povertymap").addHandler(to_server)
    logging.getLogger("povertymap").setLevel(logging.INFO)
    for name in ("flow_runs", "task_runs", "engine"):
        logging.getLogger(f"prefect.{name}").addFilter(_without_needless_traceback)


_connect_logs()
