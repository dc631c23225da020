"""A take laid out in rows of equal time, and reduced to what each column of a row can show."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import percentile_filter

from har.data.recording import UNLABELLED, joined_spans, label_runs
from har.importer.time.dates import HOUR_S
from har.reporting.audit.clock import round_step, tick_step
from har.reporting.audit.survey import SLICE_VALUES, Survey

WIDTH = 1000  # columns of a row
SHORTEST_ROW_S = 120.0  # in which single steps can still be seen
# A value is sustained if a quarter of the columns around it reach it.
AROUND_SPIKE, SUSTAINED_PERCENT = 41, 75
SPIKE_BEYOND, HEADROOM = 0.4, 0.1  # of the sustained range


@dataclass(frozen=True)
class Rows:
    """Rows that follow each other from `first_s`. Only those that hold signal are drawn."""

    first_s: float
    row_s: float
    filled: list[int]

    @classmethod
    def of(cls, survey: Survey, most: int) -> "Rows":
        """The shortest rows, from round times, of which at most `most` hold signal."""
        start_s, end_s = survey.span
        parts = np.array(sorted((part.start_s, part.end_s) for part in survey.stretches))
        row_s = SHORTEST_ROW_S
        while row_s < end_s - start_s and most > 1:
            first_s = survey.source.clock.floor(
                start_s, row_s if row_s >= HOUR_S else tick_step(row_s)
            )
            # A part ends a step after its last sample.
            rows = (parts - first_s - [0, 1 / survey.source.rate_hz]) / row_s
            runs = joined_spans(np.floor(rows + 1e-9), 0).astype(int)
            if (np.diff(runs) + 1).sum() <= most:
                return cls(first_s, row_s, [r for a, b in runs.tolist() for r in range(a, b + 1)])
            row_s = round_step(1.1 * row_s)
        return cls(start_s, end_s - start_s, [0])

    def across(self, times_s: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """Times as columns, which count on from row to row."""
        return np.asarray((times_s - self.first_s) * WIDTH / self.row_s)


class Outline(NamedTuple):
    columns: NDArray[np.int64]  # that hold samples, rising
    lows: NDArray[np.float32]  # (channel, column)
    highs: NDArray[np.float32]
    labels: dict[int, NDArray[np.float64]]  # each class's rows of (start, end), in seconds


def outline(survey: Survey, rows: Rows, channels: Sequence[int]) -> Outline:
    """Read a take again, for the lows and highs of some channels, and its labels.

    Spans of one class with less than a column between them become one.
    """
    rate_hz, column_s = survey.source.rate_hz, rows.row_s / WIDTH
    found, labelled, step = [], defaultdict(list), SLICE_VALUES // max(len(channels), 1)
    for piece in survey.source.pieces():
        for first in range(0, len(piece.signal), step):
            values = piece.signal[first : first + step].T[list(channels)]
            start_s = piece.start_s + first / rate_hz
            ends = rows.across(start_s + np.array([0, values.shape[1] - 1]) / rate_hz) + 1e-6
            columns = np.arange(math.floor(ends[0]), math.floor(ends[1]) + 1)
            firsts = np.ceil((columns - ends[0]) * column_s * rate_hz).astype(int)
            firsts = firsts.clip(0, values.shape[1] - 1)
            is_used = np.diff(firsts, append=values.shape[1]) > 0
            found.append(_reduced(columns[is_used], firsts[is_used], values, values))
            runs = label_runs(piece.labels[first : first + step])
            for label in set(runs[:, 2].tolist()) - {UNLABELLED}:
                spans = start_s + runs[runs[:, 2] == label, :2] / rate_hz
                labelled[label].append(joined_spans(spans, column_s))
    columns, lows, highs = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    order = np.argsort(columns, kind="stable")  # slices may share a column
    distinct, firsts = np.unique(columns[order], return_index=True)
    labels = {label: joined_spans(np.vstack(own), column_s) for label, own in labelled.items()}
    return Outline(*_reduced(distinct, firsts, lows[:, order], highs[:, order]), labels)


def _reduced(
    columns: NDArray[np.int64],
    firsts: NDArray[np.int64],
    lows: NDArray[np.float32],
    highs: NDArray[np.float32],
) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    return columns, np.minimum.reduceat(lows, firsts, 1), np.maximum.reduceat(highs, firsts, 1)


def scale(lows: NDArray[np.float32], highs: NDArray[np.float32]) -> tuple[float, float]:
    """The values from and to which a sensor is drawn: all, but for spikes far beyond the rest."""
    lowest, highest = lows.min(axis=0), highs.max(axis=0)
    low = -float(percentile_filter(-lowest, SUSTAINED_PERCENT, AROUND_SPIKE).max())
    high = float(percentile_filter(highest, SUSTAINED_PERCENT, AROUND_SPIKE).max())
    size, least, most = high - low or math.inf, float(lowest.min()), float(highest.max())
    return (
        least if low - least < SPIKE_BEYOND * size else low - HEADROOM * size,
        most if most - high < SPIKE_BEYOND * size else high + HEADROOM * size,
    )
