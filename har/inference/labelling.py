"""From consecutive pieces of raw signal to labelled intervals, in bounded memory."""

import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from har.data.recording import Piece, label_runs
from har.data.spelling import spelling_key
from har.errors import InputError
from har.inference.model import SPAN_SAMPLES, Model
from har.inference.novelty import reach_of
from har.inference.timeline import Bouts
from har.signals.alignment import Excerpt, Postures, peek_postures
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


def alongside(work: Callable[[Item], list[Result]], items: Iterable[Item]) -> Iterator[Result]:
    """Each item's results in turn. A thread does the work, while the caller makes more items."""
    coming: deque[Future[list[Result]]] = deque()
    with torch_threads(max(1, torch.get_num_threads() - 1)):
        thread = ThreadPoolExecutor(1)
        try:
            for item in items:
                coming.append(thread.submit(work, item))
                while coming and (len(coming) > AHEAD or coming[0].done()):
                    yield from coming.popleft().result()
            while coming:
                yield from coming.popleft().result()
        finally:
            thread.shutdown(cancel_futures=True)


MAX_SMOOTH_S = 600
DRAWN_POINTS = 4000
STILL_ACC = 0.13  # m/s^2 of standard deviation, or 13 mg, as is usual for non-wear


def raw_probabilities(model: Model, signal: NDArray[np.float32]) -> NDArray[np.float32]:
    """Calibrated probabilities, as (time, classes), of signal in the model's channels and rate.

    Stored MLflow models import this from here.
    """
    parts = model.read([model.as_recording(signal)]).timelines(0)
    return np.concatenate([own.calibrated(model.card.temperature).probabilities for own in parts])


class Source(Protocol):
    """A recording that is to be labelled."""

    @property
    def subject(self) -> str: ...

    @property
    def start_s(self) -> float: ...

    @property
    def pieces(self) -> Iterable[Piece]:
        """The recording's consecutive pieces, in the model's channels and rate."""

    @property
    def postures(self) -> Postures | None:
        """Those of its whole take, if it is only a part."""


SourceT = TypeVar("SourceT", bound=Source)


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
class Labelled(Generic[SourceT]):
    """What is kept of one labelled recording. Times are seconds from its start."""

    source: SourceT
    intervals: list[Bouts] = field(default_factory=list)
    truth: list[NDArray[np.float64]] = field(default_factory=list)  # (start, end, class)
    outline: list[NDArray[np.float64]] = field(default_factory=list)  # (time, lows, highs)
    blocks: list[Blocks] = field(default_factory=list)
    still: list[NDArray[np.float64]] = field(default_factory=list)  # (start, end)
    postures: Postures = field(default_factory=dict)  # if the model aligns
    longest: int = 0  # samples that were labelled in one go
    pairs: dict[tuple[int, int], int] = field(default_factory=dict)  # samples by (true, predicted)


_Group = list[tuple[Labelled, Piece, slice]]  # spans with their margins, and the part to label


