"""Errors that a line in the mapping file settles.

Advice must be safe to paste. A value that the data does not show is a placeholder in capitals,
which the mapping refuses, and a setting is limited to the files that it is about.
"""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import PurePosixPath

from har.datasets.importer.mapping import FILE_NAME, matches
from har.errors import InputError

Names = Collection[PurePosixPath]

MAX_LISTED_FILES = 3


class UnsettledError(InputError):
    """An error that one of `settings` settles, for the file at fault and those like it."""

    def __init__(self, cause: str, *settings: str, files: Names = ()) -> None:
        super().__init__(f"{cause} {settle(*settings)}")
        self.cause, self.settings, self.files = cause, settings, files

    def limit_to(self, files: Names, among: Names) -> None:
        self.args = (f"{self.cause} {settle(*(only_for(s, files, among) for s in self.settings))}",)


class ImplausibleError(UnsettledError):
    """An error about values that no human body produces in their unit."""


def settle(*settings: str) -> str:
    return "P" + put(*settings)[1:]


def put(*settings: str) -> str:
    return f"put {' or '.join(map(_shown, settings))} in {FILE_NAME}, beside the data."


def _shown(setting: str) -> str:
    return " and ".join(f"`{line}`" for line in setting.split("\n"))


def quoted(text: object) -> str:
    """A column's or file's name as a YAML key."""
    plain = re.fullmatch(r"[^\W\d]\w*", str(text))
    return str(text) if plain else json.dumps(str(text), ensure_ascii=False)


def renaming(column: str, role: str) -> str:
    return f"columns: {{{quoted(column)}: {role}}}"


def for_file(name: PurePosixPath, setting: str) -> str:
    return f"files: {{{quoted(name)}: {{{setting}}}}}"


def only_for(setting: str, files: Names, among: Names) -> str:
    """`setting`, under a pattern that leaves the study's other files alone."""
    others = set(among) - set(files)
    if not others or setting.startswith("files:"):
        return setting
    setting = setting.replace("\n", ", ")
    fitting = (p for p in _shared_patterns(files) if not any(matches(o, p) for o in others))
    patterns = [next(fitting, "")]
    if not patterns[0]:
        patterns = list(map(str, sorted(files)))[:MAX_LISTED_FILES]
    return f"files: {{{', '.join(f'{quoted(p)}: {{{setting}}}' for p in patterns)}}}"


def _shared_patterns(files: Names) -> Iterator[str]:
    for texts in ([name.name for name in files], list(map(str, files))):
        if len(set(texts)) == 1:
            yield texts[0]
            continue
        start = _shared_start(texts)
        end = _shared_start([text[len(start) :][::-1] for text in texts])[::-1]
        yield f"{start}*{end}"


def _shared_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    differing = (at for at, (a, b) in enumerate(zip(first, last, strict=False)) if a != b)
    return first[: next(differing, len(first))]
