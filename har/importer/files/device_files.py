"""Loggers' own files, read by actfast: Axivity CWA, ActiGraph GT3X and GENEActiv BIN."""

import shutil
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from har.data.cache import temporary_folder
from har.data.recording import AXES
from har.importer.files.tables import NoTableError, Table, from_arrow, reporting_damage
from har.importer.rules import limits
from har.importer.source import Member

KINDS = {".cwa": "an Axivity CWA", ".gt3x": "an ActiGraph GT3X", ".bin": "a GENEActiv BIN"}
SUFFIXES = tuple(KINDS)
COLUMNS = {"acceleration": "acc_{} (g)", "gyroscope": "gyro_{} (deg/s)"}
PACKET_TOLERANCE = 0.1  # of a packet's length: a larger step to the next one is a gap


def open_tables(member: Member) -> list[Table]:
    """The one table in a logger's file, or no table for another program's .bin file."""
    if member.name.suffix.lower() == ".bin":
        with member.opened() as file:
            if b"Device Identity" not in file.read(100):
                raise NoTableError("in no known format", is_expected=True)
    limits.check_size(member.location, member.size, limits.MAX_WHOLE_BYTES)
    facts: dict[str, str] = {}

    def load() -> pa.Table:
        with reporting_damage(member.location, f"{KINDS[member.name.suffix.lower()]} file"):
            content = _read(member)
            facts.update(_facts(content))
            return _as_table(content)

    return [replace(from_arrow(load, member.location, member.name), facts=facts)]


def _read(member: Member) -> Any:
    import actfast

    if member.packed_size is None:
        return actfast.read(member.location)
    with temporary_folder() as folder:
        copy = folder / f"recording{member.name.suffix}"
        with member.opened() as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
        return actfast.read(copy)


def _facts(content: Any) -> dict[str, str]:
    stated = {key: text for part in content["metadata"].values() for key, text in part.items()}
    subject = dict(parse_qsl(stated.get("annotation", ""))).get("_sc")
    subject = subject or stated.get("Subject Code") or stated.get("Subject Name")
    return {"maker": content["format"], "subject": subject or ""}


def _as_table(content: Any) -> pa.Table:
    series = next(s for s in content["timeseries"].values() if "acceleration" in s)
    stamps = series["datetime"]
    if content["format"] == "Axivity CWA":
        _spread_packets(stamps, content["timeseries"]["low_frequency"]["datetime"])
    columns = {"time": pa.array(stamps, pa.timestamp("ns"))}
    for sensor in [sensor for sensor in COLUMNS if sensor in series]:
        values = series.pop(sensor)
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
