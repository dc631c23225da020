"""From a path or a data frame to takes whose sensors, units, subjects and labels are settled."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Literal

import pandas as pd
import pyarrow as pa

from har.data.paging import Spool
from har.errors import InputError
from har.importer.columns.date_columns import decide_order
from har.importer.columns.layout import (
    SHORT_ROWS,
    Layout,
    SummaryError,
    ask_for_columns,
    holds_numbers,
    recognise,
)
from har.importer.columns.rows import RowReader
from har.importer.columns.statements import Metadata, read_metadata
from har.importer.files import label_files
from har.importer.files.opening import Found, find, load_mapping
from har.importer.files.packed import PackedRows
from har.importer.files.tables import Table, from_frame
from har.importer.labels.label_tables import read_label_table
from har.importer.labels.overlaying import LabelPlacer
from har.importer.rules import mapping, names
from har.importer.rules.cells import Classes
from har.importer.rules.mapping import Device, MappingFile, Rules
from har.importer.rules.notes import Notes, UnsettledError
from har.importer.rules.questions import Refusal, limit_to_their_files
from har.importer.source import Member
from har.importer.supposing import look_of, next_guesses
from har.importer.time.ticks import UnknownTickError
from har.importer.tracks import devices, grouping, naming, paths
from har.importer.tracks.sensor_track import Origin, Track
from har.importer.tracks.takes import Take
from har.importer.tracks.track_reading import TrackReader
from har.importer.units import decisions
from har.importer.units.decisions import Decider

MEMORY_BYTES = 64 * 2**20  # of samples; the rest wait on disk until their units are decided
MAX_TRIALS = 4  # questions about one file that can hide behind each other
NO_SENSOR = "with no motion sensor's x, y and z, and no labelled times"
README = names.whole(
    "read[ _-]?me|liesmich|lisez[ _-]?moi|leeme|^(?:licen[sc]e|changelog|citation)$"
)

# Training needs subjects and labels, and "read" takes them where they are plain. An audit wants
# them, and goes on after a file's fault. A prediction takes no subject or label from a path.
Purpose = Literal["train", "read", "audit", "predict"]


class Reading:
    """One import of a study: its takes, and the notes and faults from reading them.

    `trained_on` are the devices of a model's training data, whose next files are read alike.
    """

    def __init__(
        self, title: str, mapping: MappingFile, purpose: Purpose, trained_on: Sequence[Device] = ()
    ) -> None:
        self.title, self.mapping, self.purpose = title, mapping, purpose
        self.notes = Notes()
        self.takes: list[Take] = []
        self.faults: list[InputError] = []
        self._trained_on, self._classes = trained_on, Classes(mapping.rename)
        self._heads = Spool(held_bytes=MEMORY_BYTES)  # the first rows of every table
        self._signals: list[TrackReader] = []
        self._label_tables: list[RowReader] = []
        self._metadata: dict[PurePosixPath, Metadata] = {}
        self._unknown: list[Table] = []
        self._summaries: list[InputError] = []
        self._looks: dict[PurePosixPath, object] = {}  # equal for files that share their header
        self._failed: dict[PurePosixPath, InputError] = {}
        self._unread: dict[PurePosixPath, InputError] = {}  # failed before they gave tracks
        self._guesses: dict[PurePosixPath, Rules] = {}
        self._unsettled: set[Take] = set()  # which stay only until their other questions are found

    @property
    def decisions(self) -> MappingFile:
        """The mapping that was given, with what was decided for each device."""
        tracks = [track for take in self.takes for track in take.tracks]
        return decisions.with_decisions(self.mapping, tracks)

    @property
    def label_columns(self) -> set[str]:
        layouts = (r.layout for r in (*self._label_tables, *(s.rows for s in self._signals)))
        return {own.title(own.roles["label"]) for own in layouts if "label" in own.roles}

    @contextmanager
    def tolerating(self, name: PurePosixPath | None = None) -> Iterator[None]:
        """A context that collects an `InputError`, so that one refusal can list them all.

        `name` is the file being read. Advice about it is limited to the files with that fault.
        """
        try:
            yield
        except InputError as fault:
            if isinstance(fault, UnsettledError):
                fault.files = fault.files or ([name] if name else [])
                for about in list(fault.files)[:1]:
                    fault.keep_columns(self.mapping.for_file(about).columns)
            self.faults.append(fault.with_traceback(None))  # which would hold the file's rows
            if name:
                self._failed[name] = fault

    def refusal(self) -> Refusal:
        faults = self.faults or [self._nothing_found()]
        data = shlex.quote(self.title) if self._looks else ""
        return Refusal(faults, self.notes.skipped, self.mapping, data)

    def read_files(self, found: Found) -> "Reading":
        tables = []
        found.note_passed_over(self.notes)
        members = [m for m in (*found.members, *found.beside) if not self._is_readme(m)]
        for member in members:
            with self.tolerating(member.name):
                own = found.tables_of(member, self.notes)
                if member in found.beside:
                    own = list(filter(self._adds_to_a_lone_file, own))
                own = [table for table in own if not self._is_readme(table)]
                tables += [replace(t, head=PackedRows(t.head).put_aside(self._heads)) for t in own]
                self._looks |= {table.name: look_of(table) for table in own}
        self._looks |= dict.fromkeys(self._failed, "not opened")
        return self.read_tables(tables, found.above)

    def read_tables(self, tables: Sequence[Table], above: paths.Parts = ()) -> "Reading":
        unopened, failed = list(self.faults), dict(self._failed)
        self._read(tables, above)
        # Read on as if each question had been answered, to find those that lie behind it.
        trial, asked = self, []
        for _ in range(MAX_TRIALS):
            if not (guesses := next_guesses(trial._unread, trial._guesses)):
                break
            asked += [trial._failed[name] for name in guesses]
            before, trial = trial, Reading(self.title, self.mapping, self.purpose, self._trained_on)
            trial._failed, trial._guesses = dict(failed), before._guesses | guesses
            trial._read(tables, above)
        if trial is not self:
            # A file that fails under a guess may only show that the guess is wrong.
            sure = set(map(str, self.faults))
            later = (f for f in trial.faults if isinstance(f, UnsettledError) or str(f) in sure)
            self.faults = [*unopened, *asked, *later]
            self.notes.skipped |= trial.notes.skipped
        limit_to_their_files(self.faults, self._looks)
        if not self.takes or (self.faults and self.purpose != "audit"):
            raise self.refusal()
        return self

    def _read(self, tables: Sequence[Table], above: paths.Parts) -> None:
        for table in tables:
            with self.tolerating(table.name):
                self._describe(table)
        if not self._signals and not self._summaries:
            self._ask_about_unknown_tables()
        self._decide_dates()
        tracks = self._read_tracks()
        self._unread = dict(self._failed)
        with self.tolerating():
            self._assemble(tracks, above)
        if self.takes:
            self._label()
        if self.purpose != "predict":
            self.takes, torn = grouping.without_repeats(self.takes, self.notes, self._classes)
            if torn:
                with self.tolerating():
                    raise grouping.ask_about_copies(torn, self._classes)
        self.takes = [take for take in self.takes if take not in self._unsettled]

    def _label(self) -> None:
        n_faults = len(self.faults)
        if self.purpose != "predict":
            self._name_subjects_and_labels()
            self.takes, _ = grouping.without_repeats(
                self.takes, self.notes, self._classes, of_one_name=True
            )
        is_timed = not any(own.rate_hz or own.time_unit for own in self._guesses.values())
        is_known = is_timed and not self._unread and len(self.faults) == n_faults
        is_strict, is_named = self.purpose != "predict", bool(self.mapping.label_table)
        labeller = LabelPlacer(self.takes, self.notes, is_strict=is_strict, is_named=is_named)
        for rows in self._label_tables:
            with self.tolerating(rows.table.name):
                self.notes.add(rows.notes)
                table = read_label_table(rows)
                try:
                    labeller.lay_over(table)
                except InputError as fault:
                    # While recordings or their owners are unknown, a sound table may miss them.
                    if is_known or "timezone" in getattr(fault, "meanwhile", ""):
                        raise

    def _rules(self, name: PurePosixPath) -> Rules:
        rules = self.mapping.for_file(name)
        return rules.under(self._guesses[name]) if name in self._guesses else rules

    def _is_readme(self, file: Member | Table) -> bool:
        if is_readme := bool(README.search(file.name.stem)):
            self.notes.skip("that describe the data", file.location, is_expected=True)
        return is_readme

    def _adds_to_a_lone_file(self, table: Table) -> bool:
        """Whether a table beside one holds metadata or labels, and no signal or prediction."""
        if read_metadata(table):
            return True
        with suppress(InputError):
            if layout := recognise(table, self._rules(table.name)):
                return layout.kind == "labels" and "confidence" not in layout.roles
        return bool(names.ABOUT_LABELS.search(table.name.stem))  # to say why it is not read

    def _describe(self, table: Table) -> None:
        """Sort a table into signal, labels, metadata or skipped, by its first rows alone."""
        rules = self._rules(table.name)
        if metadata := read_metadata(table):
            folder = table.name.parent
            self._metadata[folder.parent if folder.name == "meta" else folder] = metadata
            return
        if rules.skip or table.name.parent.name == "meta":
            return
        if not any(map(any, table.head)):
            self.notes.skip("that are empty", table.location)
            return
        find_device = partial(decisions.find_device, table, rules)
        given = find_device(self.mapping.devices, is_from_training=False)
        known = given or find_device(self._trained_on, is_from_training=True)
        wanted = self.mapping.label_table
        is_wanted = bool(wanted and label_files.is_named(table.name, wanted))
        try:
            device, rules, layout = known or (
                None,
                rules,
                recognise(table, rules, is_label_table=is_wanted),
            )
        except SummaryError as error:
            self._summaries.append(error)
            self.notes.skip("of counts or other summaries", table.location)
            return
        if layout is None or self._is_beside_the_point(table, layout, is_wanted):
            if is_wanted and (mapping.matches(table.name, wanted or "") or not self._label_tables):
                raise UnsettledError(
                    f"label_table: {table.location} lacks a start, end or label. Name them.",
                    "columns: {ITS_NAME: start, ITS_NAME: end, ITS_NAME: label}",
                )
            if layout and layout.kind == "labels":
                why = "that `label_table` does not name" if wanted else "that a model predicted"
                self.notes.skip(f"of labels {why}", table.location, is_expected=bool(wanted))
                return
            self._unknown.append(table)
            self.notes.skip(NO_SENSOR, table.location)
            return
        layout.by_column.put_aside(self._heads)
        rows = RowReader(table, layout, rules, Notes())
        if layout.kind == "labels":
            self._label_tables.append(rows)
            return
        file_sensor = decisions.file_sensor(table, layout)
        about = rules, layout.statements, layout.device_header, file_sensor, rows.texts, device
        origin = Origin(table.location, table.name, *about, is_from_training=not given)
        self._signals.append(TrackReader(rows, origin))

    def _is_beside_the_point(self, table: Table, layout: Layout, is_wanted: bool) -> bool:
        if layout.kind == "labels":
            # A model's own labels are not the truth.
            return not is_wanted and bool(self.mapping.label_table or "confidence" in layout.roles)
        if not any(map(layout.holds_numbers, range(len(layout.header)))):
            return bool(layout.body)  # prose that speaks of x and y
        is_unnamed = not any(triad.sensor for triad in layout.triads)
        return not layout.triads or (
            is_unnamed and bool(paths.OTHER_SENSORS.search(table.name.stem))
        )

    def _ask_about_unknown_tables(self) -> None:
        """Ask for the columns of the skipped tables of numbers, since no other file has signal."""
        numeric = list(filter(holds_numbers, self._unknown))
        long = [table for table in numeric if len(table.head) > SHORT_ROWS]
        for table in long if long or self.faults else numeric:
            self.notes.skipped[NO_SENSOR].remove(table.location)
            with self.tolerating(table.name):
                raise ask_for_columns(table)

    def _decide_dates(self) -> None:
        origins = {reader.rows: reader.origin for reader in self._signals}
        kept = {rows: origin.device.day_first for rows, origin in origins.items() if origin.device}
        decided = decide_order([*origins, *self._label_tables], self.tolerating, kept)
        for rows, origin in origins.items():
            origin.day_first = decided.get(rows)

    def _read_tracks(self) -> list[Track]:
        """The tracks of all signal files.

        A file whose clock could be in several units waits for the device's other files.
        """
        spool, waiting = Spool(held_bytes=MEMORY_BYTES), []
        tracks: dict[TrackReader, list[Track]] = {}
        units: dict[object, Counter[str]] = defaultdict(Counter)
        for reader in (readers := _without_uncalibrated(self._signals)):
            reader.origin.metadata = self._metadata.get(reader.origin.name.parent)
            with self.tolerating(reader.origin.name):
                try:
                    tracks[reader] = reader.read(spool, self.notes)
                    units[reader.origin.device_key][reader.origin.time_unit] += 1
                except UnknownTickError:
                    waiting.append(reader)
        for reader in waiting:
            if len(known := units[reader.origin.device_key]) == 1:
                (reader.timing.unit_of_device,) = known
            with self.tolerating(reader.origin.name):
                tracks[reader] = reader.read(spool, self.notes)
        pa.default_memory_pool().release_unused()  # the parser would keep tens of megabytes
        for reader, own in tracks.items():
            if not own:
                self.notes.skip("with no samples", reader.origin.location)
        return [track for reader in readers for track in tracks.get(reader, ())]

    def _assemble(self, tracks: Sequence[Track], above: paths.Parts) -> None:
        _drop_unset_labels(tracks)
        takes = grouping.group(tracks, self.mapping.path, above, strict=self.purpose != "predict")
        for take in takes:
            grouping.drop_repeated_tracks(take, self.notes)
        decider = Decider(takes, self.notes, self.tolerating)
        decider.decide()
        for take in takes:
            take.tracks = [track for track in take.tracks if track not in decider.left_out]
            n_faults = len(self.faults)
            if is_decided := all(track.decision for track in take.tracks):
                with self.tolerating():
                    take.check()
            if not is_decided or len(self.faults) > n_faults:
                self._unsettled.add(take)
            if take.sources or take in self._unsettled:
                self.takes.append(take)
            elif take.tracks:
                self.notes.skip("with only gravity", take.location)

    def _name_subjects_and_labels(self) -> None:
        takes, notes = self.takes, self.notes
        # A table that waits for `label_tier` will give the labels.
        is_waiting = any("label_tier" in getattr(f, "meanwhile", "") for f in self._failed.values())
        is_labelled = self._label_tables or is_waiting or any(take.is_labelled for take in takes)
        with suppress(InputError) if self.purpose == "read" else self.tolerating():
            naming.fill_from_paths(takes, notes, labels=not is_labelled, pattern=self.mapping.path)
        if not self._label_tables and self._has_only_lesser_labels():
            naming.prefer_paths(takes, notes)
        in_columns = set().union(*(reader.rows.subject_spellings for reader in self._signals))
        naming.spell_alike(takes, in_columns, notes)
        with self.tolerating():
            devices.name_lone_devices(takes, notes)

    def _has_only_lesser_labels(self) -> bool:
        layouts = (reader.rows.layout for reader in self._signals)
        ranks = {own.columns[own.roles["label"]].rank for own in layouts if "label" in own.roles}
        return min(ranks, default=0) >= names.FIRST_LESSER_LABEL

    def _nothing_found(self) -> InputError:
        if self._summaries:
            return self._summaries[0]
        return InputError(
            f"{self.title} holds no samples. Give CSV, Excel or Parquet files with a header "
            "such as time,subject,label,acc_x,acc_y,acc_z, MATLAB's or NumPy's tables, Edge "
            "Impulse's JSON, or a logger's own files."
        )


def _drop_unset_labels(tracks: Sequence[Track]) -> None:
    """Drop an app's labels if they hold only its default, which means that nobody set them."""
    own = [track for track in tracks if track.triad.maker.unset_label]
    if all({t.origin.texts[c] for c in t.label_codes} <= {t.triad.maker.unset_label} for t in own):
        for track in own:
            track.label_codes.clear()


def _without_uncalibrated(readers: Sequence[TrackReader]) -> list[TrackReader]:
    """The readers, without an uncalibrated file whose sensor was also logged calibrated."""

    def is_uncalibrated(reader: TrackReader) -> bool:
        return bool(names.whole("uncalibrated").search(reader.origin.name.stem))

    def what(reader: TrackReader) -> tuple[object, ...]:
        name = reader.origin.name
        return paths.take_path(name), names.QUANTITY.get(paths.sensor_of(name))

    plain = {what(reader) for reader in readers if not is_uncalibrated(reader)}
    return [r for r in readers if not is_uncalibrated(r) or what(r) not in plain]


def read_takes(
    source: Path | pd.DataFrame,
    purpose: Purpose,
    mapping_file: Path | None = None,
    rate_hz: float | None = None,
    trained_on: Sequence[Device] = (),
    bridge_s: float | None = None,
) -> Reading:
    if isinstance(source, pd.DataFrame):
        own = load_mapping(mapping_file, [], rate_hz, bridge_s)
        return Reading("The data frame", own, purpose, trained_on).read_tables([from_frame(source)])
    with find(source, mapping_file, rate_hz, bridge_s) as found:
        return Reading(str(source), found.mapping, purpose, trained_on).read_files(found)
