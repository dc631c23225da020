"""What the commands' arguments share. Nothing heavy is imported, so --help is instant."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path

from har.config.locations import groups
from har.errors import InputError

RUN_HELP = "a run's folder, a search's folder, a bundle, an MLflow run id or models:/NAME/1"


def add_output_flag(
    parser: argparse.ArgumentParser, default: str, metavar: str, purpose: str
) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(default),
        metavar=metavar,
        help=f"{purpose} (default: %(default)s)",
    )


def add_import_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mapping", type=Path, metavar="FILE", help="default: mapping.yaml beside the data"
    )
    parser.add_argument(
        "--rate-hz", type=float, metavar="HZ", help="the rate of files that have no time column"
    )


def output_file(path: Path, *, suffix: str = "", not_suffix: str | None = None) -> None:
    """Refuse an `-o` that is a folder, or whose suffix suggests a slip onto the user's data."""
    ending = path.suffix.lower()
    if path.is_dir() or ending == not_suffix or (suffix and ending != suffix):
        raise InputError(f"-o {path}: give the name of a file, such as out{suffix or '.csv'}.")


def choices_line(key: str, options: Sequence[str]) -> str:
    line = f"{key}={'| '.join(options)}"
    return textwrap.fill(line, 96, initial_indent="  ", subsequent_indent="      ").replace(
        "| ", "|"
    )


def overrides_parser(command: str, description: str, keys: str) -> argparse.ArgumentParser:
    choices = "\n".join(choices_line(group, options) for group, options in groups().items())
    parser = argparse.ArgumentParser(
        prog=f"python -m har.{command}",
        description=description,
        epilog=f"choices:\n{choices}\n\ncommon keys (--cfg job prints them all):\n{keys}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    parser.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="print the config and stop"
    )
    parser.add_argument(
        "-cd", "--config-dir", type=Path, metavar="DIR", help="add options, as DIR/model/mine.yaml"
    )
    return parser


def existing_folder(flag: str, folder: Path | None) -> Path | None:
    if folder is not None and not folder.is_dir():
        raise InputError(f"{flag}: {folder} is not a folder. Check the path.")
    return folder and folder.resolve()
