"""The tracks that were recorded together, and their continuous stretches at one rate."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from har.data.paging import slices
from har.data.recording import (
    AXES,
    UNLABELLED,
    Channel,
    Piece,
    device_channels,
    joined_spans,
    natural_order,
)
from har.errors import InputError, first_few
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.rules.notes import Notes, UnsettledError, for_file, renaming
from har.importer.time import bridging, clocks, dates
from har.importer.time.aligning import MAX_DELAY_S, AlignedSignal, Stream, align
from har.importer.time.dates import LocalTime
from har.importer.tracks.sensor_track import Samples, Track

SENSORS = ("acc", "linear_acc", "gyro", "mag")
ONLY_DEVICE = "device"
MARGIN_S = 5.0  # more than resampling reads, or a phone delays a sample
MARGIN_SAMPLES = 40  # the same, at a low rate
TINY_S = 1e-6
AT_ONCE_STEPS = 1.5  # a label that starts this near to a gap's end starts with it

ClassOf = Callable[[str], int]  # a label's index, or UNLABELLED
LabelColumn = tuple[Floats, NDArray[np.int16]]  # when the class changes, and the classes in turn


class NothingSharedError(InputError):
    """An error for a take whose sensors never ran together for long enough."""


@dataclass(frozen=True)
class Spans:
    """Labelled intervals on a take's clock, in the order of their starts."""

    start_s: Floats
    end_s: Floats
    labels: NDArray[np.int64]  # indices into `texts`
    texts: Sequence[str]
    location: str
    keeps_column: bool = False  # the label column holds wherever no span does

    @cached_property
    def _reach_s(self) -> Floats:
        return np.maximum.accumulate(self.end_s)

    def paint(self, labels: NDArray[np.int16], times_s: Floats, class_of: ClassOf) -> None:
        near = slice(
            self._reach_s.searchsorted(times_s[0]), self.start_s.searchsorted(times_s[-1], "right")
        )
        bounds = np.searchsorted(times_s, [self.start_s[near], self.end_s[near]]).tolist()
        classes = {i: class_of(self.texts[i]) for i in np.unique(self.labels[near]).tolist()}
        for start, stop, index in zip(*bounds, self.labels[near].tolist(), strict=True):
            labels[start:stop] = classes[index]

    def change_label(self, gaps: bridging.Spans, within_s: float) -> NDArray[np.bool_]:
        """Whether one label lasts until each gap, and another starts just where the gap ends."""
        if len(self.start_s) < 2:
            return np.zeros(len(gaps), bool)
        after = self.start_s.searchsorted(gaps[:, 1] - within_s).clip(1, len(self.start_s) - 1)
        return (
            (np.abs(self.start_s[after] - gaps[:, 1]) <= within_s)
            & (self.end_s[after - 1] >= gaps[:, 0] - within_s)
            & (self.labels[after - 1] != self.labels[after])
        )


