"""A fit's two checkpoints: the epoch that is kept, and the last, to resume from."""

import io
import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from har import files
from har.errors import InputError

FORMAT = 1
BEST = "best.ckpt"
LAST = "last.ckpt"

Checkpoint = dict[str, Any]
History = list[dict[str, float]]  # a row for each epoch

log = logging.getLogger(__name__)


class Checkpoints:
    """A checkpoint store that keeps nothing. With `CheckpointFolder`, a fit can resume."""

    resume_path: Path | None = None  # of the last checkpoint, for Lightning

    def earlier(self) -> tuple[History, Checkpoint]:
        """The epochs that need not be trained again, and the weights kept from those."""
        return [], {}

    def save(self, name: str, make: Callable[[], Checkpoint]) -> None:
        """Store the checkpoint that `make` returns under `name`, which is BEST or LAST."""

    def of_autoencoder(self) -> "Checkpoints":
        return self


class CheckpointFolder(Checkpoints):
    def __init__(self, folder: Path) -> None:
        self._folder, self.resume_path = folder, folder / LAST

    def earlier(self) -> tuple[History, Checkpoint]:
        if not (self._folder / LAST).exists():
            return [], {}
        try:
            return read(self._folder / LAST)["history"], read(self._folder / BEST)["state_dict"]
        except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
            log.warning(f"A checkpoint in {self._folder} is damaged, so that fit starts again.")
            for name in (LAST, BEST):
                files.remove(self._folder / name)
            return [], {}

    def save(self, name: str, make: Callable[[], Checkpoint]) -> None:
        buffer = io.BytesIO()  # writing to a file itself, torch takes a full disk for its own fault
        torch.save(make() | {"format": FORMAT}, buffer)
        files.write_bytes(self._folder / name, buffer.getvalue())

    def of_autoencoder(self) -> Checkpoints:
        return CheckpointFolder(self._folder / "autoencoder")


def read(path: Path) -> Checkpoint:
    with path.open("rb") as file:
        checkpoint: Checkpoint = torch.load(file, map_location="cpu", weights_only=True)
    if checkpoint["format"] > FORMAT:
        raise InputError(f"{path} was written by a newer version of har. Upgrade har.")
    return checkpoint
