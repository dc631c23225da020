"""ELAN's `.eaf` files and tab-delimited exports, and the tier that holds the activities.

With a header, each tier has a column. Without one, a row is: tier, perhaps participant, begin, end,
perhaps duration, the annotation, and perhaps the `.eaf` file. Each time can be in several formats.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise, product
from pathlib import PureWindowsPath
from xml.etree import ElementTree

from har.data.spelling import spelling_key
from har.errors import InputError, first_few
from har.importer.files.annotations import (
    Annotation,
    Rows,
    as_number,
    as_table,
    below_title,
    cell,
    filled_rows,
    is_fraction,
)
from har.importer.rules.notes import UnsettledError

LABEL_TIER = re.compile(r"activit(?:y|ies)|label|behaviou?r", re.IGNORECASE)
# Further columns: where ELAN's time is 0 in the sensor's file, or else in which other files.
ORIGIN, POSSIBLE_ORIGINS = "origin (ms)", "other origins"
_NO_SENSOR = re.compile(r"(?i)\.(?:xml|svg|png|jpe?g|pdf|docx?|mp[34g]|mov|avi|wav|imdi|cmdi)$")
_MEDIA_ROW = re.compile(r'"?#.*(?:file:|offset:)', re.IGNORECASE)


def choose_tier(
    tiers: Mapping[str, Sequence[Annotation]], wanted: str | None, location: str
) -> Sequence[Annotation]:
    """The annotations of the tier that is asked for, is alone in use, or is named like labels."""
    used = [name for name, annotations in tiers.items() if any(a.label for a in annotations)]
    if wanted is not None:
        alike = [name for name in tiers if name.casefold() == wanted.casefold()]
        chosen = [wanted] if wanted in tiers else alike
    else:
        chosen = used if len(used) == 1 else [name for name in used if LABEL_TIER.search(name)]
    if len(chosen) == 1:
        return tiers[chosen[0]]
    if not used:
        return []
    cause = "several tiers" if wanted is None else f"no tier '{wanted}', only"
    raise UnsettledError(
        f"{location} has {cause}: {', '.join(used)}. Say which holds the activities.",
        "label_tier: NAME",
    )


def read_document(text: str, location: str, tier: str | None) -> Rows | None:
    if "<ANNOTATION_DOCUMENT" not in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"{location} is damaged or cut short ({error}). Save it from ELAN again."
        ) from error
    times = _times(root)
    tiers = {
        element.get("TIER_ID", ""): [
            Annotation(
                *times.get(annotation.get("ANNOTATION_ID", ""), ("", "")),
                label=annotation.findtext("ANNOTATION_VALUE", "").strip(),
                subject=element.get("PARTICIPANT", "").strip(),
            )
            for annotation in element.iterfind("ANNOTATION/*")
        ]
        for element in root.iterfind("TIER")
    }
    annotations = choose_tier(tiers, tier, location)
    if untimed := [a for a in annotations if a.label and not (a.start and a.end)]:
        raise InputError(
            f"{location}: the annotation '{untimed[0].label}' has no times of its own. Align it "
            "in ELAN, or choose another tier with `label_tier: NAME` in mapping.yaml."
        )
    return as_table(annotations, "ms", _origins(root))


def _origins(root: ElementTree.Element) -> dict[str, str]:
    """What the header says of where ELAN's time starts in the files that were synchronised."""

    def by_file(tag: str, address: str) -> dict[str, float]:
        return {
            PureWindowsPath(e.get(address, "")).name: as_number(e.get("TIME_ORIGIN", "")) or 0.0
            for e in root.iter(tag)
        }

    linked = by_file("LINKED_FILE_DESCRIPTOR", "LINK_URL")
    sensors = {name: origin for name, origin in linked.items() if not _NO_SENSOR.search(name)}
    if len(own := set(sensors.values())) == 1 and any(own):
        return {ORIGIN: str(own.pop())}
    return _possible_origins(sensors | by_file("MEDIA_DESCRIPTOR", "MEDIA_URL"))


def _possible_origins(origins_ms: Mapping[str, float]) -> dict[str, str]:
    moved = [f"{ms / 1000:g} s into {name or 'a file'}" for name, ms in origins_ms.items() if ms]
    return {POSSIBLE_ORIGINS: first_few(moved)} if moved else {}


