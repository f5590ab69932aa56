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
@out_option
@set_option
def command(project: Path, port: int, out: Path | None, overrides: tuple[str, ...]) -> None:
    """Run Prefect's server, its UI and the project's schedules.

    Prints the UI's address, then runs until Ctrl-C or SIGTERM.
    """
    import asyncio
    import os
    from contextlib import ExitStack

    from povertymap.deployments.server import LocalServer, connected, sole_server
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.planning import chosen_rounds
    from povertymap.releases.workspace import output_folder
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

        asyncio.run(
            serve(loaded, folder, overrides, on_ready, lambda: not server or server.is_running)
        )
    say("Stopped. The schedules are paused until the next `povertymap serve`.")
