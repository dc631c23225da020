"""A diary or a table of annotations, read into rows of start, end and label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.columns.rows import RowReader, Rows, joined, taken
from har.importer.files import elan, label_files
from har.importer.files.tables import Block
from har.importer.labels import marked_tables
from har.importer.rules import cells, names
from har.importer.rules.notes import UnsettledError
from har.importer.time import dates
from har.importer.tracks import paths

UNKNOWN = "unknown"  # what `predict` writes where it is unsure
BOUNDS = ("start", "end")
_SPELLED = re.compile(r"(?i)(?:\s*\d+(?:[.,]\d+)? ?[hms][a-z]*)+\s*")
DUMMY_DATES_S = -2.2e9  # spreadsheets and Python put a time of day on a date near 1900-01-01


@dataclass(frozen=True)
class LabelTable:
    """The rows of a diary or table of annotations, with the reader that they came from.

    The rows have "line", "label", perhaps "subject" and "take", and for "start" and "end" also
    "_zone" (NaN if none is stated) and "_is_short". A table with no ends has "duration", or NaN.
    """

    reader: RowReader
    rows: Rows

    @property
    def location(self) -> str:
        return self.reader.table.location

    @property
    def path(self) -> paths.Parts:
        """The table's path without words like "labels". Its takes' paths start with this."""
        name = self.reader.table.name
        return paths.take_path(name.parent / label_files.owner_of(name))

    @property
    def has_moments(self) -> bool:
        return self.reader.layout.holds_moments(self.reader.layout.roles["start"])

    @property
    def has_dates(self) -> bool:
        """Whether its starts have dates, other than the 1970-01-01 of a clock that was not set."""
        layout = self.reader.layout
        columns = (layout.roles[role] for role in ("start", "date") if role in layout.roles)
        is_written = any(dates.has_date(cell) for c in columns for cell in layout.sample(c))
        return is_written and bool(self.rows["start"].max() > dates.DAY_S)

    def origin_s(self) -> float:
        """The time in the recording at which the annotation tool's own time is 0."""
        layout, is_a_tools = self.reader.layout, "annotations" in self.reader.table.facts
        facts = {
            name: layout.sample(column)[0]
            for column, name in enumerate(layout.header)
            if name in (elan.ORIGIN, elan.POSSIBLE_ORIGINS) and is_a_tools
        }
        if elan.POSSIBLE_ORIGINS in facts:
            raise UnsettledError(
                f"{self.location}: ELAN starts {facts[elan.POSSIBLE_ORIGINS]}, and the file does "
                "not say where it starts in the sensor's recording. Give the seconds into that at "
                "which ELAN's time is 0.",
                "label_offset_s: SECONDS",
                files=[self.reader.table.name],
            )
        return float(facts.get(elan.ORIGIN, 0)) / 1000

    @property
    def has_ends(self) -> bool:
        return bool({"end", "duration"} & set(self.reader.layout.roles))

    def with_names_as_subjects(self, subjects: set[str]) -> "LabelTable":
        """The table with its column `name` as the subject, if that holds any of `subjects`."""
        written = [text or "" for text in self.rows.get("name", ())]
        if "subject" in self.rows or not subjects & set(map(spelling_key, set(written))):
            return self
        codes = np.array([self.reader.code_of(text, "subject") for text in written])
        return LabelTable(self.reader, self.rows | {"subject": codes})

    def unit_of(self, role: str) -> str:
        """The unit of the column with this role, as the header spells it."""
        layout = self.reader.layout
        return layout.columns[layout.roles[role]].unit

    def text_of(self, code: int) -> str:
        """The label, or nothing where a corrected prediction still says `unknown`."""
        text, layout = self.reader.texts[code], self.reader.layout
        header = set(map(names.squashed, layout.header))
        if "confidence" not in layout.roles and not {"start_s", "end_s"} <= header:
            return text
        # `predict` puts an apostrophe before a label that a spreadsheet would run as a formula.
        text = text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text
        return "" if spelling_key(text) == UNKNOWN else text