@dataclass(eq=False)
class Take:
    path: tuple[str, ...]
    part: str  # of a file that holds several takes
    tracks: list[Track] = field(default_factory=list)
    subject: str = ""
    label: str = ""  # of all of it
    spans: Spans | None = None
    folder: str = ""  # names it, where its files are named only by their sensors

    @property
    def name(self) -> str:
        return "/".join(filter(None, (*self.path, self.part))) or self.folder

    @property
    def location(self) -> str:
        return self.tracks[0].location

    @property
    def start_s(self) -> float:
        return min(track.first_s for track in self.tracks)

    @property
    def end_s(self) -> float:
        return max(track.last_s for track in self.tracks)

    @property
    def is_dated(self) -> bool:
        """Whether the take's clock counts from 1970, so that other files can share it."""
        return self.start_s > dates.EPOCH_S[0]

    @property
    def local(self) -> LocalTime | None:
        return self.tracks[0].local

    @property
    def recorded_s(self) -> Floats:
        """Rows of start and end: the time between the longer gaps of the take's first sensor."""
        track = self.tracks[0]
        gaps = track.gaps(self._max_gap_s([track]))
        is_long = gaps.stops_s - gaps.starts_s > MAX_DELAY_S
        starts, stops = gaps.stops_s[is_long], gaps.starts_s[is_long]
        return np.c_[np.r_[track.first_s, starts], np.r_[stops, track.last_s + track.step_s]]

    @property
    def is_labelled(self) -> bool:
        return bool(self.label or self.spans or any(t.label_codes - {0} for t in self.tracks))

    @property
    def devices(self) -> dict[str, list[Track]]:
        found: dict[str, list[Track]] = {}
        for track in self.tracks:
            found.setdefault(track.placement, []).append(track)
        return found

    @property
    def sources(self) -> dict[tuple[str, str], list[Track]]:
        """The tracks that add up to each signal, by placement and sensor."""
        found: dict[tuple[str, str], list[Track]] = {}
        for place, device in self.devices.items():
            own = {track.sensor: [track] for track in device if track.decision}
            if "acc" not in own and "gravity" in own and "linear_acc" in own:
                own["acc"] = own["linear_acc"] + own["gravity"]
            found |= {(place or ONLY_DEVICE, s): own[s] for s in SENSORS if s in own}
        return found

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(channel for source in self.sources for channel in device_channels(*source))

    def rate_hz(self, channels: Sequence[Channel]) -> float:
        """The rate of the take's fastest sensor among `channels`."""
        return max(1 / (track.step_s or 1) for track in self._used(channels))

    def local_time_s(self, time_s: float) -> float | None:
        """The local date and time as seconds since 1970, if the take's files have dates."""
        local_s = float(self.local.of(np.array([time_s]))[0]) if self.local else 0.0
        return local_s if dates.is_dated(local_s) else None

    def shown_time(self, time_s: float) -> str:
        return dates.shown(self.local_time_s(time_s) or time_s)

    def label_texts(self) -> set[str]:
        if self.label:
            return {self.label}
        texts = set(self.spans.texts if self.spans else ())
        if self._reads_label_columns:
            texts |= {t.origin.texts[code] for t in self.tracks for code in t.label_codes}
        return texts - {""}

    @property
    def _reads_label_columns(self) -> bool:
        return not self.label and (not self.spans or self.spans.keeps_column)

    def check(self) -> None:
        for place, device in self.devices.items():
            sensors = [track.sensor for track in device]
            for first, track in enumerate(device):
                if track.sensor in sensors[first + 1 :]:
                    second = device[sensors.index(track.sensor, first + 1)]
                    what = f"{place} {track.sensor}".strip()
                    raise UnsettledError(
                        f"{track.location} and {second.location} both hold the {what} of one "
                        "recording. Leave one out, or say where the second device was worn.",
                        for_file(second.name, "skip: true"),
                        for_file(second.name, "placement: PLACE"),
                    )
        clocks_used = {(track.location, track.placement) for track in self.tracks}
        if len(clocks_used) > 1 and (late := [t for t in self.tracks if t.has_restarts]):
            raise InputError(
                f"{late[0].location}: its clock restarts, so it cannot be matched with another "
                "sensor's. Put each take in files of its own."
            )

    def pieces(
        self, channels: Sequence[Channel], rate_hz: float, class_of: ClassOf
    ) -> Iterator[Piece]:
        """The take's signal and labels at `rate_hz`, piece by piece in the order of time.

        A long stretch comes as several pieces that continue each other.
        """
        tracks = self._used(channels)
        chunks = max((track.chunks for track in tracks), key=len)
        dropouts = [self._dropouts(track, tracks) for track in tracks]
        around_s = MARGIN_S
        if any(own is not None and len(own) for own in dropouts):
            around_s += (longest_s := max(map(_bridge_s, tracks))) + bridging.reach_s(longest_s)
        margin_s = max(round(around_s * rate_hz), MARGIN_SAMPLES) / rate_hz
        next_s, is_empty = -np.inf, True
        for until_s in (*(chunk.last_s for chunk in chunks[:-1]), np.inf):
            first_s = next_s - margin_s  # on the grid of the piece that it continues
            samples = [track.between(first_s - margin_s, until_s + margin_s) for track in tracks]
            for piece in self._aligned(channels, samples, dropouts, rate_hz, class_of, first_s):
                bounds = ((at_s - piece.start_s) * rate_hz - 0.01 for at_s in (next_s, until_s))
                start, stop = (math.ceil(min(max(at, 0), len(piece.signal))) for at in bounds)
                if start < stop:
                    start_s = piece.start_s + start / rate_hz
                    yield Piece(start_s, piece.signal[start:stop], piece.labels[start:stop])
                    next_s, is_empty = piece.start_s + stop / rate_hz, False
            next_s = next_s if next_s > until_s - 1 / rate_hz else until_s
        if is_empty and never_meet(tracks) and (question := _ask_about_devices(tracks)):
            raise question
        if is_empty:
            spans = "; ".join(
                f"{t.name.name} runs from {t.first_s:.2f} to {t.last_s:.2f} s"
                for t in {track.location: track for track in tracks}.values()
            )
            raise NothingSharedError(
                f"{self.location}: there is no continuous stretch of every sensor ({spans}). "
                "Check that these were recorded together, and for at least a second."
            )

    def _aligned(
        self,
        channels: Sequence[Channel],
        samples: Sequence[Samples],
        dropouts: Sequence[bridging.Spans | None],
        rate_hz: float,
        class_of: ClassOf,
        from_s: float,
    ) -> Iterator[Piece]:
        """A piece for each stretch that all sensors share. One that spans `from_s` starts there."""
        tracks, sources = self._used(channels), self.sources
        own = dict(zip(tracks, samples, strict=True))
        streams = [
            Stream(t.location, s.times_s, t.in_si(s.values), bridged)
            for t, s, bridged in zip(tracks, samples, dropouts, strict=True)
        ]
        addends = [
            [3 * tracks.index(track) + AXES.index(axis) for track in sources[place, sensor]]
            for place, sensor, axis in channels
        ]
        stretches = align(streams, rate_hz, self._max_gap_s(tracks), from_s)
        columns = list(self._label_columns(own, class_of)) if stretches else []
        for stretch in sorted(stretches, key=lambda stretch: stretch.start_s):
            axes = [axis for part in stretch.parts for axis in part.T]
            signal = _side_by_side([reduce(np.add, (axes[i] for i in own)) for own in addends])
            yield Piece(stretch.start_s, signal, self._labels(stretch, columns, rate_hz, class_of))

    def note_gaps(self, channels: Sequence[Channel], notes: Notes) -> None:
        tracks = self._used(channels)
        limit = self._max_gap_s(tracks)
        found = ((track, track.gaps(limit)) for track in tracks)
        # A file's sensors mostly share their gaps, which then count once.
        alike = {(t.location, len(g.starts_s), g.n_holes, g.n_fillers): (t, g) for t, g in found}
        bridged = [np.empty((0, 2))]
        for track, gaps in alike.values():
            where, cuts = track.location, np.column_stack([gaps.starts_s, gaps.stops_s])
            if (dropouts := self._dropouts(track, tracks)) is not None:
                cuts = cuts[~np.isin(cuts[:, 0], dropouts[:, 0])]
                bridged.append(dropouts + np.array([track.step_s, 0]))
            lengths = cuts[:, 1] - cuts[:, 0]
            if gaps.n_fillers:
                what = "Dropped rows of zeros or impossible values, which are no measurement: {}"
                notes.count(what, gaps.n_fillers, where, self.shown_time(gaps.first_filler_s))
            if len(lengths):
                at = self.shown_time(cuts[0, 0])
                notes.count("Gaps, at which a recording is cut: {}", len(lengths), where, at)
                notes.count("Seconds in those gaps: {}", float(lengths.sum()), where, at)
            what = f"Holes of under {limit:.2g} s, filled by interpolation: {{}}"
            notes.count(what, gaps.n_holes, where)
        if len(spans := np.vstack(bridged)):
            spans = joined_spans(spans[spans[:, 0].argsort()], 0)
            seconds, at = round(float(np.diff(spans).sum()), 3), self.shown_time(spans[0, 0])
            notes.count(bridging.BRIDGED, seconds, self.location, at)
        shared = min(t.last_s for t in tracks) - max(t.first_s for t in tracks)
        alone = max(t.last_s for t in tracks) - min(t.first_s for t in tracks) - shared
        if alone > 1:
            what = "Seconds left out, in which not every sensor was recording: {}"
            notes.count(what, float(alone), self.location)

    def _used(self, channels: Sequence[Channel]) -> list[Track]:
        sources = self.sources
        return list(dict.fromkeys(t for c in channels for t in sources[c.placement, c.sensor]))

    def _max_gap_s(self, tracks: Sequence[Track]) -> float:
        return max(t.rules.max_gap_s or clocks.max_gap_s(t.step_s) for t in tracks)

    def _dropouts(self, track: Track, among: Sequence[Track]) -> bridging.Spans | None:
        """The track's gaps that are bridged. None if it has no gaps, or bridging is off.

        A gap with another label on each side is a pause between two clips.
        """
        if not _bridge_s(track) or not len((gaps := track.gaps(self._max_gap_s(among))).starts_s):
            return None
        spans, starts_clip = np.c_[gaps.starts_s, gaps.stops_s], gaps.changes_label
        if self.spans:
            starts_clip = self.spans.change_label(spans, AT_ONCE_STEPS * track.step_s)
        about = (track.first_s, track.last_s), track.step_s, _bridge_s(track)
        return spans[bridging.are_dropouts(spans, *about, starts_clip)]

    def _labels(
        self,
        stretch: AlignedSignal,
        columns: Sequence[LabelColumn],
        rate_hz: float,
        class_of: ClassOf,
    ) -> NDArray[np.int16]:
        start_s, grid_s = stretch.start_s, stretch.grid_s
        labels = np.full(len(grid_s), class_of(self.label) if self.label else UNLABELLED, np.int16)
        for changes_s, classes in columns:
            own = classes[np.searchsorted(changes_s, start_s + grid_s - TINY_S)]
            both = (labels != UNLABELLED) & (own != UNLABELLED)
            if both.any() and (labels != own)[both].sum() > max(0.2 * both.sum(), rate_hz):
                raise InputError(
                    f"The files of {self.name} give the same moments different labels. If "
                    "they were not recorded together, put them in separate folders."
                )
            labels = np.where(labels == UNLABELLED, own, labels)
        if self.spans and not self.label:
            self.spans.paint(labels, start_s + grid_s + TINY_S, class_of)
        for holes in stretch.bridged:
            bridging.carry_labels(labels, holes)
        return labels

    def _label_columns(
        self, used: dict[Track, Samples], class_of: ClassOf
    ) -> Iterator[LabelColumn]:
        """The label column of each file. An unused sensor's file still labels the other sensors."""
        if not self._reads_label_columns:
            return
        first_s = min(samples.times_s[0] for samples in used.values()) - MARGIN_S
        last_s = max(samples.times_s[-1] for samples in used.values()) + MARGIN_S
        for track in {track.location: track for track in reversed(self.tracks)}.values():
            if not track.label_codes - {0}:
                continue
            times_s, _, codes = used.get(track) or track.between(first_s, last_s)
            if len(codes):
                (changes,) = (codes[1:] != codes[:-1]).nonzero()
                own = [int(codes[0]), *codes[changes + 1].tolist()]
                texts = track.origin.texts
                classes = {c: class_of(texts[c]) if c else UNLABELLED for c in sorted(set(own))}
                middles = (times_s[changes] + times_s[changes + 1]) / 2
                yield middles, np.array([classes[code] for code in own], np.int16)


