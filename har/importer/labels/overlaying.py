"""Label tables, laid over the takes that they belong to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.columns.rows import Rows, taken
from har.importer.labels import label_columns, label_times, zones
from har.importer.labels.label_tables import LabelTable
from har.importer.labels.label_times import SAME_START_S
from har.importer.labels.landing import Landing, Placer, report_landings
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.rules.notes import Notes, UnsettledError, for_file, renaming
from har.importer.tracks import paths
from har.importer.tracks.takes import Spans, Take

_GENERAL = names.whole("activity|video|all|my|manual|final|corrected|study|elan|boris")

Indices = NDArray[np.int64]


class LabelPlacer:
    """Lays label tables over takes. With `is_strict`, it stops if little of one lands on signal."""

    def __init__(
        self, takes: Sequence[Take], notes: Notes, *, is_strict: bool, is_named: bool
    ) -> None:
        self._takes, self._notes, self._is_strict = takes, notes, is_strict
        self._is_named = is_named  # by `label_table`, so that it is meant rather than a column
        self._starting: dict[paths.Parts, list[Take]] = defaultdict(list)
        self._subjects = {spelling_key(take.subject) for take in takes} - {""}
        self._holding: dict[str, list[Take]] = defaultdict(list)
        zones.carry_clocks(takes)
        for take in takes:
            keys = _keys(take.path)
            for length in range(len(keys) + 1):
                self._starting[keys[:length]].append(take)
            for key in set(keys):
                self._holding[key].append(take)

    def lay_over(self, table: LabelTable) -> None:
        lines = table.rows["line"]
        if not len(lines):
            self._notes.skip("of labels in which no row has one", table.location)
            return
        table = table.with_names_as_subjects(self._subjects)
        scope, is_used = self._in_scope(table), np.zeros(len(lines), bool)
        landings = []
        for which, takes in _rows_by_takes(table, scope):
            rows = taken(table.rows, which)
            placer = Placer(table, rows, takes)
            placement = placer.best(is_strict=self._is_strict)
            landing = Landing(table, placer.times, placement, rows["label"] != 0, takes[0])
            landing.check_alone(is_strict=self._is_strict)
            if (is_used[which] & (own := self._label(table, rows, landing, takes))).any():
                raise _fits_both(table, int(rows["line"][own][0]), takes[0], scope)
            is_used[which] |= own
            landings.append(landing)
        if not landings:
            raise _names_nobody(table, scope[0])
        report_landings(landings, self._notes)
        if len(unused := lines[~is_used & (table.rows["label"] != 0)]):
            what = "Labelled intervals outside every recording: {}"
            self._notes.count(what, len(unused), table.location, int(unused[0]))

    def _in_scope(self, table: LabelTable) -> Sequence[Take]:
        """The takes that a table is named after, or else all those in its folder."""
        name = table.reader.table.name
        folder, own = _keys(paths.take_path(name.parent)), _keys(table.path)
        if own in self._starting:
            return self._starting[own]
        is_elsewhere = own[-1:] in self._starting or own[-1] in self._holding
        is_told_apart = "subject" in table.rows or "take" in table.rows
        if not is_elsewhere and not is_told_apart and _names_somebody(name.stem):
            what = "Label tables named after no recording, and so laid over their folder's: {}"
            self._notes.count(what, 1, table.location)
        found = (self._starting.get(wanted) for wanted in (folder or own[-1:], own[-1:]))
        return next(filter(None, found), None) or self._holding.get(own[-1]) or self._takes

    def _label(
        self, table: LabelTable, rows: Rows, landing: Landing, takes: Sequence[Take]
    ) -> NDArray[np.bool_]:
        """Gives each take its spans, and returns which rows were used."""
        placement = landing.placement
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
            if landing.times.has_durations:  # which a change of clocks does not stretch
                end = start + placement.end[near] - placement.start[near]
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
            raise UnsettledError(
                f"{take.location} is labelled by two tables, {take.spans.location} and "
                f"{table.location}. Join them into one, or choose.",
                "label_table: NAME",
            )
        order = np.argsort(start, kind="stable")
        codes, index = np.unique(rows["label"][order], return_inverse=True)
        texts, start, end = list(map(table.text_of, codes)), start[order], end[order]
        kinds = np.unique(list(map(spelling_key, texts)), return_inverse=True)[1][index]
        reach = np.maximum.accumulate(end)
        longest = np.maximum.accumulate(np.where(end == reach, np.arange(len(end)), 0))[:-1]
        overlap = np.minimum(reach[:-1], end[1:]) - start[1:]
        for at in np.flatnonzero((kinds[1:] != kinds[longest]) & (overlap > SAME_START_S))[:1]:
            first, second = sorted(rows["line"][order[[longest[at], at + 1]]])
            raise InputError(
                f"{table.location}: lines {first} and {second} give one moment two labels. "
                "End the first where the second starts."
            )
        spans = Spans(start, end, index, texts, table.location)
        if take.label:
            what = "Recordings that keep the one label of their path or mapping, not a table's: {}"
            self._notes.count(what, 1, take.location)
            take.spans = spans
        else:
            may_ask = self._is_strict and not self._is_named
            take.spans = label_columns.choose(table, spans, take, self._notes, may_ask=may_ask)


def _names_somebody(stem: str) -> bool:
    """Whether a label file's name holds a person's: ben_labels does, activity_labels does not."""
    return bool(names.ABOUT_LABELS.search(stem)) and not _GENERAL.search(stem)


def _keys(parts: Sequence[str]) -> paths.Parts:
    return tuple(map(spelling_key, parts))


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
        number, path = spelling_key("".join(filter(str.isdigit, take.subject))), _keys(take.path)
        for name in {spelling_key(take.subject), number or spelling_key(take.subject)}:
            by_name["subject", name].append(take)
        for ending in {*(path[at:] for at in range(len(path))), (spelling_key(take.part),)}:
            by_name["take", ending].append(take)

    def named(role: str, text: str) -> list[Take]:
        if role == "subject":
            return by_name["subject", spelling_key(text) or None] + by_name["subject", ""]
        # `predict` names a recording by its path, and an annotation tool by its file.
        path = _keys(paths.take_path(PurePosixPath(text.replace("\\", "/"))))
        return (by_name["take", path] or by_name["take", (spelling_key(text),)]) if text else []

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
    title = reader.layout.title(reader.layout.roles.get(role, 0))
    return UnsettledError(
        f"{table.location} labels no recording: its column '{title}' holds names such as "
        f"'{reader.texts[table.rows[role][0]]}', and the recordings are such as '{take.name}' of "
        f"'{take.subject}'. Spell them alike, or ignore the column if it is not needed.",
        for_file(reader.table.name, renaming(title, "ignore")),
    )
