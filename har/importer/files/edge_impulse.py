"""Edge Impulse's export: a JSON file for each clip, and their labels in `info.labels`."""

import json
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from har.importer.files.tables import RowLabel, Table, from_arrow, reporting_damage
from har.importer.rules import limits, names
from har.importer.source import Member, decode

LABEL_FILES = ("info.labels", "structured_labels.labels")
_INGESTED = re.compile(r"([^.]+)\..*\.ingestion-")  # the label, then what the Studio adds


class Clip(NamedTuple):
    labels: Sequence[RowLabel]
    subject: str = ""


def is_clip(text: str) -> bool:
    return '"interval_ms"' in text and '"sensors"' in text and '"payload"' in text


def open_clip(member: Member) -> Table:
    def load() -> pa.Table:
        with reporting_damage(member.location, "a clip of Edge Impulse"):
            payload = _parsed(member)["payload"]
            titles = [_title(sensor["name"], sensor.get("units")) for sensor in payload["sensors"]]
            limits.check_columns(member.location, len(titles))
            if any(np.size(row) != len(titles) for row in payload["values"][:1]):
                raise ValueError(f"its rows do not hold a value for each of {len(titles)} sensors")
            values = np.array(payload["values"], float).reshape(-1, len(titles))
            times_ms = np.arange(len(values)) * float(payload["interval_ms"])
            return pa.table([times_ms, *values.T], names=["time (ms)", *titles])

    named = _INGESTED.match(member.name.name)
    table = from_arrow(load, member.location, member.name)
    return replace(table, labels=[RowLabel(0, sys.maxsize, named[1])] if named else ())


def read_labels(member: Member) -> dict[PurePosixPath, Clip]:
    """What a file of labels says, by the name of each clip."""
    with reporting_damage(member.location, "Edge Impulse's list of labels"):
        content = _parsed(member)
        clips = {
            path: Clip(_spans(own)) for path, own in content.get("structuredLabels", {}).items()
        }
        for file in content.get("files", ()):
            label = file.get("label") or {}
            whole = [RowLabel(0, sys.maxsize, str(label["label"]))] if "label" in label else []
            about = (file.get("metadata") or {}).items()
            subjects = (value for key, value in about if names.read_name(key).role == "subject")
            clips[file["path"]] = Clip(
                whole + _spans(label.get("labels", ())), str(next(subjects, ""))
            )
        return {member.name.parent / path.replace("\\", "/"): own for path, own in clips.items()}


def labelled(table: Table, clip: Clip) -> Table:
    subject = {"subject": clip.subject} if clip.subject else {}
    return replace(table, labels=clip.labels, facts={**table.facts, **subject})


def _spans(entries: Sequence[Any]) -> list[RowLabel]:
    """Edge Impulse counts samples from 0, and includes the last."""
    return [
        RowLabel(int(e["startIndex"]), int(e["endIndex"]) + 1, str(e["label"])) for e in entries
    ]


def _title(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and names.is_unit(unit) else name  # others are "N/A"


def _parsed(member: Member) -> Any:
    return json.loads(decode(member.read(), member.location))
