"""The units of Xsens MTx sensors, which DSADS and DLR both used."""

import numpy as np
from numpy.typing import NDArray

# The magnetometer reads 1 in the field that it was calibrated in, whose strength is not recorded.
NOMINAL_FIELD_UT = 50.0


def convert_units(table: NDArray[np.floating]) -> NDArray[np.float32]:
    """The table with its magnetometers in microtesla.

    Columns are blocks of nine, one for each device: acc, gyro and mag.
    """
    block = np.repeat([1.0, 1.0, NOMINAL_FIELD_UT], 3)
    return (table * np.tile(block, table.shape[1] // 9)).astype(np.float32)
