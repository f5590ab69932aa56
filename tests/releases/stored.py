"""Small releases written by hand, and a way to kill whatever changes them at each of its steps."""

import io
import itertools
import os
import shutil
import sys
from datetime import UTC, datetime

import duckdb
import polars as pl

from povertymap.inputs.paths import sha256
from povertymap.releases.manifest import Manifest
from povertymap.releases.store import Releases

NOW = datetime(2026, 3, 1, tzinfo=UTC)
CHANGES = """level,id,name,indicator,since,change,rmse,lower,upper,p_fall
area,007,Bond,headcount,2012,-0.1,,,,
nation,nation,Testland,headcount,2012,-0.05,0.01,-0.07,-0.03,0.99
"""


def add(out, round, rate, *, kind="estimate", fit="a", held=False, changes=False, name="Testland"):
    """Publish or hold a release in which the nation has this poverty rate."""
    releases = Releases(out, round)
    (out / "state").mkdir(parents=True, exist_ok=True)
    release = "held" if held else releases.next_name(NOW)
    table = pl.DataFrame({"level": ["area", "nation"], "id": ["007", "nation"]}).with_columns(
        indicator=pl.lit("headcount"), estimate=rate, lower=rate - 0.02, upper=rate + 0.02
    )
    table.write_parquet(parquet := io.BytesIO())
    files = {"estimates.parquet": parquet.getvalue(), "estimates.csv": table.write_csv().encode()}
    files["report.html"] = f"<link rel=icon href='data:,'><h1>Report {release}</h1>".encode()
    files |= {"changes.csv": CHANGES.encode()} if changes else {}
    with releases.staging() as folder:
        for file, content in files.items():
            (folder / file).write_bytes(content)
        Manifest(
            project=name,
            round=round,
            release=release,
            created=NOW,
            kind=kind,
            checks=[{"name": "jump", "passed": not held, "detail": f"{name} moved a little."}],
            seed=1,
            settings={"model": {"method": "eb"}},
            fingerprints={"release": f"{fit} {kind}", "fit": fit, "settings": ""},
            files={file: sha256(folder / file) for file in files},
        ).write(folder)
        return releases.hold() if held else releases.publish(release)


def query(out, sql):
    with duckdb.connect(out / "history.duckdb", read_only=True) as connection:
        return connection.sql(sql).fetchall()


def statuses(out):
    return dict(query(out, "SELECT round || '/' || left(release, 4), status FROM releases"))


class _Copier:
    """Python's audit hooks cannot be removed, so one serves every test."""

    out = None

    def __call__(self, event, arguments):
        changes = event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.chmod")
        if self.out and (changes or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))):
            out, self.out = self.out, None
            self.copies.append(shutil.copytree(out, f"{out}-{next(self.count):03}"))
            self.out = out


_copier = _Copier()
sys.addaudithook(_copier)


def as_a_kill_would_leave(out, action):
    """Copies of `out` from just before each change that `action` makes to a file."""
    _copier.copies, _copier.count, _copier.out = [], itertools.count(), out
    try:
        action()
    finally:
        _copier.out = None
    return [type(out)(it) for it in _copier.copies]
