"""ActiGraph's .gt3x files, as its GT3X-File-Format and NHANES-GT3X-File-Format describe them.

No library under a permissive licence reads all generations, holds idle sleep and survives damage.
"""

import json
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.errors import InputError
from har.importer.rules import limits
from har.importer.source import Member

SEPARATOR = 0x1E
# The types of record. The last two stand for bytes that hold none, and a second of idle sleep.
ACTIVITY, EVENT, PARAMETERS, SENSOR_DATA, ACTIVITY2, DAMAGE, ASLEEP = 0, 3, 21, 25, 26, -1, -2
FALLS_ASLEEP, WAKES = b"\x08", b"\x09"
SCALE_KEY = 0, 55  # among the parameters
COUNTS_PER_G = {"NEO": 341, "CLE": 341, "MRA": 341, "MOS": 256, "TAS": 256}  # by serial number
TICKS_1970, TICKS_PER_S = 621_355_968 * 10**9, 10**7  # .NET's
HEARTBEAT_S = 60  # a sleeping device still logs its battery this often
YEAR_S = 366 * 86_400
BATCH_S = 4096
_HEADER = struct.Struct("<BBIH")  # separator, type, second, size

Record = tuple[int, int, bytes]  # its type, second and payload


class Batch(NamedTuple):
    stamps_ns: NDArray[np.int64]  # of local time
    g: NDArray[np.float32]  # (sample, axis)


class Gt3x:
    """One pass over a file. What it counts is complete once `batches` has ended."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self.n_damaged = 0
        self.has_sleep = self.has_imu = self.has_hidden_damage = False
        with self._opened() as archive:
            text = archive.read("info.txt").decode("utf-8-sig", "replace")
            has_own = "calibration.json" in archive.namelist()
            calibration = json.loads(archive.read("calibration.json")) if has_own else {}
        if calibration.get("isCalibrated") is False:
            raise InputError(
                f"{member.location} holds counts that still need ActiGraph's own calibration. "
                "Export its raw data as CSV, with ActiLife or CentrePoint."
            )
        pairs = (line.partition(":") for line in text.splitlines())
        self.info = {key.strip(): value.strip() for key, _, value in pairs}
        self._rate_hz = self._number("Sample Rate")
        if not limits.RATES_HZ[0] <= self._rate_hz <= limits.RATES_HZ[1]:
            raise ValueError("its info.txt states no sample rate")
        usual = COUNTS_PER_G.get(self.info.get("Serial Number", "")[:3], 0)
        self._scale = self._number("Acceleration Scale") or usual

    def batches(self) -> Iterator[Batch]:
        with self._opened() as archive:
            if "log.bin" not in archive.namelist():
                yield from self._continuous(archive)
                return
            entry = archive.getinfo("log.bin")
            # zipfile would refuse all of it, but the records' checksums show where the damage is.
            checksum, entry.CRC = entry.CRC, None  # type: ignore[assignment]
            seconds = self._seconds(log := archive.read(entry))
        last, n_samples = np.zeros((1, 3), np.int16), 0
        while batch := list(islice(seconds, BATCH_S)):
            stamps, counts = [], []
            for (kind, _), alike in groupby(batch, lambda record: (record[0], len(record[2]))):
                _, starts, payloads = zip(*alike, strict=True)
                if kind == ASLEEP:
                    own = np.broadcast_to(last, (len(starts), round(self._rate_hz), 3))
                else:
                    rows = np.frombuffer(b"".join(payloads), np.uint8).reshape(len(starts), -1)
                    own = _of_12_bits(rows) if kind == ACTIVITY else _of_16_bits(rows)
                steps = np.arange(own.shape[1]) * 1e9 / max(self._rate_hz, own.shape[1])
                stamps.append((np.array(starts)[:, None] * 10**9 + steps.astype(int)).ravel())
                counts.append(own.reshape(-1, 3))
                last = counts[-1][-1:]
            n_samples += sum(map(len, counts))
            limits.check_size(self._member.location, 20 * n_samples, limits.MAX_FILE_BYTES)
            yield self._in_g(np.concatenate(stamps), np.concatenate(counts))
        self.has_hidden_damage = not self.n_damaged and zlib.crc32(log) != checksum

    def _continuous(self, archive: zipfile.ZipFile) -> Iterator[Batch]:
        """The first generation's samples, which follow each other from the start, also in sleep."""
        if not (start_s := self._moment("Start Date")):
            raise ValueError("its info.txt states no start date")
        n_before = 0
        with archive.open("activity.bin") as file:
            while len(packed := file.read(9 * 2**16)) > 4:  # 9 bytes are two samples
                (counts,) = _of_12_bits(np.frombuffer(packed, np.uint8)[None])
                steps = (n_before + np.arange(len(counts))) * 1e9 / self._rate_hz
                yield self._in_g(start_s * 10**9 + steps.astype(int), counts)
                n_before += len(counts)

    def _seconds(self, log: bytes) -> Iterator[Record]:
        """The records that hold samples, and one for each second of idle sleep between them."""
        next_s = latest_s = 0  # the first second with no samples yet, and the latest record's
        asleep_s: int | None = None
        sure_until_s: int | None = None  # damage during a sleep may hide its end

        def sleep(until_s: int) -> Iterator[Record]:
            if asleep_s is not None and next_s:
                self.has_sleep = True
                start_s = next_s if asleep_s <= next_s + 1 else asleep_s
                yield from ((ASLEEP, second, b"") for second in range(start_s, until_s))

        for record in _records(log, self._moment("Start Date")):
            kind, second, payload = record
            if kind in (ACTIVITY, ACTIVITY2):
                if asleep_s is not None:
                    yield from sleep(sure_until_s or second)
                asleep_s = sure_until_s = None
                if len(payload) > 5:  # one byte says that the device was plugged in
                    next_s = second + 1
                    yield record
            elif kind == DAMAGE:
                self.n_damaged += 1
                sure_until_s = sure_until_s or latest_s
            elif kind == EVENT and payload == WAKES:
                yield from sleep(second)
                asleep_s = None
            elif kind == EVENT and payload == FALLS_ASLEEP:
                yield from sleep(sure_until_s or second)
                asleep_s, sure_until_s = second, None
            elif kind == PARAMETERS:
                self._scale = _stated_scale(payload) or self._scale
            self.has_imu |= kind == SENSOR_DATA
            latest_s = second
        ends = filter(None, map(self._moment, ("Last Sample Time", "Stop Date")))
        yield from sleep(min(min(ends, default=latest_s), latest_s + HEARTBEAT_S))

    def _in_g(self, stamps_ns: NDArray[np.int64], counts: NDArray[np.int16]) -> Batch:
        if not self._scale:
            raise InputError(
                f"{self._member.location} does not state its counts per g, and its serial number "
                "is of no known model. Export its raw data as CSV, with ActiLife."
            )
        return Batch(stamps_ns, np.divide(counts, self._scale, dtype=np.float32))

    def _number(self, key: str) -> float:
        return float(self.info.get(key, "").replace(",", ".") or 0)

    def _moment(self, key: str) -> int:
        """A date in info.txt as seconds since 1970, or 0 if it is not set."""
        return max(int(self.info.get(key) or 0) - TICKS_1970, 0) // TICKS_PER_S

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        with self._member.opened() as file:
            if not zipfile.is_zipfile(file):
                file.seek(0)
                raise ValueError("it is cut short" if file.read(2) == b"PK" else "it is no zip")
            with zipfile.ZipFile(file) as archive:
                inside = set(archive.namelist())
                if "info.txt" not in inside or not inside & {"log.bin", "activity.bin"}:
                    raise ValueError("it lacks info.txt, or both log.bin and activity.bin")
                size = sum(entry.file_size for entry in archive.infolist())
                limits.check_size(self._member.location, size, limits.MAX_WHOLE_BYTES)
                yield archive


