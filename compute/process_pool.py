"""Work shared among this machine's cores, once it is long enough to pay for them."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

log = logging.getLogger(__name__)

Function = Callable[[Any], Any]

# A new process spends about this long importing before it is of any use.
START_UP_SECONDS = 2.0
# Past this, a copy of the data for each process would cost more than the extra cores give.
MOST_BYTES_COPIED = 128 * 2**20
_MOST_PROCESSES = 61  # Windows can wait on no more


class LocalCores:
    """Works in this process, and turns to the other cores once a job proves long enough."""

    def __init__(self, workers: int, start_up_seconds: float = START_UP_SECONDS) -> None:
        self._workers = min(workers, _MOST_PROCESSES)
        self._start_up_seconds = start_up_seconds
        self._pool: ProcessPoolExecutor | None = None

    def __call__(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        spent = 0.0
        for done, item in enumerate(items):
            if done and self._pays_to_share(spent / done, len(items) - done):
                yield from self._shared(function, items[done:])
                return
            started = time.perf_counter()
            result = function(item)
            spent += time.perf_counter() - started
            yield result

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _pays_to_share(self, seconds_each: float, left: int) -> bool:
        saved = seconds_each * left * (1 - 1 / min(self._workers, left))
        return saved > self._start_up_seconds * (0.1 if self._pool else 1)

    def _shared(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        ahead = 2 * self._workers
        if _size(function) > MOST_BYTES_COPIED:
            with threadpool_limits(1), ThreadPoolExecutor(self._workers) as threads:
                yield from in_order((threads.submit(function, item) for item in items), ahead)
            return
        pool = self._pool = self._pool or ProcessPoolExecutor(
            self._workers, multiprocessing.get_context("spawn"), _start_worker
        )
        packed, done = cloudpickle.dumps(function), 0
        try:
            for result in in_order((pool.submit(run_packed, packed, it) for it in items), ahead):
                done += 1
                yield result
        except BrokenExecutor:
            log.warning("A worker process died, perhaps for want of memory. Going on in one.")
            self.close()
            self._workers = 1
            yield from map(function, items[done:])


def in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """Results in order, with few enough under way that they never pile up in memory."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def run_packed(packed: bytes, item: Any) -> Any:
    """Call a pickled function on `item` in a worker, with one BLAS thread."""
    function = pickle.loads(packed)
    # After unpickling, which is what loads the libraries whose threads are to be limited.
    with threadpool_limits(1):
        return function(item)


def _size(function: Function) -> int:
    arrays: list[pickle.PickleBuffer] = []
    rest = cloudpickle.dumps(function, protocol=5, buffer_callback=arrays.append)
    return len(rest) + sum(memoryview(array).nbytes for array in arrays)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it, however it ends."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
