"""Which columns of ELAN's tab-delimited export hold what, with a header or without.

With a header, each tier has a column. Without one, a row is: tier, perhaps participant, begin, end,
perhaps duration, the annotation, and perhaps the `.eaf` file. Each time can be in several formats.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, pairwise, product

from har.datasets.importer.annotation_rows import Rows, as_number, cell, filled_rows, is_fraction
from har.datasets.importer.elan import LABEL_TIER

CLOCK, SECONDS, MILLISECONDS, FRAMES = "hh:mm:ss.ms", "ss.msec", "msec", "hh:mm:ss:ff"
# NTSC's drop-frame code keeps within two frames of the clock.
FRAME_RATES = {"pal": 25, "pal-50": 50, "ntsc": 30}

_TIME_COLUMN = re.compile(r"(begin time|end time|duration) - (.+)")
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d):(\d\d(?:[.,]\d+)?)")  # Excel drops the hours
_FRAMES = re.compile(r"(\d+):(\d\d):(\d\d)[:;](\d\d)")
_ROUNDING_S = {CLOCK: 0.1, SECONDS: 0.01, MILLISECONDS: 0.0, FRAMES: 1.0}


@dataclass(frozen=True)
class Layout:
    begin: dict[str, int]  # columns by time format
    end: dict[str, int]
    header_row: int = 0  # its number, if there is one
    tiers: dict[str, int] = field(default_factory=dict)  # with a header
    value: int | None = None  # without one
    participant: int | None = None
    file: int | None = None


def find_layout(head: Rows) -> Layout | None:
    rows = list(data_rows(head))
    if not rows:
        return None
    return _from_header(*rows[0]) or _from_values([row for _, row in rows])


def data_rows(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that are not blank, without those that describe the media files."""
    is_media = re.compile(r'"?#.*(?:file:|offset:)', re.IGNORECASE).match
    return ((number, row) for number, row in filled_rows(rows) if not is_media(row[0]))


def in_seconds(text: str, time_format: str) -> float | None:
    """A time as seconds, or None if it is not in `time_format`.

    Frames at an unknown rate count as nothing.
    """
    if time_format in (SECONDS, MILLISECONDS):
        value = as_number(text)
        if value is None or value < 0:
            return None
        return value if time_format == SECONDS else value / 1000 if value.is_integer() else None
    if not (match := (_CLOCK if time_format == CLOCK else _FRAMES).fullmatch(text)):
        return None
    hours, minutes, seconds, *frames = (float(part.replace(",", ".")) for part in match.groups("0"))
    fraction = frames[0] / FRAME_RATES[time_format] if time_format in FRAME_RATES else 0
    return 3600 * hours + 60 * minutes + seconds + fraction


def _from_header(number: int, row: list[str]) -> Layout | None:
    times: dict[str, dict[str, int]] = defaultdict(dict)
    tiers, file = {}, None
    for index, name in enumerate(row):
        if match := _TIME_COLUMN.fullmatch(name.lower()):
            times[match[1]][match[2]] = index
        elif name.lower() in ("file", "file path"):
            file = index
        elif name:
            tiers[name] = index
    if not times.keys() & {"begin time", "end time"}:
        return None
    return Layout(times["begin time"], times["end time"], number, tiers, file=file)


def _from_values(rows: Rows) -> Layout | None:
    """The layout under which every row's times agree with one another."""
    if not all(row[0] and as_number(row[0]) is None for row in rows):
        return None
    choices = [c for n in (4, 3, 2, 1) for c in combinations(_ROUNDING_S, n)]
    for formats, n_times, first in product(choices, (3, 2), (1, 2)):
        starts = [first + index * len(formats) for index in range(n_times + 1)]
        begin, end = ({f: start + i for i, f in enumerate(formats)} for start in starts[:2])
        value = starts[-1]
        file = value + 1 if cell(rows[0], value + 1) else None
        layout = Layout(begin, end, value=value, participant=1 if first == 2 else None, file=file)
        fits = all(_row_fits(row, formats, starts) for row in rows)
        is_checked = n_times == 3 or len(formats) > 1  # by a duration or a second format
        if fits and _has_tiers(rows, layout) and (is_checked or _looks_like_elan(rows, layout)):
            return layout
    return None


def _row_fits(row: list[str], formats: tuple[str, ...], starts: list[int]) -> bool:
    """Whether a row's times are in `formats`, and agree with one another.

    `starts` are the first columns of begin, end and perhaps duration, then the annotation's.
    """
    if any(text and not text.lower().endswith(".eaf") for text in row[starts[-1] + 1 :]):
        return False
    readings = []
    for offset, time_format in enumerate(formats):
        found = [in_seconds(cell(row, start + offset), time_format) for start in starts[:-1]]
        times = [time for time in found if time is not None]
        if len(times) < len(found) or times[1] < times[0]:
            return False
        slack = _ROUNDING_S[time_format] + 0.001
        if len(times) == 3 and abs(times[1] - times[0] - times[2]) > 2 * slack:
            return False
        readings.append((times, slack))
    return all(
        abs(a - b) <= one_slack + other_slack
        for (one, one_slack), (other, other_slack) in combinations(readings, 2)
        for a, b in zip(one, other, strict=True)
    )


def _has_tiers(rows: Rows, layout: Layout) -> bool:
    """Whether the rows, read in this layout, form tiers of annotations.

    A tier's annotations never overlap, while two columns of a signal nearly always would.
    """
    time_format = next(iter(layout.begin))
    tiers = defaultdict(list)
    for row in rows:
        times = (row[columns[time_format]] for columns in (layout.begin, layout.end))
        owner = row[0], cell(row, layout.participant), cell(row, layout.file)
        tiers[owner].append([in_seconds(text, time_format) or 0.0 for text in times])
    spans = [sorted(tier) for tier in tiers.values()]
    return (
        any(cell(row, layout.value) and not is_fraction(cell(row, layout.value)) for row in rows)
        and not any(is_fraction(cell(row, layout.participant)) for row in rows)
        and any(begin < end for tier in spans for begin, end in tier)
        and all(a[1] <= b[0] for tier in spans for a, b in pairwise(tier))
    )


def _looks_like_elan(rows: Rows, layout: Layout) -> bool:
    """Whether rows of name, begin, end and text start with a tier, and not with a subject."""
    names = {row[0].lower() for row in rows}
    if any(LABEL_TIER.search(name) or "tier" in name or name == "default" for name in names):
        return True
    if layout.participant and not any(row[layout.participant] for row in rows):
        return True
    # With one name and no whole number to take for milliseconds, both readings give the same.
    ends = (row[column] for row in rows for column in layout.end.values())
    has_words = any(as_number(cell(row, layout.value)) is None for row in rows)
    return len(names) == 1 and has_words and not all(map(str.isdigit, ends))
