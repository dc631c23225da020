"""Score a stored model on labelled recordings: `python -m har.evaluate RUN DATA -o DIR`."""

import argparse
import sys
from collections.abc import Sequence

from har.cli.command import (
    RUN_HELP,
    add_import_flags,
    add_output_flag,
    bundle_of,
    guarded,
    refuse_full_folder,
)
from har.process import exit_after, heavy_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.evaluate",
        description="Score a stored model on labelled recordings, and keep that as a run.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument(
        "data", metavar="DATA", help="a file, a folder, a zip, or a name such as sbhar"
    )
    add_output_flag(parser, None, "DIR", "the run folder (default: a new one in runs/)")
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _evaluate(arguments, sys.argv[1:] if argv is None else argv))


def _evaluate(arguments: argparse.Namespace, typed: Sequence[str]) -> None:
    if arguments.output:
        refuse_full_folder(arguments.output)
    bundle = bundle_of(arguments.run)
    with heavy_imports():
        from har.api.new_data import evaluate_as_run
        from har.api.options import reading_keys
        from har.cli.summary import show_places, show_results
        from har.config.overrides import command_line

    keys, command = (
        reading_keys(arguments.mapping, arguments.rate_hz),
        command_line("evaluate", typed),
    )
    record = evaluate_as_run(bundle, arguments.data, keys, arguments.output, command)
    show_results(record)
    show_places(record)


if __name__ == "__main__":
    exit_after(main)
