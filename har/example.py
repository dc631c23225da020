"""Write simulated recordings to try the tutorial on: `python -m har.example DIR`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import guarded
from har.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.example",
        description="Write simulated people as CSV files: DIR/people/ to train on, DIR/new.csv to "
        "label, DIR/mislabelled.csv to check, and DIR/turned/ to adapt to. Scores on them mean "
        "nothing.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new folder")
    arguments = parser.parse_args(argv)
    return guarded(lambda: _write(arguments.folder))


def _write(folder: Path) -> None:
    from har import files, terminal
    from har.datasets.demo import example_tables

    if folder.is_file() or any(folder.glob("*")):
        raise InputError(f"{folder} is not empty. Give a new folder.")
    for name, table in example_tables().items():
        files.write_text(folder / name, table.to_csv(index=False, lineterminator="\n"))
    terminal.say(f"Wrote simulated people to {folder}: people/, turned/ and two files")


if __name__ == "__main__":
    sys.exit(main())
