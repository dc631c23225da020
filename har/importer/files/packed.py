"""Rows of text in little memory: a study may have 50,000 tables, each with its first rows."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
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

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        text = BETWEEN_ROWS.join(map(BETWEEN_CELLS.join, rows))
        codes = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
        widths = list(map(len, rows))
        n_found = sum(np.count_nonzero(codes == ord(c)) for c in (BETWEEN_CELLS, BETWEEN_ROWS))
        if n_found > max(sum(widths) + widths.count(0) - 1, 0):
            clean = [[cell.translate(_AS_SPACES) for cell in row] for row in rows]
            codes = PackedRows(clean)._load()
        self._n_rows = len(rows)
        self._load: Callable[[], NDArray[np.uint8]] = lambda: codes

    def put_aside(self, spool: Spool) -> "PackedRows":
        self._load = spool.keep(self._load())
        return self

    def holds(self, text: str) -> bool:
        """Whether any cell holds `text`."""
        return any(text in line for line in _lines(weakref.ref(self)))

    def __len__(self) -> int:
        return self._n_rows

    def __iter__(self) -> Iterator[list[str]]:
        return (line.split(BETWEEN_CELLS) for line in _lines(weakref.ref(self)))

    @overload
    def __getitem__(self, index: int) -> list[str]: ...
    @overload
    def __getitem__(self, index: slice) -> list[list[str]]: ...
    def __getitem__(self, index: int | slice) -> list[str] | list[list[str]]:
        if isinstance(index, slice):
            return [line.split(BETWEEN_CELLS) for line in _lines(weakref.ref(self))[index]]
        return _lines(weakref.ref(self))[index].split(BETWEEN_CELLS)


@lru_cache(2)
def _lines(reference: "weakref.ref[PackedRows]") -> list[str]:
    """The rows last asked for, as lines. A strong reference would keep their spool's file."""
    rows = reference()
    assert rows is not None
    return rows._load().tobytes().decode(errors="surrogatepass").split(BETWEEN_ROWS)[: len(rows)]
