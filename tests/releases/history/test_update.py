"""The index and the analysts' database follow the releases, whatever happens to those."""

import subprocess
import sys

import duckdb
import pytest

from povertymap.releases.history.update import update_history
from povertymap.releases.store import Releases
from tests.releases.stored import add, as_a_kill_would_leave, query, statuses

NATION = "SELECT round, estimate FROM {} WHERE level = 'nation' ORDER BY ALL"
READER = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
for _ in sys.stdin:
    print(connection.sql("SELECT count(*) FROM estimates").fetchall()[0][0], flush=True)
"""


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / "o'ut [1]"
    add(folder, "2012", 0.4)
    add(folder, "2019", 0.35, changes=True)
    add(folder, "2019", 0.3, kind="projection")
    update_history(folder)
    return folder


def page(out):
    return (out / "index.html").read_text("utf-8")


def pointer(out):
    return (out / "releases/2019/LATEST_ESTIMATE").read_text()[:4]


def test_analysts_get_every_release_with_ids_as_text(out):
    assert query(out, NATION.format("estimates")) == [("2012", 0.4), ("2019", 0.3), ("2019", 0.35)]
    assert query(out, NATION.format("current_estimates")) == [("2012", 0.4), ("2019", 0.3)]
    assert query(out, NATION.format("survey_estimates")) == [("2012", 0.4), ("2019", 0.35)]
    assert query(out, "SELECT round, id, since, change, rmse FROM survey_changes ORDER BY id") == [
        ("2019", "007", "2012", -0.1, None),
        ("2019", "nation", "2012", -0.05, 0.01),
    ]
    assert not (out / "history.duckdb").stat().st_mode & 0o222
    assert "−5.0 pp since 2012" in page(out).replace("\xa0", " ")


def test_a_hold_a_publication_and_a_rollback_are_followed(out):
    add(out, "2019", 0.9, held=True)
    add(out, "2024", 0.8, held=True)
    update_history(out)
    assert statuses(out)["2019/held"] == statuses(out)["2024/held"] == "held"
    assert query(out, "SELECT max(estimate) FROM estimates") == [(0.4,)]
    assert "held/2019/report.html" in page(out)

    add(out, "2019", 0.2, fit="b")
    update_history(out)
    assert ("held/2019" in page(out), pointer(out)) == (False, "0003")

    releases = Releases(out, "2019")
    releases.make_current(releases.find("2"))
    update_history(out)
    assert [statuses(out)[f"2019/000{n}"] for n in "123"] == [
        "superseded",
        "current",
        "rolled back",
    ]
    assert ("Rolled back" in page(out), pointer(out)) == (True, "0001")


def test_the_pointer_names_the_estimate_of_the_projections_own_fit(out):
    add(out, "2019", 0.2, fit="b")
    add(out, "2019", 0.3, kind="projection", fit="a")

    assert pointer(out) == "0001"


def test_nothing_is_rewritten_until_something_changes_or_goes_missing(out):
    before = (out / "history.duckdb").stat().st_ino
    update_history(out)
    assert (out / "history.duckdb").stat().st_ino == before

    (out / "index.html").unlink()
    update_history(out)
    assert "Round 2019" in page(out)


@pytest.mark.skipif(sys.platform == "win32", reason="there the file waits for its reader to close")
def test_a_reader_in_another_process_blocks_nothing_and_keeps_its_view(out):
    command = [sys.executable, "-c", READER, out / "history.duckdb"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as reader:
        print(file=reader.stdin, flush=True)
        assert reader.stdout.readline() == "6\n"
        add(out, "2019", 0.25)
        update_history(out)
        assert query(out, "SELECT count(*) FROM estimates") == [(8,)]
        assert reader.communicate("\n")[0] == "6\n"


def test_a_damaged_release_is_named_and_comes_back_when_restored(out, caplog):
    path = Releases(out, "2019").find("1").folder / "changes.csv"
    content = path.read_bytes()
    path.write_text("saved by a spreadsheet")
    update_history(out)
    assert "releases/2019/0001_2026-03-01 is left out" in page(out)
    assert "leaves out releases/2019/0001" in caplog.text
    assert "2019/0001" not in statuses(out)

    path.write_bytes(content)
    update_history(out)
    assert "2019/0001" in statuses(out)


def test_someone_elses_index_is_left_alone(out, caplog):
    (out / "index.html").write_text("The office's front page")
    add(out, "2019", 0.25)
    update_history(out)

    assert page(out) == "The office's front page"
    assert "is not povertymap's" in caplog.text
    assert statuses(out)["2019/0003"] == "current"


def test_a_history_that_cannot_be_written_is_a_warning_and_is_tried_again(out, caplog):
    (out / "history.duckdb.wal").mkdir()
    add(out, "2019", 0.25)
    update_history(out)
    assert "is out of date" in caplog.text

    (out / "history.duckdb.wal").rmdir()
    update_history(out)
    assert statuses(out)["2019/0003"] == "current"


def test_a_kill_at_any_step_leaves_all_whole_and_the_next_run_catches_up(out):
    def publish():
        add(out, "2019", 0.25, fit="b")
        update_history(out)

    old, seen = page(out), set()
    for killed in as_a_kill_would_leave(out, publish):
        releases = Releases(killed, "2019")
        assert page(killed) in (old, page(out))
        assert releases.find(pointer(killed)).verified("estimates.csv")
        if len(releases.names()) == 3:
            with duckdb.connect(killed / "history.duckdb", read_only=True) as stored:
                rows = stored.sql("SELECT count(*) FROM estimates").fetchall()[0][0]
            seen.add((pointer(killed), page(killed) == old, rows))
            update_history(killed)
            assert (pointer(killed), page(killed)) == ("0003", page(out))
            assert statuses(killed) == statuses(out)

    assert seen == {("0001", True, 6), ("0003", True, 6), ("0003", False, 6), ("0003", False, 8)}