def read_label_table(reader: RowReader) -> LabelTable:
    roles = reader.layout.roles
    if "label" not in roles and not reader.rules.label:
        raise UnsettledError(
            f"{reader.table.location} has starts and ends, but no column of labels. Name that "
            "column, or give the one label of all its rows.",
            "columns: {ITS_NAME: label}",
            "label: NAME",
            files=[reader.table.name],
        )
    known = (*BOUNDS, "duration", "date", "end_date", "label", "subject", "take", "name")
    marking = marked_tables.find_columns(reader)
    wanted = reader.layout.wanted([*(roles[role] for role in known if role in roles), *marking])
    parts = [_read_block(reader, block, marking) for block in reader.table.blocks(wanted)]
    if not parts:
        return LabelTable(reader, {"line": np.zeros(0, np.int64)})
    rows = joined(parts)
    return LabelTable(reader, marked_tables.as_moments(reader, rows) if marking else rows)


def _read_block(reader: RowReader, block: Block, marking: Sequence[int]) -> Rows:
    roles, nothing = reader.layout.roles, np.full(len(block.lines), np.nan)
    rows: Rows = {"line": block.lines}
    for role in ("label", "subject", "take"):
        if role in roles:
            rows[role] = reader.coded(block.cells[roles[role]], role)
    texts = dict(zip(("mark", "marked"), marking, strict=False))
    if "name" in roles:  # perhaps the person's, perhaps the row's
        texts["name"] = roles["name"]
    for key, column in texts.items():
        rows[key] = np.array(cells.as_text(block.cells[column]).to_pylist(), object)
    for role in (*BOUNDS, "duration"):
        found = dates.ParsedTimes(nothing)
        if role in roles and (role != "duration" or "end" not in roles):
            date_role = "end_date" if role == "end" and "end_date" in roles else "date"
            date_role = "" if role == "duration" else date_role
            found = reader.times(block, roles[role], reader.decimal(roles[role]), date_role)
            if role == "duration" and spells_durations(reader):
                found = dates.ParsedTimes(_spelled_seconds(block.cells[roles[role]]))
        is_dummy = (found.seconds < DUMMY_DATES_S) & ~np.isinf(found.seconds)
        rows[role] = np.mod(found.seconds, dates.DAY_S, out=found.seconds.copy(), where=is_dummy)
        rows[f"{role}_zone"] = nothing if found.offsets_s is None else found.offsets_s
        rows[f"{role}_is_short"] = np.isnan(nothing) & (
            found.is_short is not None and found.is_short
        )
    has_start = ~np.isnan(rows["start"])
    if "label" not in roles:
        rows["label"] = has_start * np.int16(reader.code_of(reader.rules.label or "", "label"))
    # In a table of moments, a row with no label ends the one before.
    is_needed = has_start & (not {"end", "duration"} & set(roles))
    rows = taken(rows, (rows["label"] != 0) | block.ragged | is_needed)
    is_bad = ~np.isfinite(rows["start"])
    if ending := next((role for role in ("end", "duration") if role in roles), None):
        is_bad |= ~np.isfinite(rows[ending])
    if is_bad.any():
        raise bad_row(reader.table.location, int(rows["line"][is_bad][0]))
    return rows


def spells_durations(reader: RowReader) -> bool:
    """Whether a table's durations have their units in the cells, as "10 min" and "1 h 5 min"."""
    return any(map(_SPELLED.fullmatch, reader.layout.sample(reader.layout.roles["duration"])))


def _spelled_seconds(column: pa.Array) -> cells.Floats:
    written = (text or "" for text in cells.as_text(column).to_pylist())
    # pandas would drop a decimal comma, take a bare number for nanoseconds, and knows no "mins".
    texts = (text.lower().replace(",", ".") if _SPELLED.fullmatch(text) else "" for text in written)
    singular = [re.sub(r"(?<=min|sec)s|(?<=hr)s", "", text) for text in texts]
    return pd.to_timedelta(singular, errors="coerce").total_seconds().to_numpy()


def bad_row(location: str, line: int) -> InputError:
    return InputError(
        f"{location}, line {line}: expected a start, an end that is not before it, and a label. "
        "Write times as seconds, as 13:20, as 1:20 pm or as 2024-03-20 13:20. Mend the line."
    )
