"""A small, known recording, and ways to save it."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import har
from har.data.recording import label_runs
from har.errors import InputError
from har.importer.dataset import find_classes, usual_channels
from har.importer.read import read_takes
from har.importer.rules.questions import Refusal
from har.importer.tracks.takes import round_rate

G = 9.80665
ACC, GYRO = (["acc_x", "acc_y", "acc_z"], ["gyro_x", "gyro_y", "gyro_z"])
EPOCH_S = 1_700_000_000


def motion(seconds):
    """Smooth, with each axis different, so that a swap, a sign or a shift in time shows."""
    waves = np.sin(2 * np.pi * np.outer(seconds, [1.0, 1.3, 0.7, 0.9, 1.1, 0.6]) + np.arange(6))
    return waves * [2.0, 1.5, 1.0, 0.9, 0.6, 0.3] + [1.0, 9.5, -2.0, 0.0, 0.0, 0.0]


def plain(n_rows=400, rate_hz=50, subject="zoë", start_s=0.0):
    seconds = start_s + np.arange(n_rows) / rate_hz
    frame = pd.DataFrame(motion(seconds).round(5), columns=ACC + GYRO)
    frame.insert(0, "label", np.select([seconds < 3, seconds < 4], ["café walk", ""], "sitting"))
    frame.insert(0, "subject", subject)
    frame.insert(0, "time", seconds.round(6))
    return frame


def save(folder, files, mapping=None):
    """Each of `files` is a frame, text or bytes."""
    folder = Path(folder)
    for name, content in (files | ({"mapping.yaml": mapping} if mapping else {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


class Read:
    """The one take at a path."""

    def __init__(self, path, rate_hz=None, purpose="predict"):
        reading = read_takes(Path(path), purpose)
        (self.take,) = reading.takes
        self.channels = usual_channels(reading.takes)
        self.sensors = list(dict.fromkeys(channel.sensor for channel in self.channels))
        self.rate_hz = rate_hz or round_rate(self.take.rate_hz(self.channels))
        classes = find_classes(reading)
        self.pieces = list(self.take.pieces(self.channels, self.rate_hz, classes))
        self.take.note_gaps(self.channels, reading.notes)
        self.signal = np.vstack([piece.signal for piece in self.pieces])
        names = [*classes.names, ""]
        self.labels = [names[label] for piece in self.pieces for label in piece.labels]
        self.inferred, self.warnings = map(
            "\n".join, (reading.notes.inferred, reading.notes.warnings)
        )


def assert_plain(read, frame=None, atol=2e-5):
    frame = plain() if frame is None else frame
    assert read.rate_hz == 50
    np.testing.assert_allclose(read.signal, frame[ACC + GYRO], atol=atol)
    assert read.labels == list(frame.label)


def read(folder, files=None, mapping=None, **keys):
    """The dataset that `har.read` gives, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dataset = har.read(save(folder, files or {}, mapping), **keys)
    return dataset, "\n".join(str(each.message) for each in caught)


def spans(dataset, index=0):
    """A recording's labels as (label, start, end), in seconds from its first sample."""
    recording = dataset.recordings[index]
    return [
        (dataset.classes[label], *(round(at / recording.rate_hz, 1) for at in (start, stop)))
        for start, stop, label in label_runs(recording.labels).tolist()
        if label >= 0
    ]


def advice(folder, files=None, mapping=None, match=None):
    """The settings that a refusal offers."""
    with pytest.raises(InputError, match=match) as refusal:
        read(folder, files, mapping)
    offered = re.split(r"[Pp]ut (?=`)", str(refusal.value))[-1].partition(" in mapping.yaml")[0]
    return [option.strip("`").replace("` and `", "\n") for option in offered.split(" or ")]


def drafted(folder, files=None):
    """The draft that `har.audit --write-mapping` writes."""
    try:
        return read_takes(save(folder, files or {}), "audit").refusal().draft()
    except Refusal as refusal:
        return refusal.draft()


def filled(draft, *answers):
    """A draft with an answer in place of each blank, in turn."""
    blank, left = r"(?m)^#.*|(<[^<>]+>)", list(answers)
    text = re.sub(blank, lambda found: str(left.pop(0)) if found[1] else found[0], draft)
    assert not left, f"more answers than blanks in:\n{draft}"
    return text


def accepted(draft):
    """A draft with each suggestion taken as it stands."""
    return re.sub(r"<([^<>]+)>", r"\1", draft)
