import pytest
from filelock import FileLock

from povertymap.deployments.server import connected
from tests.flows.harness import Country, api_url, without_settling

SETTLED = ["schedule.settle_seconds=0"]


@pytest.fixture
def country(tmp_path):
    return Country.published(tmp_path / "country")


def watch(country, settings=SETTLED):
    with connected(api_url(), None), without_settling():
        from povertymap.flows.watch import watch

        return watch(country.project, settings, return_state=True).name


def test_a_file_that_is_still_arriving_waits_for_a_later_check(country):
    country.write_lights(2020, lambda pixels: pixels * 1.1)

    assert watch(country, ["schedule.settle_seconds=3600"]) == "Waiting"
    assert len(country.releases()) == 1
    assert [watch(country), watch(country)] == ["Completed", "Unchanged"]
    assert len(country.releases()) == 2


def test_bad_input_fails_once_and_is_tried_again_when_it_changes(country):
    (country.imagery / "lights_2020.tif").write_bytes(b"not a raster")

    assert [watch(country), watch(country)] == ["Failed", "Unchanged"]
    (country.imagery / "lights_2020.tif").unlink()
    assert watch(country) == "Completed"
    assert len(country.releases()) == 1


def test_a_watch_does_not_queue_behind_another(country):
    with FileLock(country.out / "state" / "watch.lock"):
        assert watch(country) == "Busy"
