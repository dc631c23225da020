"""Stand-ins for the answers to an import's questions, with which it finds those behind them."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import PurePosixPath

from har.errors import InputError
from har.importer.columns.statements import rate_in
from har.importer.files.tables import Table
from har.importer.rules import cells, file_names
from har.importer.rules.mapping import Rules, parse_mapping
from har.importer.rules.notes import UnsettledError
from har.importer.tracks import paths


def next_guesses(
    unread: Mapping[PurePosixPath, InputError], so_far: Mapping[PurePosixPath, Rules]
) -> dict[PurePosixPath, Rules]:
    """Rules that stand in for the answer, for each file that a question left unread."""
    guesses = {}
    first: dict[object, str] = {}  # one guess for each question, as it gets one answer
    for name, fault in unread.items():
        if not isinstance(fault, UnsettledError):
            continue
        if guess := _guess(first.setdefault(fault.settings, fault.meanwhile)):
            earlier = so_far.get(name, Rules())
            given = {key: getattr(guess, key) for key in guess.model_fields_set}
            if isinstance(earlier.columns, dict) and isinstance(guess.columns, dict):
                given["columns"] = earlier.columns | guess.columns
            elif earlier.columns and guess.columns:  # a list cannot be amended
                continue
            if any(getattr(earlier, key) != value for key, value in given.items()):
                guesses[name] = earlier.model_copy(update=given)
    return guesses


@lru_cache(64)
def _guess(setting: str) -> Rules | None:
    try:
        return parse_mapping(setting, "A guess")
    except InputError:  # it has a blank
        return None


def look_of(table: Table) -> object:
    """What is equal for files that share their header, and so the answer to a question."""
    above, width = [], 0  # the rows above the first of numbers, and its width
    for row in filter(any, table.head):
        if sum(map(cells.is_number, row)) > 2:
            width = len(row)
            break
        above.append(row)
    has_rate = bool(rate_in("\n".join("|".join(row)[:500] for row in above)))
    has_rate = has_rate or bool(file_names.rate_hz(table.name))
    return width, tuple(above[-1]) if above else (), paths.sensor_of(table.name), has_rate
