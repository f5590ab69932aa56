"""Loaded by test_dask.py's workers: they note each piece of work, and one dies on request."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from distributed import WorkerPlugin


class Witness(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish != "executing" or not isinstance(key, tuple):
            return
        notes = Path(os.environ["NOTES"])
        (notes / f"{os.getpid()}.{key[0]}.{key[1]}").touch()
        with suppress(FileNotFoundError):
            (notes / f"die at {key[1]}").unlink()
            os.kill(os.getpid(), signal.SIGKILL)


async def dask_setup(worker):
    await worker.plugin_add(Witness(), name="witness")
