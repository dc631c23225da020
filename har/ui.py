"""Compare this workspace's runs in MLflow: `python -m har.ui`."""

import argparse
import html
import os
import re
import secrets
import sys
import tempfile
import webbrowser
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from har.cli.command import guarded
from har.errors import InputError, Interrupted

if TYPE_CHECKING:
    from har.tracking.mirror import Mirror


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.ui",
        description="Open the MLflow UI on the runs in this folder, or in HAR_HOME.",
    )
    parser.add_argument("--port", type=int, help="default: the first free one from 5000")
    parser.add_argument("--no-browser", action="store_true", help="only print the link")
    arguments = parser.parse_args(argv)
    return guarded(lambda: _ui(arguments.port, open_browser=not arguments.no_browser))


def _ui(wanted_port: int | None, *, open_browser: bool) -> None:
    from har import privacy, terminal
    from har.runs.record import RESULT
    from har.runs.workspace import Workspace, sqlite_url
    from har.tracking import server
    from har.tracking.mirror import Mirror
    from har.tracking.store import configured_uri, explaining, is_remote

    workspace, uri = Workspace.current(), configured_uri()
    if uri and is_remote(uri):
        port, address = None, re.sub(r"//[^/]*@", "//", uri)
    else:
        port = server.free_port(wanted_port)
        address = f"http://{server.HOST}:{port}"
    places = workspace.mlflow_db, workspace.runs, workspace.searches
    if uri is None and not any(place.exists() for place in places):
        terminal.warn(f"{workspace.root} has no runs yet. Set HAR_HOME if yours are elsewhere.")

    privacy.keep_private((run / RESULT for run in workspace.folders()), workspace.places)
    with suppress(InputError):  # another user's workspace can still be looked at
        workspace.close_stores()
    mirror, experiment = Mirror(workspace), os.environ.get("MLFLOW_EXPERIMENT_NAME")
    with explaining(
        f"Cannot open {'MLFLOW_TRACKING_URI' if uri else workspace.mlflow_db}", workspace
    ):
        experiment_id = _catch_up(mirror, experiment)
    if port is None:
        terminal.say(f"Your runs: {(link := _runs_page(address, experiment_id, None))}")
        terminal.say("To keep its columns, press 'Override saved view' there.")
        if open_browser:
            webbrowser.open(link)
        return
    terminal.say("Starting MLflow. Ctrl-C stops it.")
    store_uri, token = uri or sqlite_url(workspace.mlflow_db), secrets.token_hex(24)
    with suppress(Interrupted), ExitStack() as stack:
        wait = stack.enter_context(server.serving(store_uri, workspace.root, port, token))
        terminal.say(f"Your runs: {(link := _runs_page(address, experiment_id, token))}")
        if open_browser and (page := _page_leading_to(link, port)):
            stack.callback(page.unlink, missing_ok=True)
            webbrowser.open(page.as_uri())
        wait()


def _runs_page(address: str, experiment_id: str, token: str | None) -> str:
    """The link to the table of runs, since MLflow's front page opens a view without runs."""
    from har.tracking.row import VIEW

    page = f"/experiments/{experiment_id}/runs?workflowType=machine_learning"
    if token:  # our own server, which puts the columns into the browser, where they last
        return f"{address}/?token={token}#{page}"
    return f"{address.rstrip('/')}/#{page}&viewStateShareKey={VIEW}"


def _page_leading_to(link: str, port: int) -> Path | None:
    """A private file for the browser to open, since every user can see a browser's arguments.

    It is in the home folder, as a sandboxed browser can read neither /tmp nor hidden folders.
    """
    for folder in (Path.home(), Path(tempfile.gettempdir())):
        with suppress(OSError):
            (page := folder / f"har-ui-link-{port}.html").unlink(missing_ok=True)  # of a killed one
            with open(os.open(page, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(f'<meta http-equiv="refresh" content="0;url={html.escape(link)}">')
            return page
    return None


def _catch_up(mirror: "Mirror", experiment: str | None) -> str:
    """Bring MLflow up to date with the workspace, and return the id of the experiment to show."""
    from har import terminal
    from har.tracking.row import offer_columns
    from har.tracking.store import DENIED, EXPERIMENT, brief, unless, way_out

    store = mirror.store
    # Outside the `try`, so that a server that is down ends the command.
    named = unless(lambda: store.client.get_experiment_by_name(experiment or EXPERIMENT), DENIED)
    try:
        mirror.catch_up()
        experiment_id = store.experiment(experiment) if experiment else mirror.latest_experiment()
        offer_columns(store, experiment_id)
    except Exception as error:  # what is there can still be shown
        advice = way_out(error, mirror.workspace)
        terminal.warn(f"MLflow could not be brought up to date: {brief(error)}\n{advice}")
        return str(named.experiment_id) if named else "0"
    return experiment_id


if __name__ == "__main__":
    sys.exit(main())
