"""Writes that a kill cannot leave half done, and the version stamp on what we store."""

import csv
import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from har import privacy
from har.errors import InputError

SCRATCH_PREFIX = ".har-scratch-"
# Windows neither replaces, renames nor deletes a file that is open, nor opens one meanwhile.
OPEN_FILES_ARE_LOCKED = os.name == "nt"
PATIENCE_S = 10.0

Result = TypeVar("Result")


def when_unlocked(action: Callable[[], Result]) -> Result:
    """Do something to a file, waiting on Windows until no thread or virus scanner has it open."""
    deadline, pause_s = time.monotonic() + PATIENCE_S, 0.002
    while True:
        try:
            return action()
        except PermissionError:
            if not OPEN_FILES_ARE_LOCKED or time.monotonic() > deadline:
                raise
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.1)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, file or folder, that becomes `path` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{SCRATCH_PREFIX}{os.getpid()}-{path.name}")
    try:
        yield scratch
        # A folder's default ACL overrides the umask. A hard link's mode is its original's too.
        if (bits := privacy.closed_bits()) and (scratch.is_dir() or scratch.stat().st_nlink == 1):
            with suppress(PermissionError):  # a file system without modes
                privacy.close(scratch, bits)
        if scratch.is_dir():
            remove(path)
        when_unlocked(lambda: scratch.replace(path))
    except OSError as error:
        if error.strerror and str(error.filename or scratch).startswith(str(scratch)):
            error.filename = str(path)  # a failed write names no file, or only the scratch
        raise
    finally:
        remove(scratch)


def remove_scratch(folder: Path) -> None:
    """Delete what a killed command was writing. No other command may be at work in `folder`."""
    for path in list(folder.rglob(f"{SCRATCH_PREFIX}*")):
        remove(path)


def remove(path: Path) -> None:
    if path.is_dir():
        when_unlocked(lambda: shutil.rmtree(path))
    else:
        when_unlocked(lambda: path.unlink(missing_ok=True))


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Hard-link a file to save space, or else copy it. Safe, as we never edit files in place."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read one of our own files. Each has a `format` number."""
    try:
        content: dict[str, Any] = json.loads(
            when_unlocked(lambda: path.read_text(encoding="utf-8"))
        )
        is_newer = content["format"] > newest_format
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by har. Restore it, or use another folder."
        ) from error
    if is_newer:
        raise InputError(
            f"{path} has format {content['format']}, and this version of har reads up to "
            f"{newest_format}. Upgrade har."
        )
    return content


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    table = [{_as_cell(key): _as_cell(value) for key, value in row.items()} for row in rows]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in table for key in row)))
        writer.writeheader()
        writer.writerows(table)


def _as_cell(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
