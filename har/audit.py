"""Say what is in the data and what is wrong with it: `python -m har.audit PATH_OR_DATASET`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.arguments import add_import_flags, add_output_flag, output_file
from har.cli.guard import guarded
from har.config.locations import groups
from har.errors import InputError

SHOWN_OF_A_KIND = 5


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.audit",
        description="Say what is in the data and what is wrong with it, here and on a page.",
    )
    parser.add_argument(
        "data", metavar="PATH_OR_DATASET", help="a file, a folder, a zip, or a name such as sbhar"
    )
    add_output_flag(parser, "audit.html", "OUT.html", "the page with the signals")
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _audit(arguments))


def _audit(arguments: argparse.Namespace) -> None:
    output_file(arguments.output, suffix=".html")
    path, names = Path(arguments.data).expanduser(), set(groups()["dataset"]) - {"csv"}
    if not path.exists() and arguments.data not in names:
        raise InputError(
            f"{path} does not exist. Give a file, a folder, a zip, or one of: "
            f"{', '.join(sorted(names))}."
        )

    from har import terminal
    from har.datasets.importer.reading import read_path
    from har.datasets.loading import load_dataset
    from har.reporting.auditing import audit_dataset, audit_files

    if path.exists():
        audit = audit_files(read_path(path, "audit", arguments.mapping, arguments.rate_hz))
    else:
        audit = audit_dataset(load_dataset(arguments.data))
    terminal.say(audit.overview)
    for line in audit.inferred:
        terminal.say(f"  {line}")
    terminal.say("\nMinutes:")
    minutes = audit.minutes()
    terminal.show_wide_table(minutes.header, minutes.rows)
    for kind, lines in audit.findings.items():
        terminal.say(f"{kind} ({len(lines)}):")
        for line in lines[:SHOWN_OF_A_KIND]:
            terminal.say(f"  {line}")
        if len(lines) > SHOWN_OF_A_KIND:
            terminal.say(f"  The page has the other {len(lines) - SHOWN_OF_A_KIND}.")
    if not audit.findings:
        terminal.say("Nothing was found wrong.")
    audit.write(arguments.output)
    terminal.say(f"\nThe signals with their labels: {arguments.output}")


if __name__ == "__main__":
    sys.exit(main())
