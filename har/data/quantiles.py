"""Quantiles of a few numbers. numpy's own spend 30 to 70 µs a call, which adds up over files."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[Any], share: float) -> float:
    """`np.quantile` of a row of numbers, none of which is NaN."""
    below, rest = divmod(share * (len(values) - 1), 1)
    first, second = int(below), min(int(below) + 1, len(values) - 1)
    is_few = len(values) < 30
    rising = sorted(values.tolist()) if is_few else np.partition(values, [first, second])
    low, high = float(rising[first]), float(rising[second])
    return low + rest * (high - low)


def median(values: NDArray[Any]) -> float:
    return quantile(values, 0.5)
