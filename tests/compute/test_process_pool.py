import multiprocessing
import os
from contextlib import closing

import numpy as np
import pytest

from povertymap.compute import process_pool
from povertymap.compute.mapper import stop_idle_workers
from povertymap.compute.process_pool import LocalCores


@pytest.fixture
def cores():
    """Two, which any job is long enough to use."""
    with closing(LocalCores(2, start_up_seconds=0)) as cores:
        yield cores


def test_a_short_job_starts_no_process():
    with closing(LocalCores(2, start_up_seconds=3600)) as cores:
        assert set(cores(lambda _: os.getpid(), range(20))) == {os.getpid()}


def test_a_long_job_goes_to_other_processes_in_order_and_survives_their_death(cores, caplog):
    ours = os.getpid()

    numbers, workers = zip(*cores(lambda it: (it, os.getpid()), range(20)), strict=True)
    assert numbers == tuple(range(20))
    assert ours not in workers[1:-1]

    with pytest.raises(ZeroDivisionError):
        list(cores(lambda it: 1 / (it - 5), range(9)))

    def dies_elsewhere(item):
        return os._exit(1) if item == 5 and os.getpid() != ours else item

    assert list(cores(dies_elsewhere, range(20))) == list(range(20))
    assert "A worker process died" in caplog.text


def test_idle_workers_stop_and_later_work_starts_others(cores):
    first = set(cores(lambda _: os.getpid(), range(9))) - {os.getpid()}

    stop_idle_workers(cores)

    assert first.isdisjoint(it.pid for it in multiprocessing.active_children())
    assert set(cores(lambda _: os.getpid(), range(9))) - first - {os.getpid()}


def test_data_too_large_to_copy_is_shared_between_threads(cores, monkeypatch):
    monkeypatch.setattr(process_pool, "MOST_BYTES_COPIED", 10_000)
    census = np.arange(10_000)

    found = list(cores(lambda it: (census[it], os.getpid()), range(20)))

    assert found == [(it, os.getpid()) for it in range(20)]
