"""Label Studio's time-series exports: JSON, JSON-MIN and CSV."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from har.errors import InputError
from har.importer.files.annotations import Annotation, Rows, as_number, as_table, filled_rows

# Times follow the data file's time column, or count its rows. The export does not say which.
UNIT = "time or row"

_LABELS = "timeserieslabels"
_LABELS_KEY = re.compile(rf'"{_LABELS}"\s*:', re.IGNORECASE)
_INSTANT = re.compile(r'"instant"\s*:\s*(?:true|false)', re.IGNORECASE)
_DATA_FILE = re.compile(r"\.(?:csv|tsv|txt|json)$", re.IGNORECASE)
_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-", re.IGNORECASE)


class _Version(NamedTuple):
    """One annotator's labels for one task."""

    task: str
    data: dict[str, Any]
    regions: list[dict[str, Any]]


def read_document(text: str, location: str) -> Rows | None:
    if not text.startswith(("[", "{")) or not _LABELS_KEY.search(text):
        return None
    tasks = _objects(_parse(text, location))
    if not any("annotations" in task or _regions(task.values()) for task in tasks):
        return None
    return _table((version for task in tasks for version in _versions(task)), location)


def recognises(head: Rows) -> bool:
    rows = [row for _, row in filled_rows(head)]
    if not rows or not {"id", "annotation_id", "annotator"} & {name.lower() for name in rows[0]}:
        return False
    return any(_holds_regions(text) for row in rows[1:] for text in row)


def read_rows(rows: Rows, location: str) -> Rows:
    """The label table in a CSV export, which is JSON-MIN with a column for each key."""
    (_, header), *body = filled_rows(rows)
    versions: list[_Version] = []
    for number, row in body:
        task = {
            name.lower(): _parse(text, f"{location}, row {number}")
            if _holds_regions(text)
            else text
            for name, text in zip(header, row, strict=False)
        }
        versions += _versions(task)
    return _table(versions, location)


def _holds_regions(text: str) -> bool:
    return text.startswith(("[", "{")) and bool(_LABELS_KEY.search(text))


def _parse(text: str, place: str) -> Any:
    """JSON with its keys in lower case, and its numbers left as text."""
    try:
        return json.loads(
            _INSTANT.sub(lambda match: match[0].lower(), text),
            parse_float=str,
            parse_int=str,
            object_pairs_hook=lambda pairs: {key.lower(): value for key, value in pairs},
        )
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{place}: Label Studio's JSON is damaged or cut short ({error}). Export it again."
        ) from error


def _objects(value: Any) -> list[dict[str, Any]]:
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def _regions(values: Iterable[Any]) -> list[dict[str, Any]]:
    return [item for value in values for item in _objects(value) if _LABELS in item]


def _versions(task: dict[str, Any]) -> Iterator[_Version]:
    number = str(task.get("id", "?"))
    if isinstance(task.get("data"), dict) and "annotations" in task:
        for annotation in _objects(task["annotations"]):
            if not annotation.get("was_cancelled"):
                values = (result.get("value") for result in _objects(annotation.get("result")))
                yield _Version(number, task["data"], _regions(values))
    elif str(task.get("was_cancelled")).lower() != "true":
        # JSON-MIN has the data and the regions side by side, under names that the user chose.
        values = (value for key, value in task.items() if key != "predictions")
        yield _Version(number, task, _regions(values))


def _table(versions: Iterable[_Version], location: str) -> Rows:
    by_file: dict[str, tuple[str, list[Annotation]]] = {}
    for version in versions:
        if not version.regions:  # skipped, or not labelled yet
            continue
        file = _file_name(version.data)
        found = list(_annotations(version, file, location))
        task, first = by_file.setdefault(file, (version.task, found))
        if set(first) == set(found):
            continue
        if task == version.task:
            raise InputError(
                f"{location}: task {task} ({file or 'no file'}) has annotations that disagree. "
                "In Label Studio, delete all of them but the right one, and export again."
            )
        raise InputError(
            f"{location}: tasks {task} and {version.task} have different labels, and "
            + (f"both are for a file named {file}. " if file else "neither names a data file. ")
            + "Export each task alone, and put its export in the folder of its recording."
        )
    return as_table([annotation for _, found in by_file.values() for annotation in found], UNIT)


def _annotations(version: _Version, file: str, location: str) -> Iterator[Annotation]:
    for region in version.regions:
        if region.get("instant"):
            continue
        start, end, labels = region.get("start"), region.get("end"), region[_LABELS]
        if not (isinstance(start, str) and isinstance(end, str) and isinstance(labels, list)):
            raise InputError(
                f"{location}: a region of task {version.task} lacks its start, end or labels. "
                "Draw it again in Label Studio, and export again."
            )
        if start != end and (as_number(start) is None or as_number(start) != as_number(end)):
            yield from (Annotation(start, end, str(label).strip(), file=file) for label in labels)


def _file_name(data: dict[str, Any]) -> str:
    """The name that the task's data file had before Label Studio stored it, or ''."""
    for address in (value for value in data.values() if isinstance(value, str)):
        path, _, query = address.partition("?")
        if query.startswith("d="):  # local storage: /data/local-files/?d=folder/name.csv
            path = query[2:].partition("&")[0]
        *folders, name = re.split(r"[/\\]", unquote(path))
        if _DATA_FILE.search(name):
            # Only uploads get a hash. Elsewhere, 20240305-anna.csv starts with a date.
            is_upload = "upload" in (folder.lower() for folder in folders[-2:])
            return _UPLOAD_PREFIX.sub("", name) if is_upload else name
    return ""
