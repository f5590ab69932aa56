"""`povertymap serve`."""

from pathlib import Path

import click

from povertymap.commands.options import out_option, project_argument, set_option


@click.command("serve")
@project_argument
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=4200,
    show_default=True,
    help="The server's port on 127.0.0.1; 0 takes a free one. Unused with PREFECT_API_URL.",
)
@click.option(
    "--history-port",
    type=click.IntRange(0, 65535),
    help="The port of the history of releases.  [default: 4201, or else a free one]",
)
@click.option("--no-history", is_flag=True, help="Do not serve the history of releases.")
@out_option
@set_option
def command(
    project: Path,
    port: int,
    history_port: int | None,
    no_history: bool,
    out: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Run Prefect's server, its UI, the project's schedules and its history of releases.

    Prints the UI's address and the history's, then runs until Ctrl-C or SIGTERM.
    """
    import asyncio
    import os
    from contextlib import ExitStack

    from povertymap.deployments.history_server import serving_history
    from povertymap.deployments.server import LocalServer, connected, sole_server
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.planning import chosen_rounds
    from povertymap.releases.workspace import catch_up_history, output_folder
    from povertymap.views.terminal import say

    loaded = load_project(project, overrides)
    chosen_rounds(loaded, ())
    folder, schedule = output_folder(loaded, out), loaded.schedule
    with ExitStack() as stack:
        advertise = stack.enter_context(sole_server(folder))
        server, url = None, os.environ.get("PREFECT_API_URL")
        if not url:
            say("Starting Prefect's server", "dim")
            server = LocalServer(port, temporary=False)
            stack.callback(server.stop)
            url = server.api_url
        catch_up_history(folder)
        history = None if no_history else stack.enter_context(serving_history(folder, history_port))
        stack.enter_context(connected(url, server))

        from povertymap.deployments.serving import serve

        def on_ready(deployments: list[str]) -> None:
            advertise(url)
            every = f"every {schedule.watch_seconds:g} s" if schedule.watch_seconds else "off"
            times = (f"{schedule.cron} ({schedule.timezone})", every, *["on request"] * 2)
            say(f"Serving {loaded.name} to {folder}", "bold")
            for name, when in zip(deployments, times, strict=True):
                say(f"  {name}: {when}")
            say("Prefect's UI is at this address. Ctrl-C stops it.")
            click.echo(os.environ.get("PREFECT_UI_URL") or url.rstrip("/").removesuffix("/api"))
            if history:
                say("Every release, with its report, is at this one.")
                click.echo(history)

        asyncio.run(serve(loaded, folder, overrides, on_ready, server))
    say("Stopped. The schedules are paused until the next `povertymap serve`.")
