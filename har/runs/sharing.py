"""Preprocessed signal, made once by one of a search's workers and mapped by all of them."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import torch

from har.data import store
from har.data.recording import Dataset, Recording
from har.signals.crops import Cropper
from har.signals.frontend import Frontend

MAX_BYTES = 2 * 2**30  # a search over the filter's cutoff makes new arrays in every trial
PREFIX = "prepared-"


def shared_cropper(
    dataset: Dataset,
    shared: Path,
    frontend: Frontend,
    recordings: Sequence[Recording],
    device: torch.device,
) -> Cropper:
    """Build `frontend.cropper(recordings)` on preprocessed signal that is cached in `shared`.

    `recordings` must be all that `dataset` has of their subjects.
    """
    people = sorted({recording.subject for recording in recordings})
    theirs = dataset.only(people)
    steps = replace(frontend.preprocessing, scale="none", scale_to=1.0)  # scaling comes later
    identity = dataset.fingerprint(), list(people), steps, frontend.channels, frontend.rate_hz
    folder = shared / (PREFIX + hashlib.sha256(repr(identity).encode()).hexdigest()[:16])
    if not folder.exists():
        prepared = replace(theirs, recordings=tuple(frontend.prepare(theirs.recordings)))
        with suppress(OSError):  # another worker was first, or there is no room
            _make_room(shared)
            store.write(folder, prepared)
    try:
        stored, signal = store.read_with_signal(folder)
    except store.FAULTS:
        return frontend.cropper(theirs.recordings, device)
    return frontend.cropper_of_prepared(stored.recordings, device, signal)


def _make_room(shared: Path) -> None:
    """Delete the oldest cached signal beyond `MAX_BYTES`. A worker that has it mapped keeps it."""
    used = 0
    for folder in sorted(shared.glob(f"{PREFIX}*"), key=lambda path: -path.stat().st_mtime):
        used += sum(path.stat().st_size for path in folder.iterdir())
        if used > MAX_BYTES:
            shutil.rmtree(folder, ignore_errors=True)
