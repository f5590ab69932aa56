"""Answering requests from the cache, and from their sources when the cadence is up."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Literal
from urllib.parse import urlsplit

from povertymap.geodata.files.client import NetworkFault, Unreachable
from povertymap.geodata.sources.items import Item
from povertymap.geodata.sources.request import Request
from povertymap.geodata.sources.store import Holding, Store
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.work import Progress, silent

log = logging.getLogger(__name__)

# "now" spares the sources that never change, and "all" does not.
Asking = Literal["never", "when_due", "now", "all"]

# The requests that this run has put, each with the note of its outage if there was one.
_asked: ContextVar[dict[str, tuple[Note, ...]]] = ContextVar("asked")

_ROUTES = {
    "files": ("files", "items"),
    "index": ("index", "items"),
    "overture": ("index", "overture_items"),
    "stac": ("stac", "items"),
    "hdx": ("portals", "hdx_items"),
    "geoboundaries": ("portals", "boundary_items"),
}


@contextmanager
def asking_once() -> Iterator[None]:
    """Each step of a run loads the project again, but within the block a source is asked once."""
    token = _asked.set(_asked.get({}))
    try:
        yield
    finally:
        _asked.reset(token)


def find_items(request: Request) -> list[Item]:
    """Ask the source what it has for the request. No bulk is fetched."""
    source = request.source
    if source.token and not request.client.token:
        raise InputError(
            f"{source.title} needs your token in the environment variable {source.token[0]}."
        )
    module, function = _ROUTES[source.route]
    route = getattr(import_module(f"povertymap.geodata.sources.routes.{module}"), function)
    try:
        return route(request)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"The answer of {source.title} is not in the form that povertymap knows "
            f"({type(error).__name__}: {str(error)[:80]})."
        ) from error


def in_words(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


@dataclass(frozen=True)
class _Plan:
    items: list[Item]
    costs: dict[str, int]  # of what the cache lacks, by key

    @property
    def size(self) -> int:
        return sum(self.costs.values())


@dataclass
class Fetcher:
    store: Store
    asking: Asking = "when_due"
    progress: Progress = silent
    overdue: dict[str, float] = field(default_factory=dict)  # when each was last asked, by label
    _down: dict[str, NetworkFault] = field(default_factory=dict)  # by host

    def answer(self, requests: Mapping[str, Request], *, dry: bool = False) -> dict[str, Holding]:
        """The files for each request, by its label. A dry run gives only what is already held.

        A source that fails is answered from the cache, with a warning, if the cache can.
        """
        keys, asked = {label: it.key for label, it in requests.items()}, _asked.get({})
        found = {k: self.store.holding(keys[k], it.source) for k, it in requests.items()}
        held = {label: it for label, it in found.items() if it}
        plans, faults = {}, dict[str, Exception]()
        for label, request in requests.items():
            is_settled = label in held and keys[label] in asked
            if not is_settled and self._is_due(label, request, held.get(label)):
                with self._surviving(label, request, faults):
                    plans[label] = self._plan(request)
        _announce(plans, dry)
        for label, plan in ({} if dry else plans).items():
            request = requests[label]
            with self._surviving(label, request, faults):
                self._download(label, plan)
                self.store.hold(keys[label], plan.items, list(dict.fromkeys(request.notes)))
                holding = self.store.holding(keys[label], request.source)
                assert holding is not None
                held[label], asked[keys[label]] = holding, ()
        for label in [it for it in faults if it in held]:
            asked[keys[label]] = (_outage(label, held[label], faults.pop(label)),)
        _stop_if_any(faults)
        return {k: replace(it, notes=it.notes + asked.get(keys[k], ())) for k, it in held.items()}

    def _is_due(self, label: str, request: Request, held: Holding | None) -> bool:
        cadence = 86_400 * request.source.cadence_days
        if held and abs(time.time() - held.asked) < cadence:
            return self.asking == "all" or (self.asking == "now" and cadence < float("inf"))
        self.overdue[label] = held.asked if held else 0
        return self.asking != "never"

    def _plan(self, request: Request) -> _Plan:
        if fault := self._down.get(_host(request)):
            raise fault
        items = find_items(request)
        lacking = {it.key: it for it in self.store.lacking(items)}
        return _Plan(items, {key: it.cost() for key, it in lacking.items()})

    def _download(self, label: str, plan: _Plan) -> None:
        step, total, done = f"Fetching {label} (kB)", plan.size // 1000 + 1, 0

        def arrived(size: int) -> None:
            nonlocal done
            done += size
            self.progress(step, min(done // 1000, total - 1), total)

        try:
            for item in plan.items:
                self.store.fetch(item, arrived)
        finally:
            self.progress(step, total, total)
        if done:
            log.info("Fetched %s for %s", in_words(done), label)

    @contextmanager
    def _surviving(
        self, label: str, request: Request, faults: dict[str, Exception]
    ) -> Iterator[None]:
        try:
            yield
        except (NetworkFault, InputError) as error:
            faults[label] = error
            if isinstance(error, Unreachable):
                self._down[_host(request)] = error  # so that its other layers do not wait too


def _outage(label: str, held: Holding, fault: Exception) -> Note:
    day = time.strftime("%Y-%m-%d", time.gmtime(held.asked))
    message = (
        f"the source is down or faulty, so what was fetched by {day} is used, and the next run "
        f"will ask again. {fault}"
    )
    log.warning("%s: %s", capitalised(label), message)
    return Note("outage", message)


def _host(request: Request) -> str:
    return urlsplit(request.source.address or request.source.catalog or "").netloc


def capitalised(label: str) -> str:
    return label[:1].upper() + label[1:]


def _announce(plans: Mapping[str, _Plan], dry: bool) -> None:
    due = {label: it for label, it in plans.items() if it.costs}
    if due:
        size = sum({k: it for plan in due.values() for k, it in plan.costs.items()}.values())
        log.info("%s about %s:", "Still to fetch," if dry else "Fetching", in_words(size))
    for label, plan in due.items():
        log.info("  %s: %s in %s", label, in_words(plan.size), count(len(plan.costs), "file"))


def _stop_if_any(faults: Mapping[str, Exception]) -> None:
    """A fault that may pass stays one, so that the task is tried again."""
    messages = [f"{capitalised(label)}: {error}" for label, error in faults.items()]
    if faults and all(isinstance(it, NetworkFault) for it in faults.values()):
        kept = "Any current release stays as it is, and what has arrived is kept for the next try."
        raise NetworkFault("\n".join([*messages, kept]))
    problems = Problems()
    for message in messages:
        problems.add(message)
    problems.stop_if_any()
