"""Still time that a logger leaves out: a row that repeats the last, which only an index shows."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from har.data.paging import slices
from har.importer.columns.rows import RowReader, Rows, taken
from har.importer.files.tables import BLOCK_ROWS
from har.importer.rules import cells, limits, names

INDEX_NAMES = ("index", "sampleindex", "sample_index")
ACTIVPAL = {"time", "index", "x", "y", "z"}
# Neighbours that differ by one count. Beside as many, a logger that kept all rows has equal ones.
ENOUGH_CLOSE_ROWS = 40


def index_column(reader: RowReader) -> int | None:
    """The column that counts the samples, if the first rows show that repeats are left out."""
    layout = reader.layout
    header = list(map(names.squashed, layout.header))
    column = next((index for index, name in enumerate(header) if name in INDEX_NAMES), None)
    if column is None or len(layout.body) < 2:
        return None
    axes = [own for triad in layout.triads for own in triad.columns]
    body = list(layout.body)
    texts = ((pa.array([row[c] for row in body]), reader.decimal(c)) for c in (column, *axes))
    numbers = np.array([cells.numbers(*own) for own in texts])
    numbers = numbers[:, np.isfinite(numbers).all(axis=0)]
    index, values, steps = numbers[0], numbers[1:], np.abs(np.diff(numbers[1:]))
    changes = steps.sum(axis=0)[np.diff(index) == 1]
    if not steps.any() or not changes.all():
        return None
    is_activpal = set(header) - {""} == ACTIVPAL and np.isin(values, np.arange(1024)).all()
    n_close = np.count_nonzero(changes < 1.5 * steps[steps > 0].min())
    return column if is_activpal or n_close >= ENOUGH_CLOSE_ROWS else None


def with_held_rows(reader: RowReader, column: int) -> Iterator[Rows]:
    """The reader's blocks, with each row repeated up to the next one's index."""
    location, decimal = reader.table.location, reader.decimal(column)
    indices = reader.table.blocks(reader.layout.wanted([column]))
    last: Rows = {}
    n_rows = 0
    for rows, block in zip(reader.blocks(), indices, strict=True):
        own = cells.numbers(block.cells[column], decimal)[rows["line"] - block.lines[0]]
        rows = {
            k: np.concatenate([last.get(k, v[:0]), v]) for k, v in (rows | {"index": own}).items()
        }
        last = taken(rows, slice(-1, None))  # which waits for the next row's index
        counts = _samples_of_each(rows)
        limits.check_size(location, 20 * (n_rows := n_rows + counts.sum()), limits.MAX_FILE_BYTES)
        if (counts > 1).any():
            what = "Still time: rows that repeat the last are left out, so it is held"
            reader.notes.infer(f"{what} (by '{reader.layout.title(column)}')", location)
        starts = np.r_[0, counts.cumsum()]
        for part in slices(int(starts[-1]), size=BLOCK_ROWS):
            sample = np.arange(part.start, part.stop)
            row = starts.searchsorted(sample, "right") - 1
            held = taken(rows, row)
            if "time" in rows:
                held["time"] += (sample - starts[row]) * (np.diff(rows["time"]) / counts)[row]
            yield {key: values for key, values in held.items() if key != "index"}
    if last:
        yield {key: values for key, values in last.items() if key != "index"}


def _samples_of_each(rows: Rows) -> NDArray[np.int64]:
    """The samples that each row but the last stands for: 1, or what index and clock agree on."""
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = np.diff(rows["index"])
        is_run = np.isfinite(counts) & (counts >= 1)
        if "time" in rows and is_run.any():
            steps = np.diff(rows["time"]) / counts
            is_run &= np.abs(steps / np.median(steps[is_run]) - 1) < 0.5
    return np.where(is_run, np.rint(counts), 1).clip(max=2**40).astype(np.int64)
