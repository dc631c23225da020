"""Score a stored model on labelled recordings: `python -m har.evaluate RUN DATA -o DIR`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import RUN_HELP, add_import_flags, guarded
from har.errors import InputError
from har.process import heavy_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.evaluate",
        description="Score a stored model on labelled recordings, and keep that as a run.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument(
        "data", metavar="DATA", help="a file, a folder, a zip, or a name such as sbhar"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the run folder (default: a new one in runs/)",
    )
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _evaluate(arguments, sys.argv[1:] if argv is None else argv))


def _evaluate(arguments: argparse.Namespace, typed: Sequence[str]) -> None:
    from har.runs.lookup import find_bundle

    folder: Path | None = arguments.output
    if folder and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"-o {folder} is not empty, so it is kept. Give a new folder.")
    bundle = find_bundle(arguments.run)
    with heavy_imports():
        from har.cli.evaluating import evaluate

    evaluate(bundle, arguments, typed)


if __name__ == "__main__":
    sys.exit(main())
