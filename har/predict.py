"""Label a raw recording: `python -m har.predict RUN FILE -o OUT.csv`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import RUN_HELP, add_import_flags, add_output_flag, guarded, output_file
from har.errors import InputError
from har.process import heavy_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.predict",
        description="Label a recording with start_s,end_s,label,confidence, and draw its timeline.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument("file", metavar="FILE", type=Path, help="a file, a folder or a zip")
    add_output_flag(parser, "predicted.csv", "OUT.csv", "the picture is put beside it")
    parser.add_argument(
        "--smooth", type=float, default=0, metavar="SECONDS", help="average over this long"
    )
    parser.add_argument(
        "--unknown-below",
        type=float,
        default=0,
        metavar="CONFIDENCE",
        help="say 'unknown' where it is less sure than this, from 0 to 1",
    )
    parser.add_argument(
        "--flag-unknown",
        action="store_true",
        help="say 'unknown' for movement unlike any that was trained on; about a tenth of known "
        "movement is lost",
    )
    parser.add_argument(
        "--summary",
        type=Path,
        metavar="FILE",
        help="also write minutes and bouts by person, day and activity, as CSV",
    )
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _predict(arguments))


def _predict(arguments: argparse.Namespace) -> None:
    from har.runs.lookup import find_bundle

    output_file(output := arguments.output, not_suffix=".png")
    if summary := arguments.summary:
        written = (path.resolve() for path in (output, output.with_suffix(".png")))
        if summary.is_dir() or summary.resolve() in written:
            raise InputError(f"--summary {summary}: give a file of its own, such as days.csv.")
    bundle = find_bundle(arguments.run)
    with heavy_imports():
        from har.cli.predicting import predict

    predict(bundle, arguments)


if __name__ == "__main__":
    sys.exit(main())
