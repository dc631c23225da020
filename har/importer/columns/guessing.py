"""What unnamed columns may hold, by their first values.

No file is read by this guess. It only shows which other questions the file will raise.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from har.data.recording import AXES
from har.importer.files.tables import Row
from har.importer.rules import cells
from har.importer.time import dates


def guess_columns(rows: Sequence[Row], known: Mapping[int, str]) -> list[str]:
    """A name for each column, given the roles of some. Empty if no three look like a sensor."""
    columns = list(zip(*rows, strict=True))
    guess = [known.get(index, "ignore") for index in range(len(columns))]
    signals: dict[int, cells.Floats] = {}
    lively: list[int] = []
    for index, column in enumerate(columns):
        if index in known:
            continue
        values = cells.numbers(pa.array(column), "," if "," in "".join(column) else ".")
        steps = np.diff(values[np.isfinite(values)])
        is_rising = (steps > 0).sum() > 0.2 * len(steps) + 20 * (steps < 0).sum()
        if is_rising or (":" in column[0] and dates.is_moment(column[0])):
            guess[index] = "ignore" if "time" in guess else "time"
        elif len(steps):
            signals[index] = values
            lively += [index] * bool(np.mean(steps != 0) > 0.05)
    # A coarse sensor at rest hardly changes, but its file then has no other columns.
    indices = list(signals) if len(signals) in (3, 6) and len(lively) < 3 else lively
    triads = [indices[at : at + 3] for at in range(0, len(indices) - 2, 3)][:2]

    if len(triads) == 2:
        # Gravity keeps the length of acceleration steadier than that of rotation.
        (size, spread), (other_size, other_spread) = (_length(signals, own) for own in triads)
        if max(spread, other_spread) < 0.3 and 0.7 * size < other_size < 1.4 * size:
            triads.pop()  # a second accelerometer, which raises no other question
        elif spread > 2 * other_spread:
            triads.reverse()
    for sensor, triad in zip(("acc", "gyro"), triads, strict=False):
        for axis, index in zip(AXES, triad, strict=True):
            guess[index] = f"{sensor}_{axis}"
    edges = [at for at in (0, 1, len(columns) - 1) if guess[at:][:1] == ["ignore"]]
    steady = (at for at in edges if at in signals and at not in lively)
    classes = [at for at in steady if columns[at][0].isdecimal() and len(columns[at][0]) < 4]
    if classes and "label" not in guess:
        guess[classes[0]] = "label"
    return guess if triads else []


def _length(signals: Mapping[int, cells.Floats], triad: Sequence[int]) -> tuple[float, float]:
    """The mean length of three columns, and its deviation as a share of that."""
    lengths = np.linalg.norm([signals[index] for index in triad], axis=0)
    lengths = lengths[np.isfinite(lengths)]
    return (lengths.mean(), lengths.std() / lengths.mean()) if lengths.any() else (0.0, np.inf)
