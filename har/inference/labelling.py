"""From consecutive pieces of raw signal to labelled intervals, in bounded memory."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from har.api.inputs import InputRecording
from har.data.recording import UNLABELLED, Piece, Recording, label_runs
from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.time.dates import LocalTime
from har.inference.decoding import calibrated, relabelled
from har.inference.model import Classifier, smoothed, timeline_probabilities
from har.inference.novelty import reach_of
from har.signals.profile import Blocks, block_length, outline_of, sensors

AHEAD = 3  # items in hand, so that neither side waits when their sizes differ

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def alongside(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with the work in a thread while the caller's core makes the next items."""
    coming: deque[Future[Result]] = deque()
    with torch_threads(max(1, torch.get_num_threads() - 1)):
        thread = ThreadPoolExecutor(1)
        try:
            for item in items:
                coming.append(thread.submit(work, item))
                while coming and (len(coming) > AHEAD or coming[0].done()):
                    yield coming.popleft().result()
            while coming:
                yield coming.popleft().result()
        finally:
            thread.shutdown(cancel_futures=True)


MAX_SMOOTH_S = 600
SPAN_SAMPLES = 2**17
DRAWN_POINTS = 4000
TOUCHING_S = 1e-4
STILL_ACC = 0.13  # m/s^2 of standard deviation, or 13 mg, as is usual for non-wear


def raw_probabilities(classifier: Classifier, signal: NDArray[np.float32]) -> NDArray[np.float32]:
    """Calibrated probabilities, as (time, classes).

    `signal` must be in the model's channels, rate and units.
    """
    return next(_probabilities_of_one_person(classifier, [signal]))


def _probabilities_of_one_person(
    classifier: Classifier, signals: Sequence[NDArray[np.float32]]
) -> Iterator[NDArray[np.float32]]:
    """`raw_probabilities` of each signal. Scaling by subject takes its statistics from them all."""
    rate_hz, channels = classifier.blueprint.rate_hz, classifier.blueprint.channels
    cropper = classifier.cropper(
        [
            Recording("", "", rate_hz, channels, signal, np.full(len(signal), UNLABELLED, np.int16))
            for signal in signals
        ]
    )
    for index in range(len(signals)):
        timeline = timeline_probabilities(classifier, cropper, index)
        yield calibrated(timeline, classifier.card.temperature)


def unknown_finder(classifier: Classifier) -> Callable[[NDArray[np.float32]], NDArray[np.bool_]]:
    """A function from signal, as `raw_probabilities` takes it, to the samples that are unknown."""
    blueprint, reader = classifier.blueprint, classifier.window_reader
    if (novelty := classifier.memory.novelty if classifier.memory else None) is None:
        raise InputError(
            "This model cannot flag unknown movement: it comes from har 0.1.0, from a search's "
            "trial, or from one person under split=shuffled. Train it again with har.train."
        )

    def is_unknown(signal: NDArray[np.float32]) -> NDArray[np.bool_]:
        labels = np.full(len(signal), UNLABELLED, np.int16)
        recording = Recording("", "", blueprint.rate_hz, blueprint.channels, signal, labels)
        return novelty.of_samples(reader, recording) > novelty.threshold

    return is_unknown


@dataclass(frozen=True)
class Options:
    smooth_s: float = 0.0
    unknown_below: float = 0.0  # a confidence
    flag_unknown: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.smooth_s <= MAX_SMOOTH_S:
            raise InputError(
                f"Smoothing over {self.smooth_s:g} s: give 0 to {MAX_SMOOTH_S} seconds."
            )
        if not 0 <= self.unknown_below <= 1:
            raise InputError(
                f"A threshold of {self.unknown_below:g}: give a confidence from 0 to 1."
            )


@dataclass
class Timeline:
    """The predictions and summaries kept of one recording. Times are seconds from its start."""

    name: str
    subject: str = ""
    start_s: float = 0.0  # of its first sample, on its own clock
    local: LocalTime | None = None  # None if that clock has no dates
    # Rows of (start, end, class, sum of confidence, samples). A class of -1 is "unknown".
    intervals: list[NDArray[np.float64]] = field(default_factory=list)
    truth: list[NDArray[np.float64]] = field(default_factory=list)  # (start, end, class)
    outline: list[NDArray[np.float64]] = field(default_factory=list)  # (time, lows, highs)
    blocks: list[Blocks] = field(default_factory=list)
    still: list[NDArray[np.float64]] = field(default_factory=list)  # (start, end)
    pairs: dict[tuple[int, int], int] = field(default_factory=dict)  # samples by (true, predicted)


