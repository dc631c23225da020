"""Loggers' own files: Axivity CWA and GENEActiv BIN through actfast, and ActiGraph GT3X."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from har.data.cache import temporary_folder
from har.data.recording import AXES
from har.importer.files.actigraph import Gt3x
from har.importer.files.tables import NoTableError, Table, from_parts, on_disk, reporting_damage
from har.importer.rules import limits
from har.importer.rules.notes import Notes
from har.importer.source import Member

KINDS = {".cwa": "an Axivity CWA", ".gt3x": "an ActiGraph GT3X", ".bin": "a GENEActiv BIN"}
SUFFIXES = tuple(KINDS)
COLUMNS = {"acceleration": "acc_{} (g)", "gyroscope": "gyro_{} (deg/s)"}
PACKET_TOLERANCE = 0.1  # of a packet's length: a larger step to the next one is a gap
WAY_OUT = "Copy it again, or download it from the device again."
SECTOR_BYTES = 512  # of a CWA file
PAGE_SAMPLES, PAGE_BYTES = 300, 3800  # of a GENEActiv file; the bytes vary a little
HEADER_LINES = 59  # as actfast expects them
_PAGE_START = b"Recorded Data"
_HEADER = re.compile(
    rb"(?s).{,20000}?\n(?:[xyz] (?:gain|offset): *-?\d+\s+){6}.{,200}?\nNumber of Pages:[^\n]*\s*"
)
_SECTION = re.compile(r"^\w+ (?:Identity|Capabilities|Info|Data|Status)\s*$")
_WHOLE_PAGE = re.compile(
    _PAGE_START + rb"\r?\n(?:[A-Z][ -~]+\r?\n){2}Page Time:\d{4}-\d\d-\d\d \d\d:\d\d:\d\d:\d+\r?\n"
    rb"(?:[A-Z][ -~]+\r?\n){4}Measurement Frequency:[\d.,]+[ Hz]*\r?\n[0-9A-Fa-f]{3600}(?=\s|\Z)"
)
# Bytes that are not UTF-8, as the letters that they are in Latin-1.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}


@dataclass
class _About:
    """What reading a file to its end shows."""

    subject: str = ""
    n_damaged: int = 0
    notes: Notes = field(default_factory=Notes)


def open_table(member: Member, notes: Notes) -> Table:
    suffix, location = member.name.suffix.lower(), member.location
    if suffix == ".bin":
        with member.opened() as file:
            if b"Device Identity" not in file.read(100):
                raise NoTableError("in no known format", is_expected=True)
    limits.check_size(location, member.size, limits.MAX_WHOLE_BYTES)
    subject, is_noted = "", False

    def parts() -> Iterator[pa.Table]:
        nonlocal subject, is_noted
        about, n_rows = _About(), 0
        with reporting_damage(location, f"{KINDS[suffix]} file", WAY_OUT):
            for part in (_of_actigraph if suffix == ".gt3x" else _by_actfast)(member, about):
                subject, n_rows = about.subject, n_rows + len(part)
                yield part
            if not n_rows and about.n_damaged:
                raise ValueError("none of its blocks of samples is whole")
        if not n_rows:
            raise NoTableError("with no raw samples, as from a logger that was not set to keep any")
        if not is_noted:
            is_noted = True
            what = "Damaged blocks of a logger's file, whose samples are lost: {}"
            notes.count(what, about.n_damaged, location)
            notes.add(about.notes)

    table = from_parts(parts, location, member.name)
    return replace(table, facts={"maker": KINDS[suffix], "subject": subject})


def _of_actigraph(member: Member, about: _About) -> Iterator[pa.Table]:
    file = Gt3x(member)
    about.subject = file.info.get("Subject Name", "")
    for batch in file.batches():
        yield _as_table(batch.stamps_ns, {"acceleration": batch.g})
    about.n_damaged = file.n_damaged
    what = "Files that have changed since their download, in a place that cannot be told: {}"
    about.notes.count(what, file.has_hidden_damage, member.location)
    if file.has_sleep:
        about.notes.infer("Idle sleep: the last sample is held", member.location)
    if file.has_imu:
        about.notes.infer("Not read: the IMU, which ActiLife exports as CSV", member.location)


def _by_actfast(member: Member, about: _About) -> Iterator[pa.Table]:
    import actfast

    content: Any
    with on_disk(member) as path:
        if member.name.suffix.lower() == ".bin":
            content, about.n_damaged = _read_geneactiv(path)
        else:
            content = actfast.read(path, lenient=True)
            about.n_damaged = len(content["warnings"]) + bool(path.stat().st_size % SECTOR_BYTES)
    stated = {key: text for part in content["metadata"].values() for key, text in part.items()}
    subject = dict(parse_qsl(stated.get("annotation", ""))).get("_sc")
    about.subject = subject or stated.get("Subject Code") or ""
    series = content["timeseries"].pop("high_frequency")
    if content["format"] == "Axivity CWA":
        _spread_packets(series["datetime"], content["timeseries"]["low_frequency"]["datetime"])
    if len(series["datetime"]):
        yield _as_table(series["datetime"], series)


def _read_geneactiv(path: Path) -> tuple[Any, int]:
    """A file's content, and how many of its pages are damaged.

    actfast counts lines and wants UTF-8, so where it stumbles it is given only the whole pages.
    """
    import actfast

    with suppress(ValueError):
        if _is_regular(content := actfast.read(path)):
            return content, 0
    data = path.read_bytes()
    if not (header := _HEADER.match(data)):
        raise ValueError("its header lacks the calibration or the number of pages")
    text = header[0].decode(errors="surrogateescape").translate(_LATIN_1)
    lines = [line for line in re.split("[\r\n]", text) if line.strip()]
    if len(lines) > HEADER_LINES:  # notes with line breaks
        lines = [line for line in lines if ":" in line or _SECTION.search(line)]
    end, n_damaged = header.end(), 0
    with temporary_folder() as folder:
        with (folder / "mended.bin").open("wb") as file:
            file.write(("\n".join(lines) + "\n" * (1 + HEADER_LINES - len(lines))).encode())
            for page in _WHOLE_PAGE.finditer(data, end):
                n_damaged += _n_pages_in(data[end : page.start()])
                file.write(page[0] + b"\n")
                end = page.end()
        return actfast.read(folder / "mended.bin"), n_damaged + _n_pages_in(data[end:])


def _is_regular(content: Any) -> bool:
    """Whether all pages are there, at one rate and in order. actfast makes up a line it lacks."""
    n_pages = int(content["metadata"].get("Memory Status", {}).get("Number of Pages", 0))
    stamps = content["timeseries"]["high_frequency"]["datetime"]
    if not n_pages or len(stamps) != n_pages * PAGE_SAMPLES:
        return False
    starts, seconds = stamps[::PAGE_SAMPLES], stamps[1::PAGE_SAMPLES]
    return bool((np.diff(starts, prepend=0) > 0).all() and not np.ptp(seconds - starts))


def _n_pages_in(remains: bytes) -> int:
    return max(remains.count(_PAGE_START), round(len(remains) / PAGE_BYTES), bool(remains.strip()))


def _as_table(stamps_ns: NDArray[np.int64], sensors: Mapping[str, Any]) -> pa.Table:
    columns = {"time": pa.array(stamps_ns, pa.timestamp("ns"))}
    for sensor in [sensor for sensor in COLUMNS if sensor in sensors]:
        values = sensors[sensor]
        columns |= {COLUMNS[sensor].format(a): pa.array(values[:, i]) for i, a in enumerate(AXES)}
    return pa.table(columns)


def _spread_packets(stamps: NDArray[np.int64], starts: NDArray[np.int64]) -> None:
    """Spread each packet's stamps evenly up to the next packet, in place.

    actfast steps through a packet at the set rate, which the sensor misses by up to 3%.
    """
    if len(starts) < 2 or len(stamps) % len(starts) or len(stamps) == len(starts):
        return
    packets = stamps.reshape(len(starts), -1)
    nominal = packets[:, 1] - packets[:, 0]
    steps = np.diff(packets[:, 0]) // packets.shape[1]
    steps = np.r_[steps, steps[-1]]
    steps = np.where(np.abs(steps - nominal) < PACKET_TOLERANCE * nominal, steps, nominal)
    for index in range(1, packets.shape[1]):
        packets[:, index] = packets[:, 0] + index * steps
