import logging

from povertymap.inputs import work


def test_a_heartbeat_tells_of_a_long_step_only_and_not_too_often(monkeypatch, caplog):
    clock = [0.0]
    monkeypatch.setattr(work, "monotonic", lambda: clock[0])
    heartbeat = work.Heartbeat()
    with caplog.at_level(logging.INFO, "povertymap"):
        for clock[0], total in (1, 9000), (11, 9000), (12, 9000), (25, None):
            heartbeat("Read", 100 * clock[0], total)
    assert caplog.messages == ["Read: 1,100 of 9,000", "Read: 2,500"]