def _records(log: bytes, second: int) -> Iterator[Record]:
    """The records whose checksum holds, with one of `DAMAGE` wherever others were lost.

    `second` is about the time of the first.
    """
    parity = np.bitwise_xor.accumulate(np.frombuffer(log, np.uint8)).data
    at, expected, n_bytes = 0, 0, len(log)
    while 0 <= (at := log.find(SEPARATOR, at)) < n_bytes - _HEADER.size:
        _, kind, stamp, size = _HEADER.unpack_from(log, at)
        end = at + _HEADER.size + size  # of the payload, where the checksum stands
        is_whole = end < n_bytes and parity[end] ^ parity[at] ^ SEPARATOR == 0xFF
        if is_whole and at > expected:
            # Amid damage, one place in 256 has the right checksum by chance.
            is_whole = (
                abs(stamp - (second or stamp)) < YEAR_S and log[end + 1 : end + 2] in b"\0\x1e"
            )
            if is_whole and _is_loss(log[expected:at]):
                yield DAMAGE, second, b""
        if is_whole:
            yield kind, stamp, log[end - size : end]
            second, expected = stamp, end + 1
        at = expected if is_whole else at + 1
    if log[expected:].strip(b"\0\xff"):
        yield DAMAGE, second, b""


def _is_loss(between: bytes) -> bool:
    return any(between) or len(between) > 128  # a few zeros may stand between two records


def _stated_scale(parameters: bytes) -> float:
    """Counts per g, or 0. A float is a fraction of 24 bits under an exponent of 8."""
    for *key, value in struct.iter_unpack("<HHi", parameters[: len(parameters) // 8 * 8]):
        if tuple(key) == SCALE_KEY:
            return float((value & 0x7FFFFF) * 2.0 ** ((value >> 24) - 23))
    return 0.0


def _of_16_bits(rows: NDArray[np.uint8]) -> NDArray[np.int16]:
    """(record, byte) to (record, sample, axis)."""
    whole = np.ascontiguousarray(rows[:, : rows.shape[1] // 6 * 6])
    return whole.view("<i2").reshape(len(rows), -1, 3)


def _of_12_bits(rows: NDArray[np.uint8]) -> NDArray[np.int16]:
    """The same, where three bytes hold two values, and a sample is in the order y, x, z."""
    n_values = rows.shape[1] * 2 // 9 * 3
    triples = np.pad(rows, [(0, 0), (0, -rows.shape[1] % 3)]).astype(np.int16)
    first, middle, last = (triples[:, index::3] for index in range(3))
    # Each value goes to the top of 16 bits, so that shifting it down keeps its sign.
    values = np.stack([first << 8 | middle, middle << 12 | last << 4], axis=2) >> 4
    return values.reshape(len(rows), -1)[:, :n_values].reshape(len(rows), -1, 3)[:, :, [1, 0, 2]]
