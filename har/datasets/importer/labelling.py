"""Label tables, laid over the takes that they belong to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.datasets.importer import label_times, local_time, names, paths
from har.datasets.importer.advice import UnsettledError, for_file, put, renaming
from har.datasets.importer.cells import Floats
from har.datasets.importer.label_tables import LabelTable
from har.datasets.importer.label_times import SAME_START_S, Placement, Placer
from har.datasets.importer.notes import Notes
from har.datasets.importer.rows import Rows, taken
from har.datasets.importer.takes import Spans, Take
from har.errors import InputError

LITTLE, MOST = 0.5, 0.9  # of a table's time, on signal
NEXT_TO_NOTHING = 0.01  # of the signal, labelled

Indices = NDArray[np.int64]


class Labeller:
    """`is_strict` stops where little of a table lands on signal."""

    def __init__(self, takes: Sequence[Take], notes: Notes, *, is_strict: bool) -> None:
        self._takes, self._notes, self._is_strict = takes, notes, is_strict
        self._starting: dict[paths.Parts, list[Take]] = defaultdict(list)
        self._holding: dict[str, list[Take]] = defaultdict(list)
        for take in takes:
            keys = _keys(take.path)
            for length in range(len(keys) + 1):
                self._starting[keys[:length]].append(take)
            for key in set(keys):
                self._holding[key].append(take)

    def lay_over(self, table: LabelTable) -> None:
        lines = table.rows["line"]
        if not len(lines):
            return
        scope, is_used = self._in_scope(table), np.zeros(len(lines), bool)
        landed_s = written_s = signal_s = 0.0
        placed = None
        for which, takes in _rows_by_takes(table, scope):
            rows = taken(table.rows, which)
            placer = Placer(table, rows, takes)
            placement = placer.best()
            if placed is None or not landed_s:
                placed = placer, placement, takes[0]
            is_label = rows["label"] != 0
            landed_s += placer.landed(placement)[is_label].sum()
            written_s += (placement.end - placement.start)[is_label].sum()
            signal_s += placer.coverage(placement.frame).total_s
            if (is_used[which] & (own := self._label(table, rows, placement, takes))).any():
                raise _fits_both(table, int(rows["line"][own][0]), takes[0], scope)
            is_used[which] |= own
        if placed is None:
            raise _names_nobody(table, scope[0])
        self._check(table, *placed, landed_s, written_s, signal_s)
        if len(unused := lines[~is_used & (table.rows["label"] != 0)]):
            what = "Labelled intervals outside every recording: {}"
            self._notes.count(what, len(unused), table.location, int(unused[0]))

    def _in_scope(self, table: LabelTable) -> Sequence[Take]:
        """The takes that it is named after, or else all in its folder."""
        folder, own = paths.take_path(table.reader.table.name.parent), _keys(table.path)
        for wanted in (own, _keys(folder), own[-1:]):
            if wanted in self._starting:
                return self._starting[wanted]
        return self._holding.get(own[-1]) or self._takes

    def _label(
        self, table: LabelTable, rows: Rows, placement: Placement, takes: Sequence[Take]
    ) -> NDArray[np.bool_]:
        """Gives each take its spans, and returns which rows were used."""
        order = np.argsort(placement.start, kind="stable")
        starts, reach = placement.start[order], np.maximum.accumulate(placement.end[order])
        owners = np.full(len(order), -1)
        for index, take in enumerate(takes):
            bounds = np.array([take.start_s, take.end_s])
            first, last = label_times.from_clock(take, placement.frame, bounds)
            slack = 3600 * bool(take.local and take.local.changes_s)
            near = np.sort(
                order[reach.searchsorted(first - slack) : starts.searchsorted(last + slack)]
            )
            start, end = label_times.to_clock(
                take, placement.frame, placement.start[near], placement.end[near]
            )
            inside = (end > take.start_s) & (start < take.end_s) & (end > start)
            own = near[inside]
            for other in (takes[i] for i in np.unique(owners[own]) if i >= 0):
                is_dated = placement.frame != "first_sample" and take.is_dated
                if not is_dated or other.subject != take.subject:
                    raise _fits_both(
                        table, int(rows["line"][own[owners[own] >= 0][0]]), take, [other]
                    )
            owners[own] = index
            if len(own):
                self._add_spans(table, take, taken(rows, own), start[inside], end[inside])
        return owners >= 0

    def _add_spans(
        self, table: LabelTable, take: Take, rows: Rows, start: Floats, end: Floats
    ) -> None:
        if any(track.has_restarts for track in take.tracks):
            raise InputError(
                f"{take.location}: its clock restarts, so the times in {table.location} could mean "
                "either take. Put each take in a file of its own."
            )
        if take.spans is not None:
            raise InputError(
                f"{take.location} is labelled by two tables, {take.spans.location} and "
                f"{table.location}. Join them into one. Or {put('label_table: NAME')}"
            )
        order = np.argsort(start, kind="stable")
        codes, index = np.unique(rows["label"][order], return_inverse=True)
        texts, start, end = list(map(table.text_of, codes)), start[order], end[order]
        kinds = np.unique(list(map(names.key, texts)), return_inverse=True)[1][index]
        reach = np.maximum.accumulate(end)
        longest = np.maximum.accumulate(np.where(end == reach, np.arange(len(end)), 0))[:-1]
        overlap = np.minimum(reach[:-1], end[1:]) - start[1:]
        for at in np.flatnonzero((kinds[1:] != kinds[longest]) & (overlap > SAME_START_S))[:1]:
            first, second = sorted(rows["line"][order[[longest[at], at + 1]]])
            raise InputError(
                f"{table.location}: lines {first} and {second} give one moment two labels. "
                "End the first where the second starts."
            )
        if take.label:
            what = "Recordings that keep the one label of their path or mapping, not a table's: {}"
            self._notes.count(what, 1, take.location)
        elif dropped_s := take.seconds_labelled_in_columns():
            what = "Seconds of labels in a column that are dropped, as a label table is used: {}"
            self._notes.count(what, round(dropped_s, 1), f"{take.location}, for {table.location}")
        take.spans = Spans(start, end, index, texts, table.location)

    def _check(
        self,
        table: LabelTable,
        placer: Placer,
        placement: Placement,
        take: Take,
        landed_s: float,
        written_s: float,
        signal_s: float,
    ) -> None:
        share, notes = landed_s / max(written_s, 1e-9), self._notes
        amount = f"{share:.0%} of its {_duration(written_s)} lands on signal"
        is_little = share < LITTLE and landed_s < LITTLE * signal_s
        if not landed_s or (is_little and self._is_strict and not placer.clock):
            cause = f": only {amount}." if landed_s else " labels no recording:"
            raise _does_not_land(table, placer, placement, take, cause, is_partial=bool(landed_s))
        notes.infer(f"Label: a table, read {placement.how}", table.location)
        notes.landings.append(
            f"{table.location}: {amount}, and labels {landed_s / signal_s:.0%} of it"
        )
        if share < MOST:
            what = "Label tables of which under 90% lands on signal: {}"
            notes.count(what, 1, f"{table.location} ({amount})")
        if landed_s < NEXT_TO_NOTHING * signal_s:
            what = "Label tables that cover under 1% of their recordings (check their unit): {}"
            notes.count(what, 1, f"{table.location} ({_duration(landed_s)})")
        is_set = table.reader.rules.label_offset_s or placer.offset_s
        if placement.frame == "local" and take.local and take.local.is_assumed and not is_set:
            what = (
                "Label tables in local time that are read as UTC, like their recordings' stamps "
                "(set `timezone` to where they were made): {}"
            )
            notes.count(what, 1, table.location)


def _keys(parts: Sequence[str]) -> paths.Parts:
    return tuple(map(names.key, parts))


def _rows_by_takes(
    table: LabelTable, scope: Sequence[Take]
) -> Iterator[tuple[Indices, list[Take]]]:
    """The table's rows, grouped by the takes that their subject and file name."""
    rows, texts = table.rows, table.reader.texts
    roles = [role for role in ("subject", "take") if role in rows]
    if not roles:
        yield np.arange(len(rows["line"])), list(scope)
        return
    by_name: dict[tuple[str, object], list[Take]] = defaultdict(list)
    for take in scope:
        number, path = names.key("".join(filter(str.isdigit, take.subject))), _keys(take.path)
        for name in {names.key(take.subject), number or names.key(take.subject)}:
            by_name["subject", name].append(take)
        for ending in {*(path[at:] for at in range(len(path))), (names.key(take.part),)}:
            by_name["take", ending].append(take)

    def named(role: str, text: str) -> list[Take]:
        if role == "subject":
            return by_name["subject", names.key(text) or None] + by_name["subject", ""]
        # `predict` names a recording by its path, and an annotation tool by its file.
        path = _keys(paths.take_path(PurePosixPath(text.replace("\\", "/"))))
        return (by_name["take", path] or by_name["take", (names.key(text),)]) if text else []

    groups: dict[tuple[Take, ...], list[Indices]] = defaultdict(list)
    for which in pd.DataFrame({r: rows[r] for r in roles}).groupby(roles).indices.values():
        first, *others = sorted((named(r, texts[rows[r][which[0]]]) for r in roles), key=len)
        takes = tuple(take for take in first if all(take in other for other in others))
        groups[takes].append(np.asarray(which))
    for takes, parts in groups.items():
        if takes:
            yield np.sort(np.concatenate(parts)), list(takes)


