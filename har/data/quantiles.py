"""Quantiles of a few numbers. numpy's own spend 30 to 70 µs a call, which adds up over files."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[Any], share: float) -> float:
    """`np.quantile` of a row of numbers, none of which is NaN."""
    below, rest = divmod(share * (len(values) - 1), 1)
    around = [int(below), min(int(below) + 1, len(values) - 1)]
    low, high = np.partition(values, around)[around].tolist()
    return float(low + rest * (high - low))


def median(values: NDArray[Any]) -> float:
    return quantile(values, 0.5)
