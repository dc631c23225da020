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

from har import privacy, process
from har.config.locations import groups
from har.errors import HarError, InputError, Interrupted
from har.process import raising_on_signals


def guarded(command: Callable[[], None]) -> int:
    """Run a command, before torch is imported. Faults of our own keep their traceback."""
    from har import terminal  # here, so that --help does not wait for these
    from har.process import keep_freed_memory

    process.set_torch_variables()
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with process.as_command(), privacy.scope(), terminal.attached():
        return _exit_code_of(command)


def _exit_code_of(command: Callable[[], None]) -> int:
    try:
        with process.explaining_os_errors(), raising_on_signals():
            command()
    except HarError as error:
        return _fail(f"Error: {error}", error, error.exit_code)
    except Interrupted as error:
        return _fail("Stopped.", error, error.exit_code)
    return 0


def _fail(message: str, error: BaseException, exit_code: int) -> int:
    from har import terminal

    text = "\n".join([message, *getattr(error, "__notes__", [])])
    print(terminal.printable(text), file=sys.stderr)
    return exit_code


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
