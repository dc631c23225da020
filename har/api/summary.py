"""Minutes and bouts by person, day and activity, from labelled timelines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.api.inputs import InputRecording
from har.data.recording import joined_spans, natural_order
from har.importer.time.dates import DAY_S, LocalTime, as_datetime
from har.inference.labelling import Labelled
from har.inference.timeline import merged
from har.signals.profile import BLOCK_S

COLUMNS = ("subject", "day", "state", "activity", "minutes", "bouts", "longest_bout_minutes")
WORN, NOT_WORN, NOT_RECORDED = "worn", "not worn", "not recorded"
NOT_WORN_S = 3600  # the least time that a device lies still; a sleeper moves more often
STILL_GAP_S = 0.99 * BLOCK_S  # what a span leaves over after its last block, but no moving block
NOT_WORN_CODE, NOT_RECORDED_CODE = -2, -3  # beside the classes, and -1 for "unknown"

Rows = NDArray[np.float64]  # of (start, end, code), in seconds on a recording's clock


def summarise(
    timelines: Sequence[Labelled[InputRecording]], classes: Sequence[str]
) -> pd.DataFrame:
    """Tabulate minutes and bouts by subject, day and activity.

    `classes` must end with the name for "unknown". A bout counts on the day that it began.
    """
    parts, dated = list[tuple](), defaultdict(list)
    for timeline in timelines:
        who, rows = timeline.source.subject or timeline.source.name, _with_wear(timeline)
        rows[:, :2] += timeline.source.start_s
        if timeline.source.local is None:  # its days count from its first sample
            local = LocalTime((-timeline.source.start_s,))
            parts += _by_day(who, np.vstack([rows, _gaps(rows)]), local, is_dated=False)
        else:
            parts += _by_day(who, rows, timeline.source.local, is_dated=True)
            dated[who].append((rows, timeline.source.local))
    for who, own in dated.items():
        gaps = _gaps(np.vstack([rows for rows, _ in own]))
        starts = [rows[0, 0] for rows, _ in own]
        for gap in gaps:  # in the local time of the recording before it
            _, before = max((start, at) for at, start in enumerate(starts) if start <= gap[0])
            parts += _by_day(who, gap[None], own[before][1], is_dated=True)
    return _totals(pd.DataFrame(parts, columns=["subject", "day", "code", "s", "bout_s"]), classes)


def _with_wear(timeline: Labelled[InputRecording]) -> Rows:
    """A timeline's intervals, with each long stillness as one interval of `not worn`."""
    rows = merged(timeline.intervals)[:, :3]
    for start, end in _not_worn(timeline):
        before, after = rows[rows[:, 0] < start].copy(), rows[rows[:, 1] > end].copy()
        before[:, 1], after[:, 0] = before[:, 1].clip(max=start), after[:, 0].clip(min=end)
        rows = np.vstack([before, [start, end, NOT_WORN_CODE], after])
    return rows


def _not_worn(timeline: Labelled[InputRecording]) -> Rows:
    joined = joined_spans(np.vstack([np.empty((0, 2)), *timeline.still]), STILL_GAP_S)
    return joined[joined[:, 1] - joined[:, 0] >= NOT_WORN_S]


def _gaps(rows: Rows) -> Rows:
    rows = rows[np.argsort(rows[:, 0])]
    reached, following = np.maximum.accumulate(rows[:-1, 1]), rows[1:, 0]
    is_gap = following - reached > 1e-3
    return np.c_[reached, following, np.full(len(reached), NOT_RECORDED_CODE)][is_gap]


def _by_day(who: str, rows: Rows, local: LocalTime, *, is_dated: bool) -> Iterator[tuple]:
    """Split intervals at local midnights. Only a bout's first part carries the bout's length."""
    first, last = local.of(np.array([rows[:, 0].min(), rows[:, 1].max()])) // DAY_S
    days = np.arange(first, last + 2)
    midnights = local.to_clock(days * DAY_S)
    for day, begins, ends in zip(days, midnights, midnights[1:], strict=False):
        name = f"{as_datetime(day * DAY_S):%Y-%m-%d}" if is_dated else str(int(day) + 1)
        for start, end, code in rows[(rows[:, 0] < ends) & (rows[:, 1] > begins)].tolist():
            bout_s = end - start if start >= begins else np.nan
            yield who, name, int(code), min(end, ends) - max(start, begins), bout_s


def _totals(parts: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Sum the parts into the table. Days with no signal, as between two visits, are left out."""
    is_signal = parts["code"] != NOT_RECORDED_CODE
    parts = parts[is_signal.groupby([parts["subject"], parts["day"]]).transform("any")]
    states = {NOT_WORN_CODE: NOT_WORN, NOT_RECORDED_CODE: NOT_RECORDED}
    rows = [
        (
            who,
            day,
            states.get(code, WORN),
            "" if code in states else classes[code],
            round(own["s"].sum() / 60, 3),
            own["bout_s"].count(),
            round(own["bout_s"].fillna(0).max() / 60, 3),
        )
        for (who, day, code), own in _in_order(parts)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _in_order(parts: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """Group the parts, sorted by person and day, with activities before the time that has none."""

    def place(group: tuple[Any, pd.DataFrame]) -> tuple[object, ...]:
        who, day, code = group[0]
        return natural_order(who), natural_order(day), code < 0, abs(code)

    return sorted(parts.groupby(["subject", "day", "code"]), key=place)