def _times(root: ElementTree.Element) -> dict[str, tuple[str, str]]:
    """Start and end by annotation id. An annotation that refers to another shares its times."""
    slots = {s.get("TIME_SLOT_ID"): s.get("TIME_VALUE", "") for s in root.iter("TIME_SLOT")}
    times = {
        a.get("ANNOTATION_ID", ""): (
            slots.get(a.get("TIME_SLOT_REF1"), ""),
            slots.get(a.get("TIME_SLOT_REF2"), ""),
        )
        for a in root.iter("ALIGNABLE_ANNOTATION")
    }
    children: dict[str, list[str]] = {}
    for tier in root.iterfind("TIER"):
        referring = [(a.get("ANNOTATION_REF", ""), a) for a in tier.iter("REF_ANNOTATION")]
        # The parts of a subdivided annotation have an order, but no times.
        divided = {parent for parent, a in referring if a.get("PREVIOUS_ANNOTATION")}
        for parent, annotation in referring:
            if parent not in divided:
                children.setdefault(parent, []).append(annotation.get("ANNOTATION_ID", ""))
    pending = list(times)
    while pending:
        for child in children.pop(parent := pending.pop(), []):
            times[child] = times[parent]
            pending.append(child)
    return times


CLOCK, SECONDS, MILLISECONDS, FRAMES = "hh:mm:ss.ms", "ss.msec", "msec", "hh:mm:ss:ff"
# NTSC's drop-frame code keeps within two frames of the clock.
FRAME_RATES = {"pal": 25, "pal-50": 50, "ntsc": 30}

_TIME_COLUMN = re.compile(r"(begin time|end time|duration)[ _-]+(.+)")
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
    kept = ((number, row) for number, row in filled_rows(rows) if not _MEDIA_ROW.match(row[0]))
    return below_title(kept)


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


# The column's unit by time format, best first: a spreadsheet rounds clock times.
_UNITS = {SECONDS: "s", MILLISECONDS: "ms", CLOCK: ""} | dict.fromkeys(FRAME_RATES, "s")
_SHORTEST_PLAUSIBLE_MS = 500  # of a file's longest annotation


def read_rows(rows: Rows, location: str, layout: Layout, tier: str | None) -> Rows:
    time_format = next((f for f in _UNITS if f in layout.begin and f in layout.end), None)
    if time_format is None:
        raise InputError(
            f"{location} lacks begin and end times that can be read. Export it from ELAN again "
            "with Begin Time and End Time, in the format ss.msec."
        )
    body = [(number, row) for number, row in data_rows(rows) if number > layout.header_row]
    has_several_files = len({cell(row, layout.file) for _, row in body}) > 1
    tiers: dict[str, list[Annotation]] = defaultdict(list, {name: [] for name in layout.tiers})
    spellings: dict[str, str] = {}
    for number, row in body:
        start, end = _times_in_row(row, layout, time_format, f"{location}, row {number}")
        subject = cell(row, layout.participant)
        file = PureWindowsPath(cell(row, layout.file)).stem if has_several_files else ""
        own = {spellings.setdefault(spelling_key(row[0]), row[0]): layout.value}
        for name, column in (layout.tiers if layout.header_row else own).items():
            if label := cell(row, column):
                tiers[name].append(Annotation(start, end, label, subject, file))
    unit = _UNITS[time_format]
    if not layout.header_row and list(layout.begin) == [SECONDS]:
        unit = _unit_of_numbers([a for annotations in tiers.values() for a in annotations])
    # An export may or may not have added a video's offset to its times.
    media = (row[0] for _, row in filled_rows(rows) if _MEDIA_ROW.match(row[0]))
    found = filter(None, (re.search(r"(?i)([^/\\#]*?) -- offset: (-?\d+)", text) for text in media))
    origins = _possible_origins({own[1]: float(own[2]) for own in found})
    return as_table(choose_tier(tiers, tier, location), unit, origins)


def _times_in_row(row: list[str], layout: Layout, time_format: str, place: str) -> list[str]:
    texts = [cell(row, columns[time_format]) for columns in (layout.begin, layout.end)]
    seconds = [in_seconds(text, time_format) for text in texts]
    if None in seconds:
        raise InputError(
            f"{place}: expected a begin and an end time as {time_format}, found '{texts[0]}' and "
            f"'{texts[1]}'. Mend the row, or export the file from ELAN again."
        )
    # Left as text, a count of frames would be read as a decimal fraction.
    return [f"{time:.3f}" for time in seconds] if time_format in FRAME_RATES else texts


def _unit_of_numbers(annotations: list[Annotation]) -> str:
    """The unit of times that are bare numbers: 's', 'ms', or '' if it is unclear.

    ELAN writes seconds with a fraction, though a spreadsheet may have made 6.0 into 6.
    """
    if not all(a.start.isdigit() and a.end.isdigit() for a in annotations):
        return "s"
    longest = max((int(a.end) - int(a.start) for a in annotations), default=0)
    return "ms" if longest >= _SHORTEST_PLAUSIBLE_MS else ""
