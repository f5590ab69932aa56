"""Runs a project with less and less room. Started by test_crashes.py inside a small tmpfs."""

import json
import os
import shutil
import sys
from pathlib import Path

url = os.environ["PREFECT_API_URL"]

from tests.flows.harness import Country, estimates  # noqa: E402 (it clears the variable)

source, disk = map(Path, sys.argv[1:])
country = Country(shutil.copytree(source, disk / "country"))
release_bytes = sum(path.stat().st_size for path in country.current().iterdir())
ballast, attempts = disk / "ballast", []
for free in (0, 30_000, release_bytes // 2):
    ballast.write_bytes(bytes(shutil.disk_usage(disk).free - free))
    result = country.run(server=url)
    ballast.unlink()
    country.assert_whole()
    attempts.append([result.exit_code, result.stderr, len(country.releases())])
assert country.run(server=url).exit_code == 0
country.assert_whole()
print(
    json.dumps({"attempts": attempts, "rates": estimates(country.current())["estimate"].to_list()})
)
