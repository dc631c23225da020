"""Recordings from takes that hold one activity each."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.recording import Channel, Recording


def single_activity(
    subject: str,
    name: str,
    rate_hz: float,
    channels: tuple[Channel, ...],
    parts: Sequence[NDArray[np.floating]],
    label: int,
) -> list[Recording]:
    """One recording for each continuous part of a take."""
    return [
        Recording(
            subject,
            part_name(name, index, len(parts)),
            rate_hz,
            channels,
            np.ascontiguousarray(signal, np.float32),
            np.full(len(signal), label, np.int16),
        )
        for index, signal in enumerate(parts)
    ]


def part_name(take: str, index: int, n_parts: int) -> str:
    return take if n_parts == 1 else f"{take}_part{index + 1}"
