"""A fit's two checkpoints on disk: the epoch that is kept, and the last, to resume from."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from har import files, terminal
from har.errors import InputError
from har.training.recipe import History

FORMAT = 1
BEST = "best.ckpt"
LAST = "last.ckpt"


def write(path: Path, checkpoint: dict[str, Any]) -> None:
    buffer = io.BytesIO()  # writing to a file itself, torch takes a full disk for its own fault
    torch.save(checkpoint | {"format": FORMAT}, buffer)
    files.write_bytes(path, buffer.getvalue())


def read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        checkpoint: dict[str, Any] = torch.load(file, map_location="cpu", weights_only=True)
    if checkpoint["format"] > FORMAT:
        raise InputError(f"{path} was written by a newer version of har. Upgrade har.")
    return checkpoint


def saved_history(folder: Path) -> History:
    """Of the epochs that need not be trained again."""
    if not (folder / LAST).exists():
        return []
    try:
        last, _ = read(folder / LAST), read(folder / BEST)
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
        terminal.warn(f"A checkpoint in {folder} is damaged, so that fit starts again.")
        for name in (LAST, BEST):
            files.remove(folder / name)
        return []
    history: History = last["history"]
    return history


class PlainFiles(TorchCheckpointIO):
    """For Lightning, whose own reader takes brackets and '::' in a path for patterns."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        write(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: Any = None) -> Any:
        return read(Path(path))
