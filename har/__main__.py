"""The `har` command: `har train ...` is the same as `python -m har.train ...`."""

import argparse
import importlib
import sys

from har import __version__
from har.process import exit_after

COMMANDS = {
    "audit": "say what is in your recordings, and what is wrong with them",
    "train": "train a model and score it on people it has not seen",
    "sweep": "search for better settings, then test the winner once",
    "evaluate": "score a stored model on labelled recordings",
    "adapt": "fit a stored model to seconds of one person's or device's labels",
    "predict": "label a recording",
    "export": "write a model as ONNX, and for MLflow to serve",
    "report": "rank runs, and say which differences are real",
    "runs": "list runs, or delete some",
    "example": "write simulated recordings to try these on",
    "ui": "compare runs in MLflow",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="har",
        epilog="\n".join(f"  {name:10}{purpose}" for name, purpose in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("command", choices=COMMANDS, help="each has its own --help")
    command = parser.parse_args(sys.argv[1:2]).command
    exit_after(lambda: importlib.import_module(f"har.{command}").main(sys.argv[2:]))


if __name__ == "__main__":
    main()
