"""Minutes and bouts by person, day and activity, with time that was recorded twice counted once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from har.api.inputs import InputRecording
from har.api.states import NOT_RECORDED_CODE, STATES, WORN, Rows, overlaid
from har.data.recording import joined_spans, natural_order
from har.data.spelling import spelling_key
from har.importer.time.dates import DAY_S, LocalTime, as_datetime
from har.inference.timeline import TOUCHING_S, merged

COLUMNS = ("subject", "day", "state", "activity", "minutes", "bouts", "longest_bout_minutes")
COUNTED_CODE = -9  # of time that another recording has


@dataclass(frozen=True)
class Course:
    """A person's time on one clock: all their recordings with dates, or one without."""

    who: str
    rows: Rows  # of (start, end, code), which do not overlap
    sources: Sequence[InputRecording]  # in the order of their starts


def courses_of(sources: Sequence[InputRecording], intervals: Sequence[Rows]) -> list[Course]:
    """`intervals` are those of each source, in seconds from its start."""
    shared: dict[object, list[tuple[InputRecording, Rows]]] = defaultdict(list)
    for index, (source, rows) in enumerate(zip(sources, intervals, strict=True)):
        is_shared = source.subject and source.local
        shared[spelling_key(source.subject) if is_shared else index].append((source, rows))
    courses, names = [], dict[str, str]()
    for own in shared.values():
        own.sort(key=lambda pair: pair[0].start_s)
        first = own[0][0]
        rows = _once([np.c_[r[:, :2] + (s.start_s - first.start_s), r[:, 2]] for s, r in own])
        who = first.subject and names.setdefault(spelling_key(first.subject), first.subject)
        courses.append(Course(who or first.name, rows, [source for source, _ in own]))
    return courses


def _once(recordings: Sequence[Rows]) -> Rows:
    """Where recordings overlap, an activity goes before other time, and then the earlier one."""
    if len(recordings) == 1:
        return recordings[0]
    kept, counted = [], np.empty((0, 2))
    for is_activity in (True, False):
        for rows in recordings:
            if len(own := rows[(rows[:, 2] >= 0) == is_activity]):
                left = overlaid(own, counted, COUNTED_CODE)
                kept.append(left[left[:, 2] != COUNTED_CODE])
                both = np.vstack([counted, own[:, :2]])
                counted = joined_spans(both[both[:, 0].argsort()], TOUCHING_S)
    rows = np.vstack(kept)
    return merged([rows[rows[:, 0].argsort()]])


def minutes_by_code(courses: Sequence[Course]) -> dict[int, float]:
    """The courses' total minutes, the largest first."""
    start, end, code = np.vstack([course.rows for course in courses]).T
    minutes = pd.Series((end - start) / 60).groupby(code.astype(int)).sum()
    return dict(minutes.sort_values(ascending=False, kind="stable").items())  # type: ignore[arg-type]


def summarise(courses: Sequence[Course], classes: Sequence[str]) -> pd.DataFrame:
    """Tabulate minutes and bouts by subject, day and activity.

    `classes` must end with the name for "unknown". A bout counts on the day that it began.
    """
    parts = list[tuple]()
    for course in courses:
        starts_s = np.array([source.start_s for source in course.sources])
        rows = np.vstack([course.rows, _gaps(course.rows)])
        # Each interval is in the local time of the last recording that began before it.
        latest = (starts_s - starts_s[0]).searchsorted(rows[:, 0] + TOUCHING_S).clip(1) - 1
        rows[:, :2] += starts_s[0]
        for index in np.unique(latest).tolist():
            dated = course.sources[index].local
            local = dated or LocalTime((-starts_s[0],))  # its days count from its first sample
            parts += _by_day(course.who, rows[latest == index], local, is_dated=bool(dated))
    return _totals(pd.DataFrame(parts, columns=["subject", "day", "code", "s", "bout_s"]), classes)


def _gaps(rows: Rows) -> Rows:
    gaps = np.c_[rows[:-1, 1], rows[1:, 0], np.full(len(rows) - 1, NOT_RECORDED_CODE)]
    return gaps[gaps[:, 1] - gaps[:, 0] > 1e-3]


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
    rows = [
        (
            who,
            day,
            STATES.get(code, WORN),
            "" if code in STATES else classes[code],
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
