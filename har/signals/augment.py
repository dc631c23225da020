"""Random changes to training examples that leave their label true."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from torch import Tensor

from har.recording import Channel, find_triads


@dataclass(frozen=True)
class Augmentation:
    copies: int = 0  # changed versions of each example per epoch, beside the example itself
    stretch: float = 0.0  # durations are multiplied by 1 - stretch to 1 + stretch
    rotation_deg: float = 0.0  # the largest angle, about a random axis


def draw_stretch(
    rng: np.random.Generator, limit: float, changed: NDArray[np.bool_]
) -> NDArray[np.float64]:
    return 1 + rng.uniform(-limit, limit, len(changed)) * changed


def rotate(
    crops: Tensor,
    channels: Sequence[Channel],
    rng: np.random.Generator,
    max_deg: float,
    changed: NDArray[np.bool_],
) -> Tensor:
    """Turn each device as a whole: one rotation per crop, shared by the device's sensors."""
    mixing = np.tile(np.eye(len(channels), dtype=np.float32), (len(crops), 1, 1))
    turns: dict[str, NDArray[np.float64]] = {}
    for triad in find_triads(channels):
        placement = channels[triad[0]].placement
        if placement not in turns:
            axis = rng.normal(size=(len(crops), 3))
            angle = rng.uniform(0, max_deg, len(crops)) * changed
            vector = axis * (angle / np.linalg.norm(axis, axis=1))[:, None]
            turns[placement] = Rotation.from_rotvec(vector, degrees=True).as_matrix()
        mixing[:, np.array(triad)[:, None], triad] = turns[placement]
    return torch.from_numpy(mixing).to(crops.device) @ crops
