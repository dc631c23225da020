"""Compare this workspace's runs in MLflow: `python -m har.ui`."""

import argparse
import re
import sys
import webbrowser
from collections.abc import Sequence
from contextlib import suppress

from har.cli.guard import guarded
from har.errors import HarError, Interrupted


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
    from har import terminal
    from har.tracking import server
    from har.tracking.mirror import Mirror
    from har.tracking.store import brief, configured_uri, is_remote
    from har.tracking.workspace import Workspace, sqlite_url

    workspace, uri = Workspace.current(), configured_uri()
    if uri and is_remote(uri):
        port, address = None, re.sub(r"//[^/]*@", "//", uri)
    else:
        port = server.free_port(wanted_port)
        address = f"http://{server.HOST}:{port}"
    places = workspace.mlflow_db, workspace.runs, workspace.searches
    if uri is None and not any(place.exists() for place in places):
        terminal.warn(f"{workspace.root} has no runs yet. Set HAR_HOME if yours are elsewhere.")

    mirror = Mirror(workspace)
    try:
        link = server.runs_page(address, mirror.store)
    except Exception as error:
        place = "MLFLOW_TRACKING_URI" if uri else workspace.mlflow_db
        way_out = (
            "Start that server, or unset the variable"
            if uri
            else "Move it away, and it is rebuilt from the runs"
        )
        raise HarError(f"Cannot open {place}: {brief(error)}\n{way_out}.") from error
    try:
        mirror.catch_up()
    except Exception as error:  # what is there can still be shown
        terminal.warn(f"Some runs could not be added to MLflow: {brief(error)}")

    def show() -> None:
        terminal.say(f"Your runs: {link}")
        if open_browser:
            webbrowser.open(link)

    if port is None:
        show()
        return
    terminal.say("Starting MLflow. Ctrl-C stops it.")
    store_uri = uri or sqlite_url(workspace.mlflow_db)
    with suppress(Interrupted), server.serving(store_uri, workspace.root, port) as wait:
        show()
        wait()


if __name__ == "__main__":
    sys.exit(main())
