"""What the importer tells: its decisions, what it left out, and errors that a mapping settles.

Advice must be safe to paste. A value that the data does not show is a placeholder in capitals,
which the mapping refuses, and a setting is limited to the files that it is about.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PurePosixPath

from har.errors import InputError, first_few
from har.importer.rules.mapping import FILE_NAME, matches

SHOWN_TABLES = 30


@dataclass
class Tally:
    first: str = ""  # where it was first seen
    files: dict[str, float] = field(default_factory=dict)  # the amount in each

    def add(self, location: str, amount: float) -> None:
        self.files[location] = self.files.get(location, 0) + amount


class Notes:
    def __init__(self) -> None:
        self._inferred: dict[str, set[str]] = defaultdict(set)
        self._tallies: dict[str, Tally] = defaultdict(Tally)
        self.skipped: dict[str, list[str]] = defaultdict(list)  # files, by the reason
        self.doubts: list[str] = []  # sensors and units that physics speaks against
        self.cautions: list[str] = []  # about the subjects' names
        self.landings: list[str] = []  # for each label table, how much of it lies on signal

    def infer(self, text: str, location: str = "") -> None:
        self._inferred[text].add(location)

    def count(self, what: str, amount: float, location: str, at: int | str | None = None) -> None:
        """Add `amount` to the warning `what`, which has a `{}` for the total.

        `at` is the first line or time that the warning concerns.
        """
        if amount:
            tally = self._tallies[what]
            where = "" if at is None else f", line {at}" if isinstance(at, int) else f", at {at}"
            tally.first = tally.first or location + where
            tally.add(location, amount)

    def skip(self, reason: str, location: str, *, is_expected: bool = False) -> None:
        """Note a file that is passed over. `reason` goes on from "Skipped files"."""
        self.skipped[reason].append(location)
        self.count(f"Skipped files {reason}: {{}}", not is_expected, location)

    def add(self, other: "Notes") -> None:
        for text, places in other._inferred.items():
            self._inferred[text] |= places
        for reason, files in other.skipped.items():
            self.skipped[reason] += files
        for what, theirs in other._tallies.items():
            tally = self._tallies[what]
            tally.first = tally.first or theirs.first
            for location, amount in theirs.files.items():
                tally.add(location, amount)

    @property
    def inferred(self) -> list[str]:
        lines = [
            text if len(places) == 1 else f"{text} ({len(places)} files)"
            for text, places in self._inferred.items()
        ]
        lines += (
            f"Skipped files {reason}: {first_few(files)}"
            for reason, files in self.skipped.items()
            if f"Skipped files {reason}: {{}}" not in self._tallies
        )
        lines += self.landings[:SHOWN_TABLES]
        if (more := len(self.landings) - SHOWN_TABLES) > 0:
            lines.append(f"{more} more label tables; any of which under 90% lands has a warning")
        return lines

    @property
    def counts(self) -> list[str]:
        lines = []
        for what, tally in self._tallies.items():
            total, worst = sum(tally.files.values()), max(tally.files, key=tally.files.__getitem__)
            where = f"In {len(tally.files)} files; first" if len(tally.files) > 1 else "First"
            lines.append(f"{what.replace('{}', _amount(total), 1)}. {where}: {tally.first}")
            if worst != next(iter(tally.files)):
                lines[-1] += f"; most ({_amount(tally.files[worst])}): {worst}"
        return lines

    @property
    def warnings(self) -> list[str]:
        return [*self.doubts, *self.cautions, *self.counts]


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if amount % 1 == 0 else f"{amount:,.1f}"


Names = Collection[PurePosixPath]
Guard = Callable[[], AbstractContextManager[None]]  # in which an audit goes on after a fault

MAX_LISTED_FILES, MAX_TRIED_FOLDERS = 3, 100
USUAL_ANSWERS = {"rate_hz: RATE": "rate_hz: 50", "time_unit: UNIT": "time_unit: ms"}
FOR_THE_STUDY = ("files:", "path:", "label_table:", "rename:", "timezone:", "labels_from:")


class UnsettledError(InputError):
    """A question that one of `settings` answers, for the files at fault.

    `after` follows the advice. `meanwhile` is a setting with which the import can go on to find
    its other questions: by default the first, with a usual value in place of a blank.
    """

    is_apart = False  # whether other files with this question and header may have another answer

    def __init__(
        self, cause: str, *settings: str, files: Names = (), after: str = "", meanwhile: str = ""
    ) -> None:
        super().__init__(cause, *settings)
        self.cause, self.settings, self.files, self.after = cause, settings, files, after
        self.meanwhile = meanwhile or USUAL_ANSWERS.get(settings[0], settings[0])
        self.patterns: Sequence[str] = ()  # of the files that it is about; none if all

    def __str__(self) -> str:
        shown = (under(self.patterns[:MAX_LISTED_FILES], setting) for setting in self.settings)
        return f"{self.cause} {settle(*shown)} {self.after}".strip()

    @property
    def options(self) -> tuple[str, ...]:
        """The settings as they belong in the mapping."""
        return tuple(under(self.patterns, setting) for setting in self.settings)

    def keep_columns(self, in_force: list[str] | dict[str, str] | None) -> None:
        """Have advice about `columns` keep the names that the mapping gives the file already."""
        if in_force:
            kept = [_beside(setting, in_force) for setting in self.settings]
            self.settings = tuple(filter(None, kept)) or self.settings
            self.meanwhile = _beside(self.meanwhile, in_force)

    @property
    def is_abridged(self) -> bool:
        return len(self.patterns) > MAX_LISTED_FILES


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


def _beside(setting: str, columns: list[str] | dict[str, str]) -> str:
    """`setting`, with `columns` kept in its own. Empty if their list has no such column."""
    before, found, after = setting.partition("columns: {")
    if not found:
        return setting
    if isinstance(columns, dict):
        kept = "".join(f"{quoted(old)}: {quoted(new)}, " for old, new in columns.items())
        return f"{before}{found}{kept}{after}"
    for at, name in enumerate(columns):
        if change := re.match(rf"{re.escape(quoted(name))}: (\w+)\}}", after):
            listed = ", ".join(map(quoted, [*columns[:at], change[1], *columns[at + 1 :]]))
            return f"{before}columns: [{listed}]{after[change.end() :]}"
    return ""


def for_file(name: PurePosixPath, setting: str) -> str:
    return f"files: {{{quoted(name)}: {{{setting}}}}}"


def under(patterns: Sequence[str], setting: str) -> str:
    """`setting`, for only the files that fit `patterns`, if there are any."""
    if not patterns or setting.startswith(FOR_THE_STUDY):
        return setting
    setting = setting.replace("\n", ", ")
    return f"files: {{{', '.join(f'{quoted(p)}: {{{setting}}}' for p in patterns)}}}"


def patterns_for(files: Names, among: Names) -> list[str]:
    """A few patterns that fit `files`, and leave the study's others alone. None if it has none."""
    if not (others := set(among) - set(files)):
        return []

    def shared(own: Names) -> list[str]:
        fitting = (p for p in _shared_patterns(own) if not any(matches(o, p) for o in others))
        return list(islice(fitting, 1))

    by_folder = defaultdict(list)
    for name in sorted(files):
        by_folder[name.parts[0]].append(name)
    if len(by_folder) > MAX_TRIED_FOLDERS:
        return shared(files) or list(map(str, sorted(files)))
    return shared(files) or [p for own in by_folder.values() for p in shared(own) or map(str, own)]


def _shared_patterns(files: Names) -> Iterator[str]:
    for texts in ([name.name for name in files], list(map(str, files))):
        if len(set(texts)) == 1:
            yield texts[0]
            continue
        start = _shared_start(texts)
        end = _shared_start([text[len(start) :][::-1] for text in texts])[::-1]
        yield f"{start}*{end}"
    first, *others = (f"/{name}" for name in sorted(files))
    for word in re.findall(r"(?=([\W_][^\W_]+[\W_]))", first):  # such as a person's code
        if all(word in other for other in others):
            yield f"{word[1:]}*" if word[0] == "/" else f"*{word}*"


def _shared_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    differing = (at for at, (a, b) in enumerate(zip(first, last, strict=False)) if a != b)
    return first[: next(differing, len(first))]