class Labeller:
    def __init__(self, model: Model, options: Options) -> None:
        self._model, self._rate_hz, self._unknown_below = (
            model,
            model.rate_hz,
            options.unknown_below,
        )
        self._novelty = model.memory.novelty if model.memory and options.flag_unknown else None
        if options.flag_unknown and self._novelty is None:
            raise InputError(
                "This model cannot flag unknown movement: it comes from har 0.1.0, from a search's "
                "trial, or from one person under split=shuffled. Train it again with har.train."
            )
        self._smoothing = round(options.smooth_s * model.rate_hz / 2)
        of_unknown = reach_of(model.window_reader) if options.flag_unknown else 0
        self._margin = model.whole_steps(max(model.reach + self._smoothing, of_unknown))
        self._span = model.whole_steps(max(SPAN_SAMPLES, 4 * self._margin))

    def label(self, recordings: Sequence[SourceT]) -> list[Labelled[SourceT]]:
        found = list(map(Labelled, recordings))
        for kept, piece, bouts in alongside(self._label, self._groups(found)):
            self._keep(kept, piece, bouts)
        for own in found:
            own.intervals = [self._model.card.decoder.bouts(own.intervals)]
            own.pairs = _pairs(own, self._rate_hz)
        return found

    def _groups(self, found: Sequence[Labelled]) -> Iterator[_Group]:
        """The spans that are read together: one, or all of a person's if they are scaled so."""
        by_subject: dict[str, _Group] = defaultdict(list)
        for kept in found:
            recording = kept.source
            pieces: Iterable[Piece] = (
                replace(p, start_s=p.start_s - recording.start_s) for p in recording.pieces
            )
            if recording.postures is not None:
                kept.postures = recording.postures
            elif self._model.alignments:
                kept.postures, pieces = peek_postures(pieces, self._model.channels, self._rate_hz)
            if self._model.scales_by_subject:
                own = by_subject[spelling_key(recording.subject)]
                own += [(kept, *span) for span in self._spans(pieces, sys.maxsize)]
            else:
                yield from ([(kept, *span)] for span in self._spans(pieces, self._span))
        yield from filter(None, by_subject.values())

    def _label(self, group: _Group) -> list[tuple[Labelled, Piece, Bouts]]:
        model, found = self._model, []
        recordings = [Excerpt.of(model.as_recording(p.signal), k.postures) for k, p, _ in group]
        readout = model.read(recordings)
        for index, (kept, piece, core) in enumerate(group):
            first = max(core.start - self._smoothing, 0)
            stop = min(core.stop + self._smoothing, len(piece.signal))
            timeline = readout.timeline(index, slice(first, stop)).calibrated(
                model.card.temperature
            )
            timeline = timeline.smoothed(self._smoothing)[core.start - first : core.stop - first]
            is_unknown = np.zeros(len(timeline), bool)
            if self._unknown_below:
                is_unknown |= timeline.probabilities.max(axis=1) < self._unknown_below
            if novelty := self._novelty:
                (aligned,) = model.aligned([recordings[index]])
                scores = novelty.of_samples(model.window_reader, aligned)
                is_unknown |= scores[core] > novelty.threshold
            part = self._part(piece, core.start, core.stop)
            runs = model.card.decoder.runs(replace(timeline, start_s=part.start_s), is_unknown)
            found.append((kept, part, runs))
        return found

    def _spans(self, pieces: Iterable[Piece], size: int) -> Iterator[tuple[Piece, slice]]:
        """Yield spans of signal with their margins, each with the slice that is to be labelled."""
        held: Piece | None = None
        done = 0  # of the held samples
        for piece in pieces:
            if held and piece.continues(held.start_s, len(held.signal), self._rate_hz):
                signal = np.concatenate([held.signal, piece.signal])
                held = Piece(held.start_s, signal, np.concatenate([held.labels, piece.labels]))
            else:
                if held:
                    yield held, slice(done, len(held.signal))
                held, done = piece, 0
            while len(held.signal) > (stop := done + size) + self._margin:
                yield self._part(held, 0, stop + self._margin), slice(done, stop)
                held, done = self._part(held, stop - self._margin, None), self._margin
        if held:
            yield held, slice(done, len(held.signal))

    def _part(self, piece: Piece, start: int, stop: int | None) -> Piece:
        start_s = piece.start_s + start / self._rate_hz
        return Piece(start_s, piece.signal[start:stop], piece.labels[start:stop])

    def _keep(self, kept: Labelled, piece: Piece, bouts: Bouts) -> None:
        kept.intervals.append(bouts)
        kept.longest = max(kept.longest, len(piece.signal))
        kept.truth.append(self._timed(label_runs(piece.labels), piece))
        kept.blocks.append(blocks := Blocks.of(piece.signal, self._rate_hz))
        kept.still.append(self._still(blocks, piece))
        n_points = max(20, round(DRAWN_POINTS / len(kept.intervals) ** 0.5))
        kept.outline.append(outline_of(piece.signal[:, :3], piece.start_s, self._rate_hz, n_points))

    def _still(self, blocks: Blocks, piece: Piece) -> NDArray[np.float64]:
        """The (start, end) intervals in which any accelerometer shows only its own noise."""
        is_still = np.zeros(len(blocks.means), bool)
        for _, sensor, triad in sensors(self._model.channels):
            if sensor in ("acc", "linear_acc"):
                is_still |= (blocks.variances[:, triad] < STILL_ACC**2).all(axis=1)
        runs = label_runs(is_still.astype(np.int8))
        runs = runs[runs[:, 2] == 1] * block_length(len(piece.signal), self._rate_hz)
        return self._timed(runs, piece)[:, :2]

    def _timed(self, runs: NDArray[np.int64], piece: Piece) -> NDArray[np.float64]:
        return np.c_[piece.start_s + runs[:, :2] / self._rate_hz, runs[:, 2]]


def _pairs(labelled: Labelled, rate_hz: float) -> dict[tuple[int, int], int]:
    """Count the labelled samples by (true, predicted) class."""
    truth, predicted = np.vstack(labelled.truth), np.vstack(labelled.intervals)
    starts = np.union1d(truth[:, 0], predicted[:, 0])
    true, said = (own[own[:, 0].searchsorted(starts, "right") - 1] for own in (truth, predicted))
    counts = np.rint((np.minimum(true[:, 1], said[:, 1]) - starts) * rate_hz)
    pairs: dict[tuple[int, int], int] = defaultdict(int)
    for *pair, count in np.c_[true[:, 2], said[:, 2], counts][true[:, 2] >= 0].astype(int).tolist():
        pairs[pair[0], pair[1]] += count
    return {pair: count for pair, count in pairs.items() if count > 0}
