"""Tables of start, end and label, laid over the takes that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import cells, clocks, names, paths
from har.datasets.importer.mapping import put, settle
from har.datasets.importer.notes import Notes
from har.datasets.importer.rows import RowReader, Rows, joined, taken
from har.datasets.importer.takes import Spans, Take
from har.errors import InputError

SAME_START_S = 0.5
_ABOUT_LABELS = names.whole("labels?|annotations?|intervals|activities")


@dataclass(frozen=True)
class LabelTable:
    reader: RowReader
    rows: Rows  # "line", "start", "end", "label", and perhaps "subject" and "take"

    @property
    def location(self) -> str:
        return self.reader.table.location

    @property
    def path(self) -> paths.Parts:
        """That of the takes which it labels starts so."""
        name = self.reader.table.name
        stem = _ABOUT_LABELS.sub("", name.stem).strip(paths.SEPARATORS)
        return paths.take_path(name.parent / stem)


def read_label_table(reader: RowReader) -> LabelTable:
    roles, parts = reader.layout.roles, []
    texts = {role: roles[role] for role in ("label", "subject", "take") if role in roles}
    bounds = {role: roles[role] for role in ("start", "end")}
    used = [*texts.values(), *bounds.values(), *([roles["date"]] if "date" in roles else [])]
    for block in reader.table.blocks(reader.layout.wanted(used)):
        rows: Rows = {"line": block.lines}
        rows |= {role: reader.times(block, c, reader.decimal(c)) for role, c in bounds.items()}
        rows |= {role: reader.coded(block.cells[c], role) for role, c in texts.items()}
        rows = taken(rows, (rows["label"] != 0) | block.ragged)
        is_bad = ~(np.isfinite(rows["end"]) & (rows["start"] <= rows["end"]))
        if is_bad.any():
            raise InputError(
                f"{reader.table.location}, line {rows['line'][is_bad][0]}: expected a start, an "
                "end that is not before it, and a label. Mend the line."
            )
        parts.append(rows)
    empty: Rows = {key: np.zeros(0, np.int16) for key in ("line", *bounds, *texts)}
    return LabelTable(reader, joined([empty, *parts]))


def lay_over(table: LabelTable, takes: Sequence[Take], notes: Notes) -> None:
    is_used = np.zeros(len(table.rows["line"]), bool)
    take_of_line: dict[int, Take] = {}
    for take in _in_scope(table, takes):
        own = np.flatnonzero(_rows_of(table, take))
        if not len(own):
            continue
        if any(track.has_restarts for track in take.tracks):
            raise InputError(
                f"{take.location}: its clock restarts, so the times in {table.location} could mean "
                "either take. Put each take in a file of its own."
            )
        start, end, how = _on_its_clock(table, take, taken(table.rows, own))
        inside = (end > take.start_s) & (start < take.end_s)
        for line in table.rows["line"][own[inside]].tolist():
            other = take_of_line.setdefault(line, take)
            is_shared = take.start_s > clocks.EPOCH_S[0] and how == "on the recording's clock"
            if other is not take and not (is_shared and other.subject == take.subject):
                raise InputError(
                    f"{table.location}, line {line}, fits both {other.name} and {take.name}. Give "
                    "the table a column `subject` or `file`, or give each recording its own."
                )
        is_used[own[inside]] = True
        if inside.any():
            _add_spans(table, take, own[inside], start[inside], end[inside])
            notes.infer(f"Label: a table of intervals, {how}", table.location)
    if len(is_used) and not is_used.any():
        rows, take = table.rows, takes[0]
        raise InputError(
            f"{table.location} labels no recording: it runs from {_shown(rows['start'].min())} to "
            f"{_shown(rows['end'].max())}, and {take.name} from {_shown(take.start_s)} to "
            f"{_shown(take.end_s)}. Check its subjects and files. If the clocks or time zones "
            f"differ, {put('label_offset_s: SECONDS')}"
        )
    for line in table.rows["line"][~is_used].tolist():
        notes.count("Labelled intervals outside every recording: {}", 1, table.location, line)


def _in_scope(table: LabelTable, takes: Sequence[Take]) -> list[Take]:
    """Those that it is named after, or else all in its folder."""
    folder = paths.take_path(table.reader.table.name.parent)
    for wanted in (table.path, folder, table.path[-1:]):
        keys = tuple(map(names.key, wanted))
        if found := [t for t in takes if tuple(map(names.key, t.path[: len(keys)])) == keys]:
            return found
    is_named = [
        t for t in takes if table.path and names.key(table.path[-1]) in map(names.key, t.path)
    ]
    return is_named or list(takes)


def _rows_of(table: LabelTable, take: Take) -> NDArray[np.bool_]:
    def names_the_take(text: str) -> bool:
        path = tuple(map(names.key, paths.take_path(PurePosixPath(text.replace("\\", "/")))))
        own = tuple(map(names.key, take.path))
        return bool(path) and (path == own[-len(path) :] or names.key(text) == names.key(take.part))

    def names_the_subject(text: str) -> bool:
        number = names.key("".join(filter(str.isdigit, take.subject)))
        return names.key(text) in (names.key(take.subject), number or None)

    is_own = np.ones(len(table.rows["line"]), bool)
    for role, fits in (("subject", names_the_subject), ("take", names_the_take)):
        if role in table.rows and (role == "take" or take.subject):
            codes = [code for code in set(table.rows[role]) if fits(table.reader.texts[code])]
            is_own &= np.isin(table.rows[role], codes)
    return is_own


def _on_its_clock(
    table: LabelTable, take: Take, rows: Rows
) -> tuple[cells.Floats, cells.Floats, str]:
    """Of the ways to read the table's times, the one that lands on the recording."""
    layout, rules = table.reader.layout, take.tracks[0].rules
    own_rules = table.reader.rules
    offset_s = rules.label_offset_s or own_rules.label_offset_s
    column = layout.roles["start"]
    stated = names.unit_of("time", layout.columns[column].unit)
    units = ["s"] if layout.holds_moments(column) else [stated] if stated else None
    origins = {"on the recording's clock": 0.0, "from the first sample": take.start_s}
    if take.start_s > clocks.EPOCH_S[0] and layout.holds_moments(column):
        origins["as times of day"] = take.start_s // cells.DAY_S * cells.DAY_S
    if clock := rules.label_clock or own_rules.label_clock:
        is_first = clock == "first_sample"
        origins = {h: at for h, at in origins.items() if ("first" in h) == is_first}
    elif abs(take.start_s) < SAME_START_S:
        del origins["from the first sample"]
    if units is None:
        is_epoch = rows["start"].min() > clocks.EPOCH_S[0]
        units = (
            list(clocks.UNITS) if is_epoch else list(dict.fromkeys(["s", take.tracks[0].time_unit]))
        )

    readings = []
    for unit in units:
        factor = names.factor_of("time", unit) or 1
        for how, origin in origins.items():
            start, end = (rows[bound] * factor + origin + offset_s for bound in ("start", "end"))
            inside = end.clip(take.start_s, take.end_s) - start.clip(take.start_s, take.end_s)
            # The share of intervals that land counts too: in too long a unit, one covers it all.
            share = inside.sum() / max((end - start)[inside > 0].sum(), 1e-9)
            readings.append((float(inside.sum() * share * (inside > 0).mean()), start, end, how))
    readings.sort(key=lambda reading: -reading[0])
    if len(readings) > 1 and readings[1][0] > readings[0][0] / 2:
        raise InputError(
            f"{table.location}: its times may be those of {take.name}, which starts at "
            f"{take.start_s:g} s, or count from its first sample. "
            f"{settle('label_clock: recording', 'label_clock: first_sample')}"
        )
    return readings[0][1:]


def _add_spans(
    table: LabelTable, take: Take, rows: NDArray[np.int64], start: cells.Floats, end: cells.Floats
) -> None:
    order = np.argsort(start, kind="stable")
    rows, start, end = rows[order], start[order], end[order]
    labels = [table.reader.texts[code] for code in table.rows["label"][rows]]
    if take.spans is not None:
        raise InputError(f"{take.location} is labelled by two tables. Join them into one.")
    longest = 0  # the interval that has reached furthest so far
    for index in range(1, len(rows)):
        is_other = names.key(labels[index]) != names.key(labels[longest])
        if is_other and min(end[longest], end[index]) - start[index] > SAME_START_S:
            first, second = sorted(table.rows["line"][rows[[longest, index]]])
            raise InputError(
                f"{table.location}: lines {first} and {second} give one moment two labels. "
                "End the first where the second starts."
            )
        longest = index if end[index] > end[longest] else longest
    take.spans = Spans(start, end, labels)


def _shown(time_s: float) -> str:
    if not clocks.EPOCH_S[0] < time_s < clocks.EPOCH_S[1]:
        return f"{time_s:g}"
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}"
