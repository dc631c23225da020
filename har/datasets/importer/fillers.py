"""Values that a logger writes where it has no measurement."""

import numpy as np
from numpy.typing import NDArray

_NINES = [10**digits - last for digits in range(2, 9) for last in (1, 0.1, 0.01)]
SENTINELS = np.array([*_NINES, 32767, 32768, 65535], np.float32)
APART = 2.0  # times the largest real value


def sentinel_rows(values: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Where (row, triad, axis) values hold a code for no measurement, as a (row, triad) mask.

    999 is a fine value in mg, so a sentinel must also lie far from the sensor's other values, or
    fill every channel of its row.
    """
    x, y, z = values.transpose(2, 0, 1)
    is_even = (x == y) & (y == z) & (x != 0)
    found = np.zeros(is_even.shape, bool)
    if values.shape[1] > 1:
        found |= (is_even.all(axis=1) & (x == x[:, :1]).all(axis=1))[:, None]
    sizes = np.fmax(np.fmax(np.abs(x), np.abs(y)), np.abs(z))
    for triad, size in enumerate(sizes.T):
        is_listed = size >= SENTINELS.min()
        is_listed[is_listed] = np.isin(size[is_listed], SENTINELS)
        is_suspect = is_listed | is_even[:, triad]
        if is_suspect.any():
            is_far = size > APART * np.fmax.reduce(size[~is_suspect], initial=0)
            found[:, triad] |= (is_suspect & is_far) | (is_listed & is_even[:, triad])
    return found