def _fits_both(table: LabelTable, line: int, take: Take, others: Sequence[Take]) -> InputError:
    other = next((other for other in others if other is not take), take)
    return InputError(
        f"{table.location}, line {line}, fits both {other.name} and {take.name}. Give the table a "
        "column `subject` or `file`, or give each recording its own."
    )


def _names_nobody(table: LabelTable, take: Take) -> InputError:
    reader = table.reader
    role = "take" if "take" in table.rows else "subject"
    title = reader.layout.title(reader.layout.roles[role])
    return UnsettledError(
        f"{table.location} labels no recording: its column '{title}' holds names such as "
        f"'{reader.texts[table.rows[role][0]]}', and the recordings are such as '{take.name}' of "
        f"'{take.subject}'. Spell them alike, or ignore the column if it is not needed.",
        for_file(reader.table.name, renaming(title, "ignore")),
    )


def _does_not_land(
    table: LabelTable,
    placer: Placer,
    placement: Placement,
    take: Take,
    cause: str,
    *,
    is_partial: bool,
) -> InputError:
    coverage = placer.coverage(placement.frame)
    times = placement.start.min(), placement.end.max(), coverage.first_s, coverage.last_s
    first, last, start, end = map(local_time.shown, times)
    settings = ["label_offset_s: SECONDS"]
    if take.local and take.local.is_assumed:
        settings.insert(0, "timezone: CONTINENT/CITY")
    if table.reader.is_order_open:
        settings.insert(0, "day_first: true")
    frame = {"local": "time_of_day", "utc": "time_of_day"}.get(placement.frame, placement.frame)
    if_right = f" If that is right, `label_clock: {frame}` there accepts it." * is_partial
    return InputError(
        f"{table.location}{cause} Read {placement.how}, it runs from {first} to {last}, and "
        f"{take.name} from {start} to {end}. If their clocks differ, {put(*settings)}{if_right}"
    )


def _duration(seconds: float) -> str:
    return f"{seconds / 60:,.1f} minutes" if seconds >= 120 else f"{seconds:.3g} s"
