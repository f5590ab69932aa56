"""Publishing is all or nothing, at whichever step it is cut short."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import sha256
from povertymap.releases.manifest import Manifest
from povertymap.releases.store import Releases

NOW = datetime(2026, 3, 1, tzinfo=UTC)


def publish(releases, text="estimates"):
    name = releases.next_name(NOW)
    with releases.staging() as folder:
        (folder / "estimates.csv").write_text(text)
        Manifest(
            project="Testland",
            round=releases.round,
            release=name,
            created=NOW,
            kind="estimate",
            seed=1,
            settings={},
            fingerprints={"release": text, "fit": text, "settings": ""},
            files={"estimates.csv": sha256(folder / "estimates.csv")},
        ).write(folder)
        return releases.publish(name)


def publish_until_killed(out, steps):
    """SIGKILL this process just before its `steps`-th operation on a file in `out`."""
    taken = itertools.count(1)

    def hook(event, arguments):
        if arguments and str(arguments[0]).startswith(out) and next(taken) == steps:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    publish(Releases(Path(out), "2019"), "second")


def kill_at_every_step(source):
    """Leave beside `source` a copy for each step. Forking is safe in this one-thread process."""
    for steps in itertools.count(1):
        out = shutil.copytree(source, f"{source}-{steps:03}")
        if not os.fork():
            publish_until_killed(out, steps)
            os._exit(0)
        if not os.WIFSIGNALED(os.wait()[1]):
            return


@pytest.fixture
def releases(tmp_path):
    releases = Releases(tmp_path / "out", "2019")
    publish(releases, "first")
    return releases


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_sigkill_before_every_file_operation(releases, tmp_path):
    subprocess.run([sys.executable, __file__, releases.out], check=True)

    seen = []
    for out in sorted(tmp_path.glob("out-*")):
        killed = Releases(out, "2019")
        texts = [it.verified("estimates.csv").read_text() for it in killed.all()]
        seen.append((texts, killed.current().verified("estimates.csv").read_text()))
        killed.recover()
        assert killed.current() == killed.newest()
        assert not list((out / "staging").iterdir())
        assert publish(killed) == killed.current()

    assert [state for state, _ in itertools.groupby(seen)] == [
        (["first"], "first"),
        (["first", "second"], "first"),
        (["first", "second"], "second"),
    ]


def test_a_failure_while_writing_leaves_nothing_behind(releases):
    with pytest.raises(ZeroDivisionError), releases.staging() as folder:
        (folder / "estimates.csv").write_text(str(1 / 0))

    assert releases.names() == ["0001_2026-03-01"]
    assert not folder.exists()


def test_recovery_does_not_undo_a_rollback(releases):
    publish(releases)
    releases.make_current(releases.find("1"))

    releases.recover()

    assert (releases.folder / "LATEST").read_text() == "0001_2026-03-01\n"


def test_a_release_that_was_edited_cannot_be_made_current(releases):
    first, second = releases.current(), publish(releases)
    (first.folder / "estimates.csv").write_text("saved by a spreadsheet")

    with pytest.raises(InputError, match="changed or removed after it was published"):
        releases.make_current(first)

    assert releases.current() == second


def test_a_number_is_not_given_again_and_ten_thousand_follows_9999(releases):
    first = releases.current().folder
    shutil.rmtree(publish(releases).folder)
    assert (releases.current(), releases.next_name(NOW)) == (None, "0003_2026-03-01")

    first.rename(first.with_name("9999_2026-03-01"))
    assert publish(releases).name == releases.names()[-1] == "10000_2026-03-01"


def test_a_pointer_saved_by_notepad_and_a_manifest_with_more_keys_are_read(releases):
    release = releases.current()
    (releases.folder / "LATEST").write_text(f"{release.name}\r\n", "utf-8-sig")
    path = release.folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"added_later": 1}))

    assert releases.current() == release


@pytest.mark.parametrize("text", ["", "[]", '{"format": "one"}', '{"format": 1}'])
def test_a_damaged_manifest_is_named(releases, text):
    (releases.current().folder / "manifest.json").write_text(text)

    with pytest.raises(InputError, match=r"manifest\.json is missing or damaged"):
        releases.current()


if __name__ == "__main__":
    kill_at_every_step(sys.argv[1])
