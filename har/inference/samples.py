"""An array or data frame that is already in a model's channels and units."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.datasets.arrays import as_floats
from har.errors import InputError
from har.recording import UNITS, Channel

_CHANNEL_NAME = re.compile(rf"(?:(.+?)_)??(?:{'|'.join(UNITS)})_[xyz]{{1,2}}")


def read_samples(samples: Any, channels: Sequence[Channel]) -> NDArray[np.float32]:
    """Copy an array or data frame into (time, channels). The result may hold NaN."""
    if isinstance(samples, pd.DataFrame):
        samples = _in_order(samples, channels)
    signal = np.array(as_floats(samples, "The input"), order="C")
    if signal.shape[1:] != (len(channels),) or not len(signal):
        raise InputError(
            f"The samples have the shape {signal.shape}. Give a row for each sample, with the "
            f"columns {', '.join(map(str, channels))}."
        )
    return signal


def _in_order(frame: pd.DataFrame, channels: Sequence[Channel]) -> pd.DataFrame:
    """The channels' columns by name. If none is named like a channel, they count by position."""
    names = [str(column).strip().lower() for column in frame.columns]
    matches = list(filter(None, map(_CHANNEL_NAME.fullmatch, names)))
    if not matches:
        return frame
    # A model of one device takes `acc_x`, and any placement if the frame has only one.
    prefixes = []
    if len({channel.placement for channel in channels}) == 1:
        theirs = {f"{match[1]}_" if match[1] else "" for match in matches}
        prefixes = list(theirs) if len(theirs) == 1 else [""]
    found = {}
    for channel in channels:
        short = (f"{prefix}{channel.sensor}_{channel.axis}" for prefix in prefixes)
        found[channel] = next((n for n in (str(channel).lower(), *short) if n in names), "")
    if missing := [str(channel) for channel, name in found.items() if not name]:
        raise InputError(
            f"The data frame lacks columns that the model needs: {', '.join(missing)}. Name them "
            "as in model.channels, or give frame.to_numpy() to take them by position."
        )
    if repeated := [name for name in found.values() if names.count(name) > 1]:
        raise InputError(f"The data frame has the column {repeated[0]} twice. Leave one out.")
    return frame.iloc[:, [names.index(name) for name in found.values()]]
