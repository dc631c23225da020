"""Fit a stored model to one person or device: `python -m har.adapt RUN DATA -o DIR`."""

import argparse
from collections.abc import Sequence

from har import terminal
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
    refuse_full_folder(arguments.output)
    bundle = bundle_of(arguments.run)
    with heavy_imports():
        from har.api.new_data import adapt_and_save
        from har.api.options import reading_keys
        from har.config.overrides import command_line

    made = adapt_and_save(
        bundle, arguments.data, reading_keys(arguments.mapping, arguments.rate_hz), arguments.output
    )
    classes = made.model.classes
    rows = ([name, f"{made.seconds.get(name, 0):.1f}"] for name in classes)
    terminal.show_table(["activity", "seconds given"], rows)
    if made.accuracy_before is not None:
        terminal.say(
            f"The stored model had a balanced accuracy of {made.accuracy_before:.0%} on them, so "
            f"it keeps {1 - made.share:.0%} of the say."
        )
    terminal.say(f"Saved in {arguments.output}. The stored model is unchanged.")
    command = command_line("evaluate", [str(arguments.output), "OTHER_DATA"])
    terminal.say(f"Score both on other labelled signal, as in: {command}")


if __name__ == "__main__":
    exit_after(main)
