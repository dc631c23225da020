"""The labels in ELAN's tab-delimited export."""

from collections import defaultdict
from pathlib import PureWindowsPath

from har.datasets.importer.annotation_rows import Annotation, Rows, as_table, cell
from har.datasets.importer.elan import choose_tier
from har.datasets.importer.elan_layout import (
    CLOCK,
    FRAME_RATES,
    MILLISECONDS,
    SECONDS,
    Layout,
    data_rows,
    find_layout,
    in_seconds,
)
from har.errors import InputError

# The column's unit by time format, best first: a spreadsheet rounds clock times.
_UNITS = {SECONDS: "s", MILLISECONDS: "ms", CLOCK: ""} | dict.fromkeys(FRAME_RATES, "s")
_SHORTEST_PLAUSIBLE_MS = 500  # of a file's longest annotation


def recognises(head: Rows) -> bool:
    return find_layout(head) is not None


def read_rows(rows: Rows, head: Rows, location: str, tier: str | None) -> Rows | None:
    if not (layout := find_layout(head)):
        return None
    time_format = next((f for f in _UNITS if f in layout.begin and f in layout.end), None)
    if time_format is None:
        raise InputError(
            f"{location} lacks begin and end times that can be read. Export it from ELAN again "
            "with Begin Time and End Time, in the format ss.msec."
        )
    body = [(number, row) for number, row in data_rows(rows) if number > layout.header_row]
    has_several_files = len({cell(row, layout.file) for _, row in body}) > 1
    tiers: dict[str, list[Annotation]] = defaultdict(list, {name: [] for name in layout.tiers})
    for number, row in body:
        start, end = _times(row, layout, time_format, f"{location}, row {number}")
        subject = cell(row, layout.participant)
        file = PureWindowsPath(cell(row, layout.file)).stem if has_several_files else ""
        for name, column in (layout.tiers if layout.header_row else {row[0]: layout.value}).items():
            if label := cell(row, column):
                tiers[name].append(Annotation(start, end, label, subject, file))
    unit = _UNITS[time_format]
    if not layout.header_row and list(layout.begin) == [SECONDS]:
        unit = _unit_of_numbers([a for annotations in tiers.values() for a in annotations])
    return as_table(choose_tier(tiers, tier, location), unit)


def _times(row: list[str], layout: Layout, time_format: str, place: str) -> list[str]:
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
