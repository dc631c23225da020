"""List this workspace's runs and searches, or delete some: `python -m har.runs`."""

import argparse
from collections.abc import Sequence

from har.cli.command import guarded


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.runs",
        description="List the runs and searches in this folder, or in HAR_HOME.",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--people", action="store_true", help="list who is behind each pseudonym on a server"
    )
    either.add_argument(
        "--delete",
        nargs="+",
        metavar="RUN",
        help="delete these from the disk and from MLflow; registered models are kept",
    )
    arguments = parser.parse_args(argv)
    if arguments.people:
        return guarded(_list_people)
    return guarded(lambda: _delete(arguments.delete) if arguments.delete else _list())


def _list() -> None:
    from har import terminal
    from har.api.run import list_runs
    from har.runs.result import HEADLINE
    from har.runs.workspace import Workspace

    table, faults = list_runs(workspace := Workspace.current())
    for fault in faults:
        terminal.warn(fault)
    if table.empty:
        terminal.say(f"{workspace.root} has no runs yet. Set HAR_HOME if yours are elsewhere.")
        return
    table["score"] = table[HEADLINE].map(lambda share: f"{100 * share:.1f}", na_action="ignore")
    table["warnings"] = table["tags"]
    columns = ["name", "score", "model", "dataset", "split", "status", "warnings"]
    rows = [columns, *table[columns].astype(object).fillna("").to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:  # not wrapped, so that a name can be copied
        terminal.say("  ".join(map(str.ljust, row, widths)).rstrip())
    terminal.say("The score is the timeline macro-F1 on test subjects, in %.")


def _list_people() -> None:
    from har import terminal
    from har.data.recording import natural_order
    from har.runs.workspace import Workspace
    from har.tracking.ledger import own_folders
    from har.tracking.pseudonyms import Pseudonyms, people_in, secret_of

    workspace = Workspace.current()
    if not (people := people_in(own_folders(workspace))):
        terminal.say(f"{workspace.root} has no runs yet. Set HAR_HOME if yours are elsewhere.")
        return
    pseudonyms = Pseudonyms(secret_of(workspace))
    for name in sorted(people, key=natural_order):
        terminal.say(f"{pseudonyms.person(name)}  {name}")


def _delete(runs: Sequence[str]) -> None:
    from har import terminal
    from har.api.deleting import delete_runs

    for line in delete_runs(runs):
        terminal.say(line)
