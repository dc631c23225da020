"""A diary or a table of annotations, read into rows of start, end and label."""

from dataclasses import dataclass

import numpy as np

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.columns.layout import ABOUT_LABELS
from har.importer.columns.rows import RowReader, Rows, joined, taken
from har.importer.files.tables import Block
from har.importer.rules import cells, names
from har.importer.rules.notes import UnsettledError
from har.importer.time import dates
from har.importer.tracks import paths

UNKNOWN = "unknown"  # what `predict` writes where it is unsure
BOUNDS = ("start", "end")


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
        stem = ABOUT_LABELS.sub("", name.stem).strip(paths.SEPARATORS)
        return paths.take_path(name.parent / stem)

    @property
    def has_moments(self) -> bool:
        return self.reader.layout.holds_moments(self.reader.layout.roles["start"])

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
    wanted = reader.layout.wanted([roles[role] for role in known if role in roles])
    parts = [_read_block(reader, block) for block in reader.table.blocks(wanted)]
    return LabelTable(reader, joined(parts) if parts else {"line": np.zeros(0, np.int64)})


def _read_block(reader: RowReader, block: Block) -> Rows:
    roles, nothing = reader.layout.roles, np.full(len(block.lines), np.nan)
    rows: Rows = {"line": block.lines}
    for role in ("label", "subject", "take"):
        if role in roles:
            rows[role] = reader.coded(block.cells[roles[role]], role)
    if "name" in roles:  # perhaps the person's, perhaps the row's
        rows["name"] = np.array(cells.as_text(block.cells[roles["name"]]).to_pylist(), object)
    for role in (*BOUNDS, "duration"):
        found = dates.ParsedTimes(nothing)
        if role in roles and (role != "duration" or "end" not in roles):
            date_role = "end_date" if role == "end" and "end_date" in roles else "date"
            date_role = "" if role == "duration" else date_role
            found = reader.times(block, roles[role], reader.decimal(roles[role]), date_role)
        rows[role] = found.seconds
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


def bad_row(location: str, line: int) -> InputError:
    return InputError(
        f"{location}, line {line}: expected a start, an end that is not before it, and a label. "
        "Write times as seconds, as 13:20, as 1:20 pm or as 2024-03-20 13:20. Mend the line."
    )
