"""Prints har's speed and memory against its targets: `python -m benchmarks [NAME...]`."""

import argparse
import importlib
import os
import platform

from har import terminal

NAMES = (
    "start_up",
    "whole_commands",
    "heads",
    "epoch",
    "scaling",
    "small_fit",
    "long_recording",
    "large_study",
    "many_files",
    "large_training",
    "matmul",
    "rival",
    "fit_speed",
    "fold_coverage",
    "catch_up",
    "tracking",
)
OF_ANY_MODEL = ("scaling", "large_training")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {' '.join(NAMES)}")
    parser.add_argument(
        "--model", default="stack", help=f"of {' and '.join(OF_ANY_MODEL)}, with any overrides"
    )
    arguments = parser.parse_args()
    names = arguments.names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is named {min(unknown)}. Choose from: {', '.join(NAMES)}")
    terminal.say(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    )
    terminal.say("\n| What | Measured | Target | |\n|---|---|---|---|")
    for name in names:
        measure = importlib.import_module(f"benchmarks.{name}").measure
        for figure in measure(f"model={arguments.model}") if name in OF_ANY_MODEL else measure():
            terminal.say(f"| {' | '.join(figure.cells())} |")


if __name__ == "__main__":
    main()
