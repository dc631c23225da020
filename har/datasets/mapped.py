"""A dataset on disk as memory-mapped arrays, which all the processes that read it share."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from har import files
from har.errors import InputError
from har.recording import Channel, Dataset, Recording

FORMAT = 2
FAULTS = (OSError, ValueError, EOFError, KeyError, InputError)  # of a missing or damaged folder


def write(folder: Path, dataset: Dataset) -> None:
    index = {
        "format": FORMAT,
        "name": dataset.name,
        "classes": dataset.classes,
        "channels": dataset.channels,
        "official_test_subjects": dataset.official_test_subjects,
        "simulated": dataset.simulated,
        "recordings": [(r.subject, r.name, r.rate_hz, len(r)) for r in dataset.recordings],
        "fingerprint": dataset.fingerprint(),
    }
    with files.replacing(folder) as scratch:
        files.write_json(scratch / "index.json", index)
        np.save(scratch / "signal.npy", np.concatenate([r.signal for r in dataset.recordings]))
        np.save(scratch / "labels.npy", np.concatenate([r.labels for r in dataset.recordings]))


def read(folder: Path, *, verify: bool = False) -> Dataset:
    dataset, _ = read_with_signal(folder, verify=verify)
    return dataset


def read_with_signal(folder: Path, *, verify: bool = False) -> tuple[Dataset, NDArray[np.float32]]:
    """Also the one array of which the recordings' signals are slices."""
    index = files.read_json(folder / "index.json", FORMAT)
    # Copy-on-write, since torch wants memory that it could write to. Nothing does.
    signal, labels = (
        np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c")) for name in ("signal", "labels")
    )
    channels = tuple(Channel(*channel) for channel in index["channels"])
    recordings, start = [], 0
    for subject, name, rate_hz, length in index["recordings"]:
        span = slice(start, start + length)
        recordings.append(Recording(subject, name, rate_hz, channels, signal[span], labels[span]))
        start += length
    dataset = Dataset(
        index["name"],
        tuple(index["classes"]),
        tuple(recordings),
        tuple(index["official_test_subjects"]),
        index["simulated"],
    )
    if verify and dataset.fingerprint() != index["fingerprint"]:
        raise ValueError("the arrays have changed")
    return dataset, signal
