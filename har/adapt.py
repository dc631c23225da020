"""Fit a stored model to one person or device: `python -m har.adapt RUN DATA -o DIR`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import RUN_HELP, add_import_flags, add_output_flag, guarded
from har.errors import InputError
from har.process import heavy_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.adapt",
        description="Make a new model from a stored one and about 10 s of each activity, labelled, "
        "from one person or device. Some classes may be missing, or new.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument("data", metavar="DATA", help="a file, a folder or a zip, with labels")
    add_output_flag(parser, "adapted", "DIR", "a new folder, which then serves as a RUN")
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _adapt(arguments))


def _adapt(arguments: argparse.Namespace) -> None:
    from har.runs.lookup import find_bundle

    folder: Path = arguments.output
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"-o {folder} is not empty, so it is kept. Give a new folder.")
    bundle = find_bundle(arguments.run)
    with heavy_imports():
        from har.cli.adapting import adapt_and_save

    adapt_and_save(bundle, arguments)


if __name__ == "__main__":
    sys.exit(main())