def never_meet(tracks: Sequence[Track]) -> bool:
    """Whether the tracks are of several devices, with no time that all of them share."""
    is_apart = max(t.first_s for t in tracks) >= min(t.last_s for t in tracks)
    return is_apart and len({track.placement for track in tracks}) > 1


def _ask_about_devices(tracks: Sequence[Track]) -> UnsettledError | None:
    """The question about devices that never meet, if a column names them."""
    titles = (own for own in tracks[0].origin.header if names.read_name(own).role == "placement")
    if not (title := min(titles, key=lambda own: names.read_name(own).rank, default="")):
        return None
    devices = first_few(dict.fromkeys(track.placement for track in tracks))
    return UnsettledError(
        f"{tracks[0].location}: the devices in '{title}' ({devices}) share no time by their "
        "clocks, so they cannot be put side by side. If they were worn at the same place, each "
        "can count as a recording of its own.",
        renaming(title, "take"),
        files={track.name for track in tracks},
        after="If not, choose one with `dataset.placements`.",
    )


def _bridge_s(track: Track) -> float:
    return bridging.BRIDGE_S if track.rules.bridge_s is None else track.rules.bridge_s


def _side_by_side(columns: Sequence[NDArray[np.float32]]) -> NDArray[np.float32]:
    """`np.column_stack`, a few rows at a time, which stay in the processor's cache."""
    signal = np.empty((len(columns[0]), len(columns)), np.float32)
    for rows in slices(len(signal), size=2**13):
        for index, column in enumerate(columns):
            signal[rows, index] = column[rows]
    return signal


def channels_of(sources: Iterable[tuple[str, str]]) -> tuple[Channel, ...]:
    """The channels of some (placement, sensor) pairs, in the order that a dataset has them."""
    ordered = sorted(sources, key=lambda s: (natural_order(s[0]), SENSORS.index(s[1])))
    return tuple(channel for source in ordered for channel in device_channels(*source))


def round_rate(rate_hz: float) -> float:
    """A measured rate, rounded: a sensor's own 12.5 or 51.2 Hz stays, and 49.73 becomes 50."""
    tenths = round(rate_hz, 1)
    return tenths if rate_hz < 10 or abs(tenths / rate_hz - 1) < 2e-4 else float(round(rate_hz))
