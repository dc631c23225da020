"""What the commands share: their arguments, and failures as a message and an exit code.

Nothing heavy is imported, so --help is instant.
"""

import argparse
import io
import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

from har import privacy, process, terminal
from har.config.locations import groups
from har.errors import HarError, InputError, Interrupted

STARTING = "Checking the settings, then loading the data and libraries"
RUN_HELP = "a run's folder, a search's folder, a bundle, an MLflow run id or models:/NAME/1"
PAGE_FOOTER = b'<p class="quiet">Made by har '  # of templates/page.html
TABLE_STARTS = {  # of a report's tables, by their files' names
    "ranking": "#,run,",
    "differences": "pair,verdict,",
    "stress": "#,run,",
    "classes": "class,",
    "subjects": "subject,",
    "datasets": "model,mean rank,",
}


def guarded(command: Callable[[], None], doing: str | None = None) -> int:
    """Run a command, before torch is imported. Faults of our own keep their traceback.

    `doing` is said first, since the imports take seconds.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with process.as_command(), privacy.scope(), terminal.attached():
        try:
            with process.explaining_os_errors(), process.raising_on_signals():
                if doing:
                    announce(doing)
                command()
        except (HarError, Interrupted) as error:
            first = "Stopped." if isinstance(error, Interrupted) else f"Error: {error}"
            text = "\n".join([first, *getattr(error, "__notes__", [])])
            print(terminal.printable(text), file=sys.stderr)
            return error.exit_code
    return 0


def announce(doing: str) -> None:
    print(terminal.printable(f"{doing}..."), flush=True)  # without rich, which is not loaded yet


def bundle_of(run: str) -> Path:
    announce(f"Loading the model of {run}")
    with process.heavy_imports():
        from har.runs.lookup import find_bundle

    return find_bundle(run)


def add_output_flag(
    parser: argparse.ArgumentParser, default: str | None, metavar: str, purpose: str
) -> None:
    purpose += f" (default: {default})" if default else ""
    parser.add_argument("-o", "--output", type=Path, default=default, metavar=metavar, help=purpose)


def add_import_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mapping", type=Path, metavar="FILE", help="default: mapping.yaml beside the data"
    )
    parser.add_argument(
        "--rate-hz", type=float, metavar="HZ", help="the rate of files that have no time column"
    )


def refuse_full_folder(folder: Path) -> None:
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"-o {folder} is not empty, so it is kept. Give a new folder.")


def output_file(path: Path, *, suffix: str = "", not_suffix: str | None = None) -> None:
    """Refuse an `-o` that is a folder, has a wrong suffix, or is a page that har did not make."""
    ending = path.suffix.lower()
    if path.is_dir() or ending == not_suffix or (suffix and ending != suffix):
        raise InputError(f"-o {path}: give the name of a file, such as out{suffix or '.csv'}.")
    if suffix == ".html":
        refuse_other_file(path, lambda page: PAGE_FOOTER in page.read_bytes(), "page of har")


def output_tables(page: Path) -> None:
    """Refuse a report whose tables would replace or remove files that no report wrote."""
    if (folder := page.with_name(f"{page.stem}_tables")).exists() and not folder.is_dir():
        raise InputError(f"{folder} is no folder of tables, so it is kept. Give -o a new name.")
    for name, cells in TABLE_STARTS.items():
        refuse_other_file(folder / f"{name}.csv", starts_with(cells), "table of har")
        refuse_other_file(folder / f"{name}.tex", _is_our_latex(cells), "table of har")


def _is_our_latex(cells: str) -> Callable[[Path], bool]:
    header = re.escape(cells.replace(",", " & ").replace("#", r"\#"))
    start = re.compile(rf"\\begin{{tabular}}{{l+r*}}\s+\\hline\s+{header}")
    return lambda path: bool(start.match(path.read_text(encoding="utf-8", errors="replace")))


def refuse_other_file(
    path: Path, is_ours: Callable[[Path], bool], what: str, flag: str = "-o"
) -> None:
    """Refuse to write over anything but an empty file, or the command's own earlier output."""
    if path.exists() and (not path.is_file() or (path.stat().st_size and not is_ours(path))):
        raise InputError(f"{path} is no earlier {what}, so it is kept. Give {flag} a new name.")


def starts_with(*starts: str) -> Callable[[Path], bool]:
    """A test of a file's start, whatever line ends and byte order mark it was saved with."""

    def test(path: Path) -> bool:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(max(map(len, starts))).startswith(starts)

    return test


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
