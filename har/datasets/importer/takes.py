"""The tracks that were recorded together, and their continuous stretches at one rate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import cells, clocks, names
from har.datasets.importer.mapping import settle
from har.datasets.importer.notes import Notes
from har.datasets.importer.tracks import Track
from har.datasets.timestamps import Stream, Stretch, align
from har.errors import InputError
from har.recording import AXES, UNLABELLED, Channel, device_channels

SENSORS = ("acc", "linear_acc", "gyro", "mag")
ONLY_DEVICE = "device"
HOLE_STEPS = 1.75
TINY_S = 1e-6

ClassOf = Callable[[str], int]  # a label's index, or UNLABELLED


@dataclass(frozen=True)
class Spans:
    start_s: cells.Floats
    end_s: cells.Floats
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Piece:
    start_s: float  # on its take's clock
    signal: NDArray[np.float32]
    labels: NDArray[np.int16]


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
        return min(float(track.times_s[0]) for track in self.tracks)

    @property
    def end_s(self) -> float:
        return max(float(track.times_s[-1]) for track in self.tracks)

    @property
    def is_labelled(self) -> bool:
        in_column = any(t.labels is not None and t.labels.any() for t in self.tracks)
        return bool(self.label or self.spans or in_column)

    @property
    def devices(self) -> dict[str, list[Track]]:
        places = dict.fromkeys(track.placement for track in self.tracks)
        return {place: [t for t in self.tracks if t.placement == place] for place in places}

    @property
    def sources(self) -> dict[tuple[str, str], list[Track]]:
        """By placement and sensor, the tracks whose sum it is."""
        found: dict[tuple[str, str], list[Track]] = {}
        for place, device in self.devices.items():
            own = {track.sensor: [track] for track in device if track.factor}
            if "acc" not in own and "gravity" in own and "linear_acc" in own:
                own["acc"] = own["linear_acc"] + own["gravity"]
            found |= {(place or ONLY_DEVICE, s): own[s] for s in SENSORS if s in own}
        return found

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(channel for source in self.sources for channel in device_channels(*source))

    def rate_hz(self, channels: Sequence[Channel]) -> float:
        """That of its fastest sensor."""
        return max(1 / (track.step_s or 1) for track in self._used(channels))

    def label_texts(self) -> set[str]:
        if self.label or self.spans:
            return {self.label} if self.label else set(self.spans.labels if self.spans else ())
        tracks = (track for track in self.tracks if track.labels is not None)
        return {t.texts[code] for t in tracks for code in np.unique(t.labels)} - {""}  # type: ignore[arg-type]

    def check(self) -> None:
        for place, device in self.devices.items():
            sensors = [track.sensor for track in device]
            for first, track in enumerate(device):
                if track.sensor in sensors[first + 1 :]:
                    second = device[sensors.index(track.sensor, first + 1)]
                    skip = f"files: {{{second.name.name}: {{skip: true}}}}"
                    what = f"{place} {track.sensor}".strip()
                    raise InputError(
                        f"{track.location} and {second.location} both hold the {what} of one "
                        f"recording. {settle(skip, 'placement: ...')}"
                    )
        clocks_used = {(track.location, track.placement) for track in self.tracks}
        if len(clocks_used) > 1 and (late := [t for t in self.tracks if t.has_restarts]):
            raise InputError(
                f"{late[0].location}: its clock restarts, so it cannot be matched with another "
                "sensor's. Put each take in files of its own."
            )

    def pieces(
        self,
        channels: Sequence[Channel],
        rate_hz: float,
        class_of: ClassOf,
        from_s: float = -np.inf,
    ) -> list[Piece]:
        """A stretch that spans `from_s` starts exactly there."""
        tracks = self._used(channels)
        streams = [Stream(t.location, t.times_s, _converted(t)) for t in tracks]
        stretches = align(streams, rate_hz, self._max_gap_s(tracks), from_s)
        if not stretches and from_s == -np.inf:
            spans = "; ".join(
                f"{t.name.name} runs from {t.times_s[0]:.2f} to {t.times_s[-1]:.2f} s"
                for t in {track.location: track for track in tracks}.values()
            )
            raise InputError(
                f"{self.location}: there is no continuous stretch of every sensor ({spans}). "
                "Check that these were recorded together, and for at least a second."
            )
        addends = [
            [3 * tracks.index(track) + AXES.index(axis) for track in self.sources[place, sensor]]
            for place, sensor, axis in channels
        ]
        return [
            Piece(s.start_s, _summed(s.signal, addends), self._labels(s, rate_hz, class_of))
            for s in sorted(stretches, key=lambda stretch: stretch.start_s)
        ]

    def note_gaps(
        self, channels: Sequence[Channel], notes: Notes, since_s: float = -np.inf
    ) -> None:
        tracks = self._used(channels)
        limit = self._max_gap_s(tracks)
        for track in {(t.location, len(t.times_s)): t for t in tracks}.values():
            steps = np.diff(track.times_s[np.searchsorted(track.times_s, since_s) :])
            gaps = steps[steps > limit]
            notes.count("Gaps, at which a recording is cut: {}", len(gaps), track.location)
            notes.count("Seconds in those gaps: {}", float(gaps.sum()), track.location)
            n_holes = int((steps > HOLE_STEPS * track.step_s).sum()) - len(gaps)
            what = f"Holes of under {limit:.2g} s, filled by interpolation: {{}}"
            notes.count(what, max(n_holes, 0), track.location)
        shared = min(t.times_s[-1] for t in tracks) - max(t.times_s[0] for t in tracks)
        alone = max(t.times_s[-1] for t in tracks) - min(t.times_s[0] for t in tracks) - shared
        if alone > 1:
            what = "Seconds left out, in which not every sensor was recording: {}"
            notes.count(what, float(alone), self.location)

    def _used(self, channels: Sequence[Channel]) -> list[Track]:
        sources = self.sources
        return list(dict.fromkeys(t for c in channels for t in sources[c.placement, c.sensor]))

    def _max_gap_s(self, tracks: Sequence[Track]) -> float:
        return max(t.rules.max_gap_s or clocks.max_gap_s(t.step_s) for t in tracks)

    def _labels(self, stretch: Stretch, rate_hz: float, class_of: ClassOf) -> NDArray[np.int16]:
        times_s = stretch.start_s + np.arange(len(stretch.signal)) / rate_hz
        labels = np.full(len(times_s), class_of(self.label) if self.label else UNLABELLED, np.int16)
        if self.spans and not self.label:
            bounds = np.searchsorted(times_s + TINY_S, [self.spans.start_s, self.spans.end_s])
            for start, stop, text in zip(*bounds, self.spans.labels, strict=True):
                labels[start:stop] = class_of(text)
        elif not self.label:
            for own in self._from_columns(times_s, class_of):
                both = (labels != UNLABELLED) & (own != UNLABELLED)
                if (labels != own)[both].sum() > max(0.2 * both.sum(), rate_hz):
                    raise InputError(
                        f"The files of {self.name} give the same moments different labels. If "
                        "they were not recorded together, put them in separate folders."
                    )
                labels = np.where(labels == UNLABELLED, own, labels)
        return labels

    def _from_columns(
        self, times_s: cells.Floats, class_of: ClassOf
    ) -> Iterator[NDArray[np.int16]]:
        for track in {track.location: track for track in reversed(self.tracks)}.values():
            if track.labels is not None:
                changes = np.flatnonzero(np.diff(track.labels))
                middles = (track.times_s[changes] + track.times_s[changes + 1]) / 2
                codes = track.labels[np.r_[0, changes + 1]]
                known, index = np.unique(codes, return_inverse=True)
                classes = [class_of(track.texts[c]) if c else UNLABELLED for c in known]
                yield np.array(classes, np.int16)[index][np.searchsorted(middles, times_s - TINY_S)]


def _summed(signal: NDArray[np.float32], addends: Sequence[list[int]]) -> NDArray[np.float32]:
    """No matrix product, after which numpy's threads would spin on the network's cores."""
    summed = np.empty((len(signal), len(addends)), np.float32)
    for column, own in enumerate(addends):
        summed[:, column] = reduce(np.add, (signal[:, index] for index in own))
    return summed


def _converted(track: Track) -> NDArray[np.float64]:
    values = track.values * np.float64(track.factor)
    if axes := track.rules.axes:
        signs = [-1 if axis[0] == "-" else 1 for axis in axes]
        return values[:, [AXES.index(axis[-1]) for axis in axes]] * signs
    return values


def round_rate(rate_hz: float) -> float:
    """A sensor's own 12.5 or 51.2 Hz stays, and a phone's 49.73 becomes 50."""
    tenths = round(rate_hz, 1)
    return tenths if rate_hz < 10 or abs(tenths / rate_hz - 1) < 2e-4 else float(round(rate_hz))


class Classes:
    """Labels in one spelling each: lower case, and as the mapping renames them."""

    def __init__(self, rename: dict[str, str], known: Sequence[str] = ()) -> None:
        self.names = list(known)
        self._rename = {names.key(old): new for old, new in rename.items()}
        self._index = {names.key(name): index for index, name in enumerate(known)}

    def spelling(self, text: str) -> str:
        text = names.tidy(self._rename.get(names.key(text), text)).lower()
        return names.key(text) if cells.is_number(text) else text

    def __call__(self, text: str) -> int:
        if not (name := self.spelling(text)):
            return UNLABELLED
        if (key := names.key(name)) not in self._index:
            self._index[key] = len(self.names)
            self.names.append(name)
        return self._index[key]
