"""A signal of any length, reduced to the few points that a picture shows."""

import numpy as np
from numpy.typing import NDArray


def outline_of(
    signal: NDArray[np.float32], start_s: float, rate_hz: float, n_points: int
) -> NDArray[np.float64]:
    """Reduce a signal to at most `n_points` rows of (seconds, channels' lows, channels' highs)."""
    starts = np.arange(0, len(signal), len(signal) // n_points + 1)
    lows, highs = (extreme.reduceat(signal, starts) for extreme in (np.minimum, np.maximum))
    return np.c_[start_s + starts / rate_hz, lows, highs]


def time_unit(end_s: float) -> tuple[str, float]:
    """The unit for a time axis that ends at `end_s`: its name, and its length in seconds."""
    return (
        ("hours", 3600) if end_s > 3 * 3600 else ("minutes", 60) if end_s > 900 else ("seconds", 1)
    )
