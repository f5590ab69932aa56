"""The `Mapper` that `[compute]` asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from joblib import cpu_count

from povertymap.compute.dask_cluster import DaskCluster
from povertymap.compute.process_pool import LocalCores
from povertymap.inputs.project.operations import Compute
from povertymap.inputs.work import Mapper


@contextmanager
def open_mapper(compute: Compute) -> Iterator[Mapper]:
    """Nothing starts until there is work for it. Results never depend on who computed them."""
    workers = compute.workers or cpu_count()  # joblib's count respects a container's limit
    mapper: Any = LocalCores(workers)
    if compute.dask:
        mapper = DaskCluster(compute.dask, workers)
    with closing(mapper):
        yield mapper


def stop_idle_workers(mapper: Mapper) -> None:
    """Give back the memory of this machine's worker processes. Later work starts new ones."""
    if isinstance(mapper, LocalCores):
        mapper.close()
