"""Handing work to Dask.

Tiles and bootstrap chunks go to the cluster as plain functions, not as Prefect tasks. Workers
then need no route to the Prefect server, which stays on loopback, and a chunk costs milliseconds.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any
from uuid import uuid4

import cloudpickle

from povertymap.compute.process_pool import Function, in_order, run_packed
from povertymap.inputs.errors import InputError

log = logging.getLogger(__name__)

WAIT_FOR_WORKERS_SECONDS = 120


class DaskCluster:
    """A `Mapper` over a cluster of our own ("local") or the scheduler at an address."""

    def __init__(self, address: str, workers: int) -> None:
        self._address, self._workers = address, workers
        self._stack = ExitStack()

    def __call__(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        client = self._client
        from distributed import KilledWorker

        # As a task's result, the function is sent once and is made again if its worker dies.
        # Scattered data would be lost with the worker.
        job = uuid4().hex
        packed = client.submit(bytes, cloudpickle.dumps(function), key=f"function-{job}")
        futures = (
            client.submit(run_packed, packed, item, key=(f"povertymap-{job}", index))
            for index, item in enumerate(items)
        )
        try:
            yield from in_order(futures, ahead=4 * max(1, sum(client.nthreads().values())))
        except KilledWorker as error:
            raise ChildProcessError(
                "The same piece of work killed several Dask workers. Give each more memory."
            ) from error

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def _client(self) -> Any:
        try:
            import dask
            from prefect_dask import DaskTaskRunner
        except ImportError as error:
            raise InputError(
                "compute.dask needs the `dask` extra. Install it from povertymap's folder with: "
                'pip install ".[dask]"'
            ) from error
        # The warning's advice is to scatter, which is the very thing to avoid.
        unlimited = {"distributed.admin.large-graph-warning-threshold": "1TB"}
        self._stack.enter_context(dask.config.set(unlimited))
        runner = self._stack.enter_context(DaskTaskRunner(**self._options()))
        try:
            client = runner.client
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
        except OSError as error:
            raise ConnectionError(
                f"Dask has no scheduler with a worker at {self._address} (compute.dask)."
            ) from error
        log.info("Dask at %s has %d workers", client.scheduler.address, len(client.nthreads()))
        return client

    def _options(self) -> dict[str, Any]:
        if self._address != "local":
            return {"address": self._address}
        return {
            "cluster_kwargs": {
                "n_workers": self._workers,
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "dashboard_address": None,
                "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
                "memory_limit": 0,  # a limit would spill household records to disk
            }
        }
