import errno
from contextlib import suppress

import pytest

from povertymap.deployments.server import connected
from povertymap.inputs.errors import InputError
from tests.flows.harness import api_url


@pytest.mark.parametrize(
    ("fault", "attempts"),
    [
        (ConnectionResetError("the server hung up"), 2),
        (OSError(errno.ESTALE, "the network drive dropped out"), 2),
        (OSError(errno.ENOSPC, "the disk is full"), 1),
        (InputError("a weight is negative"), 1),
        (ZeroDivisionError("a bug"), 1),
    ],
)
def test_only_a_passing_fault_is_tried_again(fault, attempts, monkeypatch):
    calls = []

    with connected(api_url(), None):
        from prefect import flow

        from povertymap.tasks.monitoring import steps

        monkeypatch.setattr(steps, "RETRY_SECONDS", [0, 0])

        @steps.step("read", "read")
        def read():
            calls.append(1)
            if len(calls) == 1:
                raise fault

        with suppress(type(fault)):
            flow(lambda: read(), name="retries")()

    assert len(calls) == attempts