class Labeller:
    def __init__(self, classifier: Classifier, options: Options) -> None:
        blueprint, steps = classifier.blueprint, classifier.blueprint.preprocessing
        self._classifier, self._unknown_below = classifier, options.unknown_below
        self._is_unknown = unknown_finder(classifier) if options.flag_unknown else None
        self._rate_hz = blueprint.rate_hz
        self._smoothing = round(options.smooth_s * blueprint.rate_hz / 2)
        of_unknown = reach_of(classifier.window_reader) if options.flag_unknown else 0
        self._margin = classifier.whole_steps(max(classifier.reach + self._smoothing, of_unknown))
        self._span = classifier.whole_steps(max(SPAN_SAMPLES, 4 * self._margin))
        self._scales_by_subject = steps.scale == "subject"
        if self._scales_by_subject:
            self._span = np.iinfo(np.int32).max  # its statistics need all the signal at once

    def label(self, recordings: Sequence[InputRecording]) -> list[Timeline]:
        """A timeline for each recording, in their order."""
        timelines = [Timeline(r.name, r.subject, r.start_s, r.local) for r in recordings]
        by_subject = defaultdict(list)
        for recording, timeline in zip(recordings, timelines, strict=True):
            if self._scales_by_subject:
                by_subject[spelling_key(recording.subject)].append((recording, timeline))
            else:
                self._label_in_spans(recording, timeline)
        for own in by_subject.values():
            self._label_together(own)
        for timeline in timelines:
            if least_s := self._classifier.card.least_s:
                timeline.intervals = [_decoded(merged(timeline.intervals), least_s)]
            timeline.pairs = _pairs(timeline, self._rate_hz)
        return timelines

    def _label_in_spans(self, recording: InputRecording, timeline: Timeline) -> None:
        for piece, predicted, confidence in alongside(
            self._labelled, self._spans(recording.pieces)
        ):
            start_s = piece.start_s - recording.start_s
            self._keep(timeline, replace(piece, start_s=start_s), predicted, confidence)

    def _label_together(self, own: Sequence[tuple[InputRecording, Timeline]]) -> None:
        """Label all of one person's recordings with one shared scale, as scoring does."""
        parts = [
            (timeline, replace(piece, start_s=piece.start_s - recording.start_s))
            for recording, timeline in own
            for piece, _ in self._spans(recording.pieces)
        ]
        found = _probabilities_of_one_person(self._classifier, [p.signal for _, p in parts])
        for (timeline, piece), probabilities in zip(parts, found, strict=True):
            self._keep(timeline, piece, *self._decided(piece, probabilities))

    def _labelled(self, span: tuple[Piece, slice]) -> tuple[Piece, np.ndarray, np.ndarray]:
        piece, core = span
        labels, confidence = self._decided(piece, raw_probabilities(self._classifier, piece.signal))
        return self._part(piece, core.start, core.stop), labels[core], confidence[core]

    def _decided(
        self, piece: Piece, probabilities: NDArray[np.float32]
    ) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Each sample's class, and its confidence."""
        probabilities = smoothed(probabilities, self._smoothing)
        predicted, confidence = probabilities.argmax(axis=1), probabilities.max(axis=1)
        predicted[confidence < self._unknown_below] = UNLABELLED
        if self._is_unknown:
            predicted[self._is_unknown(piece.signal)] = UNLABELLED
        return predicted, confidence

    def _spans(self, pieces: Iterable[Piece]) -> Iterator[tuple[Piece, slice]]:
        """Yield spans of signal with their margins, each with the slice that is to be labelled."""
        held: Piece | None = None
        done = 0  # of the held samples
        for piece in pieces:
            if held and piece.continues(held.start_s, len(held.signal), self._rate_hz):
                signal = np.concatenate([held.signal, piece.signal])
                held = Piece(held.start_s, signal, np.concatenate([held.labels, piece.labels]))
            else:
                if held:
                    yield held, slice(done, None)
                held, done = piece, 0
            while len(held.signal) > (stop := done + self._span) + self._margin:
                yield self._part(held, 0, stop + self._margin), slice(done, stop)
                held, done = self._part(held, stop - self._margin, None), self._margin
        if held:
            yield held, slice(done, None)

    def _part(self, piece: Piece, start: int, stop: int | None) -> Piece:
        start_s = piece.start_s + start / self._rate_hz
        return Piece(start_s, piece.signal[start:stop], piece.labels[start:stop])

    def _keep(
        self, timeline: Timeline, piece: Piece, predicted: np.ndarray, confidence: np.ndarray
    ) -> None:
        runs = label_runs(predicted)
        sums = np.add.reduceat(confidence, runs[:, 0], dtype=np.float64)
        timeline.intervals.append(np.c_[self._timed(runs, piece), sums, runs[:, 1] - runs[:, 0]])
        timeline.truth.append(self._timed(label_runs(piece.labels), piece))
        timeline.blocks.append(blocks := Blocks.of(piece.signal, self._rate_hz))
        timeline.still.append(self._still(blocks, piece))

        n_points = max(20, round(DRAWN_POINTS / len(timeline.intervals) ** 0.5))
        drawn = piece.signal[:, :3]
        timeline.outline.append(outline_of(drawn, piece.start_s, self._rate_hz, n_points))

    def _still(self, blocks: Blocks, piece: Piece) -> NDArray[np.float64]:
        """The (start, end) intervals in which any accelerometer shows only its own noise."""
        is_still = np.zeros(len(blocks.means), bool)
        for _, sensor, triad in sensors(self._classifier.blueprint.channels):
            if sensor in ("acc", "linear_acc"):
                is_still |= (blocks.variances[:, triad] < STILL_ACC**2).all(axis=1)
        runs = label_runs(is_still.astype(np.int8))
        runs = runs[runs[:, 2] == 1] * block_length(len(piece.signal), self._rate_hz)
        return self._timed(runs, piece)[:, :2]

    def _timed(self, runs: NDArray[np.int64], piece: Piece) -> NDArray[np.float64]:
        return np.c_[piece.start_s + runs[:, :2] / self._rate_hz, runs[:, 2]]


