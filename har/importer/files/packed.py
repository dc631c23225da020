"""Rows of text in little memory: a study may have 50,000 tables, each with its first rows."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from typing import overload

import numpy as np
from numpy.typing import NDArray

from har.data.paging import Spool

BETWEEN_CELLS, BETWEEN_ROWS = "\x1f", "\x1e"  # ASCII's own separators
_AS_SPACES = str.maketrans(BETWEEN_CELLS + BETWEEN_ROWS, "  ")


class PackedRows(Sequence[list[str]]):
    """Rows that are kept as one text, and split when they are asked for.

    A row with no cells comes back with an empty one, and a separator in a cell as a space.
    """

    _load: Callable[[], NDArray[np.uint8]]
    _n_rows: int

    def __init__(self, rows: Sequence[list[str]] = ()) -> None:
        if isinstance(rows, PackedRows):
            self._load, self._n_rows = rows._load, len(rows)
            return
        text = "".join(map("".join, rows))
        if BETWEEN_CELLS in text or BETWEEN_ROWS in text:
            rows = [[cell.translate(_AS_SPACES) for cell in row] for row in rows]
        self._pack(list(map(BETWEEN_CELLS.join, rows)), BETWEEN_CELLS)

    @classmethod
    def of_lines(cls, lines: Sequence[str], delimiter: str = BETWEEN_CELLS) -> "PackedRows":
        """The rows of lines that hold no control character but the `delimiter`."""
        rows = cls()
        rows._pack(lines, delimiter)
        return rows

    def _pack(self, lines: Sequence[str], delimiter: str) -> None:
        text = BETWEEN_ROWS.join(lines).replace(delimiter, BETWEEN_CELLS)
        codes = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
        self._load, self._n_rows = lambda: codes, len(lines)

    def put_aside(self, spool: Spool) -> "PackedRows":
        self._load = spool.keep(self._load())
        return self

    def columns(self, first_row: int, width: int) -> "PackedRows":
        """The first `width` columns of the rows from `first_row` on, without the empty rows."""
        lines = [line for line in self._lines[first_row:] if line.strip(BETWEEN_CELLS)]
        if set(map(str.count, lines, repeat(BETWEEN_CELLS))) != {width - 1}:
            padded = ((line + BETWEEN_CELLS * width).split(BETWEEN_CELLS) for line in lines)
            lines = [BETWEEN_CELLS.join(row[:width]) for row in padded]
        cells = BETWEEN_CELLS.join(lines).split(BETWEEN_CELLS)
        return self.of_lines([BETWEEN_CELLS.join(cells[column::width]) for column in range(width)])

    def holding(self, text: str) -> list[int]:
        """The rows in which a cell holds `text`."""
        return [index for index, line in enumerate(self._lines) if text in line]

    def holds(self, text: str) -> bool:
        return bool(self.holding(text))

    def filled(self, index: int, most: int | None = None) -> list[str]:
        """A row's cells that are not empty, or the first `most` of them."""
        cells = self._lines[index].split(BETWEEN_CELLS, -1 if most is None else most)[:most]
        return cells if all(cells) else list(filter(None, self[index]))[:most]

    def __len__(self) -> int:
        return self._n_rows

    def __iter__(self) -> Iterator[list[str]]:
        return map(str.split, self._lines, repeat(BETWEEN_CELLS))

    @overload
    def __getitem__(self, index: int) -> list[str]: ...
    @overload
    def __getitem__(self, index: slice) -> list[list[str]]: ...
    def __getitem__(self, index: int | slice) -> list[str] | list[list[str]]:
        if isinstance(index, slice):
            return [line.split(BETWEEN_CELLS) for line in self._lines[index]]
        return self._lines[index].split(BETWEEN_CELLS)

    @property
    def _lines(self) -> list[str]:
        return _lines_of(weakref.ref(self))


@lru_cache(2)
def _lines_of(reference: "weakref.ref[PackedRows]") -> list[str]:
    """The rows last asked for, as lines. A strong reference would keep their spool's file."""
    rows = reference()
    assert rows is not None
    return rows._load().tobytes().decode(errors="surrogatepass").split(BETWEEN_ROWS)[: len(rows)]
