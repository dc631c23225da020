"""From a path or a data frame to takes whose sensors, units, subjects and labels are settled."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from har.datasets.importer import cells, grouping, intervals, limits, mapping, names, paths
from har.datasets.importer.finding import Found, find
from har.datasets.importer.layout import Layout, platform_sign, recognise
from har.datasets.importer.mapping import Mapping, settle
from har.datasets.importer.notes import Notes
from har.datasets.importer.rows import RowReader
from har.datasets.importer.tables import Table, open_tables
from har.datasets.importer.takes import Take
from har.datasets.importer.tracks import Track, TrackReader
from har.datasets.importer.units import Units, has_apples_names
from har.errors import InputError

# Training needs subjects and labels. An audit wants them, and goes on after a file's fault.
Purpose = Literal["train", "audit", "predict"]


@dataclass
class Reading:
    title: str
    mapping: Mapping
    purpose: Purpose
    above: tuple[str, ...] = ()
    notes: Notes = field(default_factory=Notes)
    takes: list[Take] = field(default_factory=list)
    faults: list[InputError] = field(default_factory=list)
    signals: list[TrackReader] = field(default_factory=list)
    _label_tables: list[RowReader] = field(default_factory=list)
    _signs: dict[str, str] = field(default_factory=dict)
    _unknown: list[Table] = field(default_factory=list)

    @contextmanager
    def tolerating(self) -> Iterator[None]:
        try:
            yield
        except InputError as fault:
            if self.purpose != "audit":
                raise
            self.faults.append(fault)

    @classmethod
    def of(cls, found: Found, title: str, purpose: Purpose) -> "Reading":
        """Reads only the first lines of each file."""
        reading = cls(title, found.mapping, purpose, found.above)
        for member in (*found.members, *found.beside):
            with reading.tolerating():
                for table in open_tables(member, found.mapping.for_file(member.name)):
                    reading.add(table)
        return reading

    def add(self, table: Table) -> None:
        rules = self.mapping.for_file(table.name)
        if sign := platform_sign(table):
            folder = table.name.parent
            self._signs[str(folder.parent if folder.name == "meta" else folder)] = sign
            return
        if rules.skip or table.name.parent.name == "meta":
            return
        if not any(map(any, table.head)):
            self.notes.count("Skipped files that are empty: {}", 1, table.location)
            return
        layout = recognise(table, rules)
        if layout is None or self._is_beside_the_point(table, layout):
            self._unknown.append(table)
            what = "Skipped files with no motion sensor's x, y and z: {}"
            self.notes.count(what, 1, table.location)
        elif layout.kind == "labels":
            self._label_tables.append(RowReader(table, layout, rules, self.notes))
        else:
            self.signals.append(
                TrackReader(RowReader(table, layout, rules, self.notes), self.notes)
            )
            if has_apples_names(layout.header):
                self._signs[table.location] = "ios"

    def _is_beside_the_point(self, table: Table, layout: Layout) -> bool:
        if layout.kind == "labels":
            if wanted := self.mapping.label_table:
                return not mapping.matches(table.name, wanted)
            return "confidence" in layout.roles  # a model's own labels are not the truth
        if not any(cells.is_number(cell) for row in layout.body for cell in row):
            return bool(layout.body)  # prose that speaks of x and y
        is_unnamed = not any(triad.sensor for triad in layout.triads)
        return not layout.triads or (
            is_unnamed and bool(paths.OTHER_SENSORS.search(table.name.stem))
        )

    def read_all(self) -> None:
        tracks: list[Track] = []
        for reader in _without_uncalibrated(self.signals):
            with self.tolerating():
                tracks += (own := reader.read())
                self.notes.count("Skipped files with no samples: {}", not own, reader.location)
        self.assemble(tracks)
        if not self.takes:
            raise self.faults[0] if self.faults else self._nothing_found()
        if self.purpose != "predict":
            is_labelled = self._label_tables or any(take.is_labelled for take in self.takes)
            with self.tolerating():
                grouping.fill_from_paths(self.takes, self.notes, labels=not is_labelled)
            if not is_labelled and not self.takes[0].label:  # an audit still shows them
                with suppress(InputError):
                    grouping.fill_from_paths(self.takes, self.notes, labels=True, subjects=False)
            grouping.spell_alike(self.takes, self.notes)
        for rows in self._label_tables:
            with self.tolerating():
                intervals.lay_over(intervals.read_label_table(rows), self.takes, self.notes)

    def assemble(self, tracks: Sequence[Track]) -> None:
        strict = self.purpose != "predict"
        takes = grouping.group(tracks, self.mapping.path, self.above, strict=strict)
        units = Units(self.notes, self._signs)
        for step in (units.settle_acceleration, units.settle_others):
            self.takes = []
            for take in takes:
                with self.tolerating():
                    for device in take.devices.values():
                        step(device)
                    take.check()
                    self.takes.append(take)
            takes = self.takes
        for take in takes:
            self.notes.count("Skipped files with only gravity: {}", not take.sources, take.location)
        self.takes = [take for take in takes if take.sources]

    def _nothing_found(self) -> InputError:
        if not self._unknown:
            return InputError(
                f"{self.title} holds no samples. Give CSV, xlsx or Parquet files with a header "
                "such as time,subject,label,acc_x,acc_y,acc_z, and a row for each sample."
            )
        table = self._unknown[0]
        header = max(table.head[:20], key=lambda row: sum(any(map(str.isalpha, c)) for c in row))
        return InputError(
            f"{table.location}: no x, y and z of a motion sensor are among its columns "
            f"({', '.join(header)[:150]}). {settle('columns: {ITS_NAME: acc_x, ...}')}"
        )


def _without_uncalibrated(readers: Sequence[TrackReader]) -> list[TrackReader]:
    """An app may log a sensor twice. The uncalibrated file counts only where it is alone."""
    uncalibrated = names.whole("uncalibrated")
    plain = {
        (paths.take_path(r.name), names.QUANTITY.get(paths.sensor_of(r.name)))
        for r in readers
        if not uncalibrated.search(r.name.stem)
    }
    return [
        r
        for r in readers
        if not uncalibrated.search(r.name.stem)
        or (paths.take_path(r.name), names.QUANTITY.get(paths.sensor_of(r.name))) not in plain
    ]


def read_path(
    path: Path, purpose: Purpose, mapping_file: Path | None = None, rate_hz: float | None = None
) -> Reading:
    with find(path, mapping_file, rate_hz) as found:
        limits.check_size(path, sum(member.size for member in found.members), limits.MAX_BYTES)
        reading = Reading.of(found, str(path), purpose)
        reading.read_all()
    return reading
