"""A fit's outcomes in `outcomes.npz`, so that nothing is scored twice."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from har import files
from har.data.recording import Recording, label_runs
from har.errors import InputError
from har.evaluation.calibration import TimelineSample
from har.evaluation.metrics import Confusion
from har.evaluation.outcome import Counts, Outcome

FORMAT = 1
OUTCOMES = "outcomes.npz"
FAULTS = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
PLAIN_VIEWS = ("examples", "timeline", "events")


def save_outcomes(
    folder: Path, outcomes: Mapping[str, Outcome], parts: Mapping[str, Sequence[Recording]]
) -> None:
    """Write a fit's outcomes. Probabilities keep three digits; counts made from them are exact."""
    arrays: dict[str, Any] = {"format": FORMAT}
    for part, outcome in outcomes.items():
        place = {recording: index for index, recording in enumerate(parts[part])}
        runs = [(place[r], label_runs(labels)) for r, labels in outcome.timelines]
        own = {
            "probabilities": outcome.probabilities.astype(np.float16),
            "sample_true": outcome.sample.true,
            "sample_probabilities": outcome.sample.probabilities.astype(np.float16),
            "sample_subject": outcome.sample.subject,
            "of_spans": outcome.of_spans.astype(np.float32),  # the smallest ones matter most
            "runs": np.vstack([np.c_[np.full(len(rows), index), rows] for index, rows in runs]),
        }
        for name, column in outcome.predictions.items():
            own[f"predictions/{name}"] = column.to_numpy(None if column.dtype == float else str)
        plain = outcome.on_examples, outcome.on_timeline, outcome.events
        for view, confusions in (*zip(PLAIN_VIEWS, plain, strict=True), *outcome.stress.items()):
            own[f"subjects/{view}"] = np.array(list(confusions), str)
            own[f"confusions/{view}"] = np.array(list(confusions.values()), np.int64)
        arrays |= {f"{part}/{name}": array for name, array in own.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    files.write_bytes(folder / OUTCOMES, buffer.getvalue())


def load_outcomes(
    folder: Path, parts: Mapping[str, Sequence[Recording]]
) -> dict[str, Outcome] | None:
    """Read a fit's outcomes. None if the file is missing or damaged: score the bundle again."""
    try:
        with np.load(folder / OUTCOMES) as file:
            arrays = dict(file)
        if arrays["format"] > FORMAT:
            raise InputError(f"{folder / OUTCOMES} is from a newer version of har. Upgrade har.")
        return {part: _outcome(_under(arrays, part), own) for part, own in parts.items()}
    except FAULTS:
        return None


def load_counts(folder: Path, part: str) -> Counts:
    """A fit's counts for "val" or "test". They need no recordings."""
    with _opened(folder) as file:
        wanted = f"{part}/subjects/", f"{part}/confusions/"
        return _counts(_under({name: file[name] for name in file if name.startswith(wanted)}, part))


def load_validation(folder: Path, view: str) -> tuple[dict[str, Confusion], TimelineSample]:
    """A fit's confusions by validation subject, and its sampled probabilities."""
    with _opened(folder) as file:
        sample = _sample({n[4:]: file[n] for n in file.files if n.startswith("val/sample_")})
        subjects, confusions = file[f"val/subjects/{view}"], file[f"val/confusions/{view}"]
        return dict(zip(subjects.tolist(), confusions, strict=True)), sample


@contextmanager
def _opened(folder: Path) -> Iterator[Any]:
    try:
        with np.load(folder / OUTCOMES) as file:
            yield file
    except FAULTS as error:
        raise InputError(f"{folder / OUTCOMES} is missing or damaged. Restore it.") from error


def _under(arrays: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    start = f"{prefix}/"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def _sample(arrays: Mapping[str, Any]) -> TimelineSample:
    probabilities = arrays["sample_probabilities"].astype(np.float32)
    return TimelineSample(arrays["sample_true"], probabilities, arrays["sample_subject"])


def _counts(arrays: Mapping[str, Any]) -> Counts:
    views = {
        view: dict(zip(subjects.tolist(), arrays[f"confusions/{view}"], strict=True))
        for view, subjects in _under(arrays, "subjects").items()
    }
    on_examples, on_timeline, events = map(views.pop, PLAIN_VIEWS)
    return Counts(on_examples=on_examples, on_timeline=on_timeline, events=events, stress=views)


def _outcome(arrays: Mapping[str, Any], recordings: Sequence[Recording]) -> Outcome:
    runs = arrays["runs"]
    timelines = [
        (recordings[own[0, 0]], own[:, 3].astype(np.int16).repeat(own[:, 2] - own[:, 1]))
        for own in np.split(runs, np.flatnonzero(np.diff(runs[:, 0])) + 1)
    ]
    return Outcome(
        **vars(_counts(arrays)),
        predictions=pd.DataFrame(_under(arrays, "predictions")),
        probabilities=arrays["probabilities"].astype(np.float64),
        timelines=timelines,
        sample=_sample(arrays),
        of_spans=arrays["of_spans"].astype(np.float64),
    )
