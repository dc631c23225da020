"""Which of a recording's time is no activity. The table, the minutes and the summary ask here."""

import sys

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, joined_spans
from har.inference.labelling import Labelled, Options
from har.inference.model import Model
from har.inference.timeline import TOUCHING_S, merged
from har.signals.profile import BLOCK_S, Blocks, block_length, is_far, sensors

WORN, NOT_WORN, UNLIKE, NOT_RECORDED = "worn", "not worn", "unlike training", "not recorded"
UNLIKE_CODE, NOT_WORN_CODE, NOT_RECORDED_CODE = -2, -3, -4  # beside the classes, and -1: "unknown"
STATES = {UNLIKE_CODE: UNLIKE, NOT_WORN_CODE: NOT_WORN, NOT_RECORDED_CODE: NOT_RECORDED}

NOT_WORN_S = 3600  # the least time that a device lies still; a sleeper moves more often
LAID_DOWN_S = 300  # the same, if it also lies as it never did in training
# A new person may well be brisker than all who were trained on, or wear the device another way.
# That gets a warning, and costs no minutes.
WILD_FACTOR, WILD_S = 2.0, 60  # times the strongest movement in training, without a pause
LEFT_OVER_S = 0.99 * BLOCK_S  # after a span's last block, which is too little for a moving one

Rows = NDArray[np.float64]  # in seconds: (start, end), and perhaps (code, confidence)


def with_states(timeline: Labelled, blocks: Blocks, model: Model, options: Options) -> Rows:
    """A timeline's intervals as (start, end, code, confidence), split where the state changes.

    `blocks` are all of the timeline's, turned as the model reads them.
    """
    rows = merged(timeline.intervals)
    rows = np.c_[rows[:, :3], rows[:, 3] / rows[:, 4]]
    if options.flag_unknown:  # what is unknown though the model is sure enough was flagged
        rows[(rows[:, 2] == UNLABELLED) & (rows[:, 3] >= options.unknown_below), 2] = UNLIKE_CODE
    recorded = joined_spans(rows[:, :2], TOUCHING_S)
    still, block_spans = (
        np.vstack([np.empty((0, 2)), *timeline.still]),
        _block_spans(timeline, model.rate_hz),
    )
    laid_down = _lasting(still, LAID_DOWN_S, recorded)
    for name, sensor, triad in sensors(model.channels):
        if not (known := model.card.profile.get(name)):
            continue
        is_wild = blocks.movement(triad) > WILD_FACTOR * known["strongest"]
        rows = overlaid(rows, _lasting(block_spans[is_wild], WILD_S, recorded), UNLIKE_CODE)
        if sensor == "acc" and len(laid_down) and not model.ignores_orientation:
            ups = blocks.directions(triad)[
                block_spans[:, 0].searchsorted(laid_down.mean(axis=1)) - 1
            ]
            rows = overlaid(rows, laid_down[is_far(ups, known.get("directions"))], UNLIKE_CODE)
    rows = overlaid(rows, _lasting(still, NOT_WORN_S, recorded), NOT_WORN_CODE)
    seconds = rows[:, 1] - rows[:, 0]
    rows = merged([np.c_[rows[:, :3], rows[:, 3] * seconds, seconds]])
    return np.c_[rows[:, :3], np.where(rows[:, 2] < UNLABELLED, np.nan, rows[:, 3] / rows[:, 4])]


def _block_spans(timeline: Labelled, rate_hz: float) -> Rows:
    """When each block was. The last of a span also has the time that is left over."""
    block_s, spans = block_length(sys.maxsize, rate_hz) / rate_hz, []
    for truth, blocks in zip(timeline.truth, timeline.blocks, strict=True):
        starts = truth[0, 0] + block_s * np.arange(len(blocks.means))
        spans.append(np.c_[starts, np.r_[starts[1:], truth[-1, 1]]])
    return np.vstack(spans)


def _lasting(spans: Rows, least_s: float, recorded: Rows) -> Rows:
    """The spans that go on for `least_s` of recorded time, joined across the recording's gaps."""
    if not len(spans):
        return spans
    edges, before = recorded.ravel(), np.r_[0, np.diff(recorded).cumsum()].repeat(2)[1:-1]
    starts, ends = np.interp(spans, edges, before).T
    firsts = np.flatnonzero(np.r_[True, starts[1:] - ends[:-1] > LEFT_OVER_S])
    lasts = np.r_[firsts[1:], len(spans)] - 1
    joined = np.c_[spans[firsts, 0], spans[lasts, 1]][ends[lasts] - starts[firsts] >= least_s]
    stops = recorded[recorded[:, 1].searchsorted(joined[:, 1] - TOUCHING_S), 1]
    return np.c_[joined[:, 0], np.where(stops - joined[:, 1] < BLOCK_S, stops, joined[:, 1])]


def overlaid(rows: Rows, spans: Rows, code: int) -> Rows:
    """`rows`, split at the ends of `spans`, with `code` for the parts inside. Both rise."""
    if not len(spans):
        return rows
    bounds = np.union1d(rows[:, :2], spans)
    parts = np.c_[bounds[:-1], bounds[1:]][np.diff(bounds) > TOUCHING_S / 10]
    middles = parts.mean(axis=1)
    under = rows[(rows[:, 0].searchsorted(middles) - 1).clip(0)]
    is_there = (under[:, 0] < middles) & (middles < under[:, 1])
    under[:, :2] = parts
    under[spans.ravel().searchsorted(middles) % 2 == 1, 2] = code
    return under[is_there]
