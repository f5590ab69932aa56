"""A frequent, cheap look at a project's files, which starts a refresh when they change."""

from typing import Any

from filelock import FileLock, Timeout
from prefect import flow
from prefect.states import Completed, State

from povertymap.flows.parameters import Out, ProjectFile, Settings
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.project.file import load_project
from povertymap.releases.workspace import output_folder, state_folder
from povertymap.tasks.monitoring.steps import ReleaseHeld, run_name
from povertymap.tasks.watch import look_for_changes


@flow(name="povertymap-watch", flow_run_name=run_name("watch"), persist_result=False)
def watch(project: ProjectFile, settings: Settings = (), out: Out = None) -> State[Any]:
    """Refresh the estimates if an input file is new or changed, and has finished copying."""
    loaded = load_project(project, settings)
    state = state_folder(output_folder(loaded, out))
    try:
        lock = FileLock(state / "watch.lock").acquire(timeout=0)
    except Timeout:
        return Completed(name="Busy", message="An earlier watch is still refreshing.")
    with lock:
        inputs, seen = look_for_changes(loaded, settings), state / "watched"
        if seen.is_file() and seen.read_bytes() == inputs.fingerprint.encode():
            return Completed(name="Unchanged", message="No file is new or changed.")
        if inputs.arriving:
            return Completed(name="Waiting", message=f"Arriving: {examples(inputs.arriving)}.")

        from povertymap.flows.refresh import refresh  # so that a quiet watch imports little

        try:
            refresh(project, settings=settings, out=out)
        except (InputError, ReleaseHeld):
            # The same files would fail in the same way, and raise the same alert every time.
            seen.write_bytes(inputs.fingerprint.encode())
            raise
        seen.write_bytes(inputs.fingerprint.encode())
        return Completed(message="The estimates are up to date with the changed files.")
