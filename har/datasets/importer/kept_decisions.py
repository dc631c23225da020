"""A study's decisions as a mapping's `devices`, and finding a file's device among those."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from har.datasets.importer import names, paths
from har.datasets.importer.layout import Layout, recognise
from har.datasets.importer.mapping import Device, MappingFile, Rules
from har.datasets.importer.tables import Table
from har.datasets.importer.tracks import Origin, Track
from har.errors import InputError

# A device's next file needs these to be read at all. Subjects and labels are not the device's.
DEVICE_RULES = ("columns", "codes", "decimal", "max_gap_s")
# From training, these yield to what the file shows.
WEAK_RULES = {"rate_hz", "time_unit", "day_first"}


def with_decisions(mapping: MappingFile, tracks: Sequence[Track]) -> MappingFile:
    """The mapping, with what was decided about the tracks as its `devices`.

    Files that share a header but were read differently are named in entries of their own.
    """
    by_file: dict[Origin, list[Track]] = defaultdict(list)
    for track in tracks:
        by_file[track.origin].append(track)
    devices: dict[object, dict[str, tuple[dict[str, Any], list[str]]]] = defaultdict(dict)
    for origin, own in by_file.items():
        entry = _entry(origin, own)
        alike = devices[origin.device_key].setdefault(repr({**entry, "header": ""}), (entry, []))
        alike[1].append(str(origin.name))
    entries = []
    for variants in devices.values():
        (usual, _), *others = sorted(variants.values(), key=lambda pair: -len(pair[1]))
        entries += [usual, *(entry | {"only_files": files} for entry, files in others)]
    return mapping.model_copy(update={"devices": list(map(Device.model_validate, entries))})


def _entry(origin: Origin, tracks: Sequence[Track]) -> dict[str, Any]:
    decisions = defaultdict(set)
    for track in tracks:
        decisions[track.key].add(track.decision)
    entry = {
        "header": origin.header,
        "file_sensor": origin.file_sensor,
        **{key: getattr(origin.rules, key) for key in DEVICE_RULES},
        "time_unit": origin.time_unit if not origin.has_moments else None,
        "rate_hz": None if origin.time_unit or origin.statements.rate_hz else origin.rate_hz,
        "sensors": {key: own.pop() for key, own in decisions.items() if len(own) == 1},
    }
    day_first = {} if origin.day_first is None else {"day_first": origin.day_first}
    return {key: value for key, value in entry.items() if value} | day_first


def file_sensor(table: Table, layout: Layout) -> str:
    is_open = any(triad.sensor in ("", "acc") for triad in layout.triads)
    named = paths.sensor_of(table.name) if is_open else ""
    is_news = named in ("linear_acc", "total_acc") or not all(t.sensor for t in layout.triads)
    return named if is_news else ""


def find_device(
    table: Table, rules: Rules, devices: Sequence[Device], *, is_from_training: bool
) -> tuple[Device, Rules, Layout] | None:
    """The entry whose header the table has, with the rules and layout that follow from it."""
    for device in reversed(devices):
        if device.only_files and str(table.name) not in device.only_files:
            continue
        keys = device.model_fields_set & set(Rules.model_fields)
        own = {
            key: getattr(device, key) for key in keys - (WEAK_RULES if is_from_training else set())
        }
        merged = Rules.model_validate(own).under(rules)
        with suppress(InputError):  # then it is another device's file
            layout = recognise(table, merged)
            if (
                layout
                and layout.kind == "signal"
                and _as_set(layout.device_header) == _as_set(device.header)
                and file_sensor(table, layout) == device.file_sensor
            ):
                return device, merged, layout
    return None


def _as_set(header: Sequence[str]) -> set[str]:
    return set(map(names.squashed, header))