def merged(parts: Iterable[NDArray[np.float64]]) -> NDArray[np.float64]:
    """Join touching intervals of one class. Their columns after (start, end, class) add up."""
    rows = np.vstack(list(parts))
    goes_on = (rows[1:, 2] == rows[:-1, 2]) & (np.abs(rows[1:, 0] - rows[:-1, 1]) < TOUCHING_S)
    firsts = np.flatnonzero(np.r_[True, ~goes_on])
    lasts = np.r_[firsts[1:], len(rows)] - 1
    return np.c_[
        rows[firsts, 0], rows[lasts, 1], rows[firsts, 2], np.add.reduceat(rows[:, 3:], firsts)
    ]


def _decoded(rows: NDArray[np.float64], least_s: Sequence[float]) -> NDArray[np.float64]:
    """Apply least durations to merged intervals. No bout joins another across a gap."""
    gaps = np.flatnonzero(np.abs(rows[1:, 0] - rows[:-1, 1]) >= TOUCHING_S) + 1
    parts = np.split(rows, gaps)
    durations = (np.round(own[:, 1] - own[:, 0], 6) for own in parts)
    labels = np.concatenate(
        [
            relabelled(d, own[:, 2].astype(int), least_s)
            for d, own in zip(durations, parts, strict=True)
        ]
    )
    # The new class had at most the confidence that the old one left.
    confidence = np.where(
        labels == rows[:, 2], rows[:, 3], np.minimum(rows[:, 3], rows[:, 4] - rows[:, 3])
    )
    return merged([np.c_[rows[:, :2], labels, confidence, rows[:, 4]]])


def _pairs(timeline: Timeline, rate_hz: float) -> dict[tuple[int, int], int]:
    """Count the labelled samples by (true, predicted) class."""
    truth, predicted = np.vstack(timeline.truth), np.vstack(timeline.intervals)
    starts = np.union1d(truth[:, 0], predicted[:, 0])
    true, said = (own[own[:, 0].searchsorted(starts, "right") - 1] for own in (truth, predicted))
    counts = np.rint((np.minimum(true[:, 1], said[:, 1]) - starts) * rate_hz)
    pairs: dict[tuple[int, int], int] = defaultdict(int)
    for *pair, count in np.c_[true[:, 2], said[:, 2], counts][true[:, 2] >= 0].astype(int).tolist():
        pairs[pair[0], pair[1]] += count
    return {pair: count for pair, count in pairs.items() if count > 0}
