import os
import time

import pytest

from povertymap.inputs.errors import InputError
from povertymap.releases import stamps
from povertymap.releases.stamps import Stamp, confirm, stable_stamps


@pytest.fixture
def path(tmp_path):
    (tmp_path / "lights.tif").write_bytes(b"x")
    return tmp_path / "lights.tif"


def copy_during_waits(monkeypatch, path, chunks):
    """A copy that adds a byte whenever the run sleeps, until it has added `chunks`."""

    def sleep(seconds):
        if path.stat().st_size <= chunks:
            path.write_bytes(path.read_bytes() + b"x")

    monkeypatch.setattr(stamps.time, "sleep", sleep)


def test_a_run_waits_until_a_copy_has_finished(path, monkeypatch):
    copy_during_waits(monkeypatch, path, chunks=3)

    assert [stamp.size for stamp in stable_stamps([str(path)])] == [4]


def test_a_copy_that_outlasts_the_wait_is_named(path, monkeypatch):
    copy_during_waits(monkeypatch, path, chunks=3)

    with pytest.raises(InputError, match=r"'lights\.tif' changed during the run"):
        stable_stamps([str(path)], patience=-1)


def test_a_copy_that_keeps_the_size_and_the_old_time_is_still_noticed(path):
    os.utime(path, ns=(0, 0))
    stamp = Stamp.of(path)
    time.sleep(0.02)  # a tick of the file system's clock
    path.write_bytes(b"y")
    os.utime(path, ns=(0, 0))

    assert Stamp.of(path).age < 3600
    with pytest.raises(InputError, match="changed during the run"):
        confirm([stamp])


def test_a_time_in_the_future_does_not_make_a_file_wait_for_ever():
    hour, now = 3600 * 10**9, time.time_ns()

    assert Stamp("lights.tif", 1, now + hour, now - hour).age >= 3600
