"""Answering requests from the cache, and from their sources when the cadence is up."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from povertymap.geodata.files.client import Client, Missing, NetworkFault, Remote, Unreachable
from povertymap.geodata.sources.items import Item
from povertymap.geodata.sources.project import RefreshPolicy
from povertymap.geodata.sources.request import Request
from povertymap.geodata.sources.store import CacheEntry, Store
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.work import Progress, silent

log = logging.getLogger(__name__)

_DAY = 86_400
_ROUTES = {
    "files": ("files", "items"),
    "index": ("index", "items"),
    "overture": ("index", "overture_items"),
    "stac": ("stac", "items"),
    "hdx": ("portals", "hdx_items"),
    "geoboundaries": ("portals", "boundary_items"),
}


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


def format_bytes(size: float) -> str:
    if size < 1e5:
        return f"{size / 1e3:.0f} kB"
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
    asking: RefreshPolicy = "when_due"
    progress: Progress = silent
    asked: dict[str, tuple[Note, ...]] = field(default_factory=dict)  # in this run, with outages
    overdue: dict[str, float] = field(default_factory=dict)  # when each was last asked, by label
    _down: dict[str, NetworkFault] = field(default_factory=dict)  # by host

    def answer(
        self, requests: Mapping[str, Request], *, dry: bool = False
    ) -> dict[str, CacheEntry]:
        """The files for each request, by its label. A dry run gives only what is already held.

        A source that fails is answered from the cache, with a warning, if the cache can.
        """
        keys, asked = {label: it.key for label, it in requests.items()}, self.asked
        found = {k: self.store.read_entry(keys[k], it.source) for k, it in requests.items()}
        held = {label: it for label, it in found.items() if it}
        plans, faults = {}, dict[str, Exception]()
        for label, request in requests.items():
            is_settled = label in held and keys[label] in asked
            if not is_settled and self._is_due(label, request, held.get(label)):
                with self._collecting_faults(label, request, faults):
                    plans[label] = self._plan(request, held.get(label))
        _announce(plans, dry)
        for label, plan in ({} if dry else plans).items():
            request = requests[label]
            with self._collecting_faults(label, request, faults):
                self._download(label, plan)
                held[label] = self._store_entry(request, plan.items, time.time())
                asked[keys[label]] = ()
                for note in (it for it in held[label].notes if it.topic == "outage"):
                    log.warning("%s: %s", capitalised(label), note.message)
        for label, fault in faults.items():
            is_down = isinstance(fault, NetworkFault) and label not in held
            if is_down and (items := _from_other_requests(requests[label], self.store)):
                held[label] = self._store_entry(replace(requests[label], notes=[]), items, 0)
        for label in [it for it in faults if it in held]:
            asked[keys[label]] = (_outage(label, held[label], faults.pop(label)),)
        _stop_if_any(faults)
        return {k: replace(it, notes=it.notes + asked.get(keys[k], ())) for k, it in held.items()}

    def _store_entry(self, request: Request, items: list[Item], asked: float) -> CacheEntry:
        self.store.write_entry(request.key, items, list(dict.fromkeys(request.notes)), asked)
        entry = self.store.read_entry(request.key, request.source)
        assert entry is not None
        return entry

    def _is_due(self, label: str, request: Request, held: CacheEntry | None) -> bool:
        cadence = _DAY * request.source.cadence_days
        if held and any(it.topic == "outage" for it in held.notes):
            cadence = min(cadence, _DAY)
        if held and abs(time.time() - held.asked) < cadence:
            return self.asking == "all" or (self.asking == "now" and cadence < float("inf"))
        self.overdue[label] = held.asked if held else 0
        return self.asking != "never"

    def _plan(self, request: Request, held: CacheEntry | None) -> _Plan:
        if fault := self._down.get(_host(request)):
            raise fault
        items = find_items(request)
        if held and self.asking != "all" and request.source.route != "stac":
            _refuse_going_back(held, items)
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
            log.info("Fetched %s for %s", format_bytes(done), label)

    @contextmanager
    def _collecting_faults(
        self, label: str, request: Request, faults: dict[str, Exception]
    ) -> Iterator[None]:
        try:
            yield
        except (NetworkFault, InputError) as error:
            faults[label] = error
            if isinstance(error, Unreachable):
                self._down[_host(request)] = error  # so that its other layers do not wait too


def _refuse_going_back(held: CacheEntry, items: list[Item]) -> None:
    """Else a file that is missing for a day would publish a map from older imagery."""
    had = max((it.period for it in held.files if it.period), key=lambda it: it.end, default=None)
    if had and all(it.period and it.period.end < had.end for it in items):
        raise InputError(
            f"It no longer has {had}. If that was withdrawn, run `povertymap fetch --refresh`."
        )


@dataclass(frozen=True)
class _Offline(Client):
    """Answers as a server would that had only the cache's files."""

    remotes: Mapping[str, Remote] = field(default_factory=dict)

    def probe(self, address: str) -> Remote:
        if address not in self.remotes:
            raise Missing(address)
        return self.remotes[address]

    def read(self, address: str, json: Any = None, *, is_page: bool = False) -> bytes:
        raise Missing(address)


def _from_other_requests(request: Request, store: Store) -> list[Item]:
    """Files fetched for other projects or periods, if they leave no round and no tile without."""
    if request.source.route != "files" or request.is_series:
        return []
    source = request.source.model_copy(update={"gaps": "error", "tile_list": None})
    client = _Offline(remotes=store.remotes())
    with suppress(InputError):
        items = find_items(replace(request, source=source, client=client, notes=[]))
        rounds = [it for it in request.periods if it]
        dates = [it.period for it in items if it.period]
        is_whole = not dates or (rounds and all(any(map(it.overlaps, dates)) for it in rounds))
        if is_whole and not any(store.lacking(items)):
            return items
    return []


def _outage(label: str, held: CacheEntry, fault: Exception) -> Note:
    day = time.strftime("by %Y-%m-%d", time.gmtime(held.asked)) if held.asked else "earlier"
    message = (
        f"the source is down or faulty, so what was fetched {day} is used, and the next run "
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
        log.info("%s about %s:", "Still to fetch," if dry else "Fetching", format_bytes(size))
    for label, plan in due.items():
        amount = format_bytes(plan.size) if plan.size else "an unstated amount"
        log.info("  %s: %s in %s", label, amount, count(len(plan.costs), "file"))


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
