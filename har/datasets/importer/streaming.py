"""A recording to be labelled, as consecutive pieces. A long text file is never whole in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from har.datasets.importer import limits
from har.datasets.importer.finding import Found
from har.datasets.importer.reading import Reading
from har.datasets.importer.rows import Rows, joined, taken
from har.datasets.importer.tables import TEXT_SUFFIXES
from har.datasets.importer.takes import ClassOf, Piece, Take
from har.datasets.importer.tracks import Track
from har.recording import Channel

LONG_BYTES = 64 * 2**20
MARGIN_S = 5.0  # more than resampling reads, or a phone delays a sample
MARGIN_SAMPLES = 40  # the same, at a low rate

ChooseChannels = Callable[[Take], Sequence[Channel]]


class NotInOrderError(Exception):
    """The file is not one take in rising time, so it must be read whole."""


def is_long(found: Found) -> bool:
    if len(found.members) != 1:
        return False
    (member,) = found.members
    limits.check_size(member.location, member.size, limits.MAX_LONG_FILE_BYTES)
    return member.size > LONG_BYTES and member.name.suffix.lower() in TEXT_SUFFIXES


def whole_pieces(
    reading: Reading, choose: ChooseChannels, rate_hz: float, class_of: ClassOf
) -> Iterator[tuple[Take, Piece]]:
    reading.read_all()
    chosen = [choose(take) for take in reading.takes]  # any refusal comes before the work
    for take, channels in zip(reading.takes, chosen, strict=True):
        take.note_gaps(channels, reading.notes)
        yield from ((take, piece) for piece in take.pieces(channels, rate_hz, class_of))


def long_pieces(
    reading: Reading, choose: ChooseChannels, rate_hz: float, class_of: ClassOf
) -> Iterator[tuple[Take, Piece]]:
    """The same samples as `whole_pieces`. Each block is read with the end of the one before."""
    if len(reading.signals) != 1:
        raise NotInOrderError
    (reader,) = reading.signals
    margin = max(round(MARGIN_S * rate_hz), MARGIN_SAMPLES)
    first: Take | None = None
    carried: Rows | None = None
    n_before, next_s, seen_s = 0, -np.inf, -np.inf
    blocks = reader.blocks()
    block = next(blocks, None)
    while block is not None:
        rows, block = block if carried is None else joined([carried, block]), next(blocks, None)
        tracks = reader.tracks(rows, n_before)
        if first is None:
            reading.assemble(tracks)
            first = reading.takes[0] if len(reading.takes) == 1 else None
        if first is None or _whose(tracks) != _whose(first.tracks):
            raise NotInOrderError
        if "time" in rows and (np.diff(rows["time"]) < 0).any():
            raise NotInOrderError
        for track, settled in zip(tracks, first.tracks, strict=True):
            track.sensor, track.factor = settled.sensor, settled.factor
        take = replace(first, tracks=tracks)
        channels = choose(take)
        take.note_gaps(channels, reading.notes, seen_s)
        seen_s = take.end_s
        until_s = np.inf if block is None else take.end_s - margin / rate_hz
        for piece in take.pieces(channels, rate_hz, class_of, next_s - margin / rate_hz):
            bounds = (np.array([next_s, until_s]) - piece.start_s) * rate_hz
            start, stop = np.ceil(bounds - 0.01).clip(0, len(piece.signal)).astype(int)
            if start < stop:
                start_s = piece.start_s + start / rate_hz
                yield first, Piece(start_s, piece.signal[start:stop], piece.labels[start:stop])
                next_s = piece.start_s + stop / rate_hz
        n_kept = min(len(rows["line"]), round(4 * margin / rate_hz * _row_rate(take, rows)))
        carried = taken(rows, slice(-n_kept, None))
        n_before += len(rows["line"]) - n_kept


def _whose(tracks: Sequence[Track]) -> list[tuple[object, ...]]:
    return [(track.triad, track.subject, track.take, track.placement) for track in tracks]


def _row_rate(take: Take, rows: Rows) -> float:
    return max(len(rows["line"]) / len(t.times_s) / t.step_s for t in take.tracks)
