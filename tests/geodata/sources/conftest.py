import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.geodata.sources.producers import Office, cut_off, serving


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr("povertymap.releases.stamps.QUIET_SECONDS", 0)
    with cut_off(monkeypatch), serving(tmp_path / "site") as found:
        yield found


@pytest.fixture
def office(tmp_path, site):
    return Office(tmp_path / "office", site)


@pytest.fixture
def stac(site):
    """Starts rustac on some items, as the catalogue at an address."""
    processes = []

    def start(address, features):
        site.json("file://items.json", {"type": "FeatureCollection", "features": features})
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        command = [Path(sys.executable).with_name("rustac"), "serve", site.folder / "items.json"]
        command += ["--create-collections", "-a", f"127.0.0.1:{port}"]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        for _ in range(400):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        site.catalogues[address] = f"http://127.0.0.1:{port}"

    yield start
    for process in processes:
        process.kill()
        process.wait()
