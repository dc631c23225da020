import tracemalloc

import numpy as np
import pytest

from har.data.paging import Spool
from har.data.quantiles import quantile
from har.importer import read
from har.importer.files.packed import PackedRows


@pytest.mark.parametrize("held_bytes", [0, 1000])
def test_packed_rows_come_back_from_memory_and_from_disk(held_bytes):
    rows = [["time", "chůze", ""], [""], ["a\0b", "two\nlines", "\udcff"], ["1,5"]]
    packed = PackedRows(rows).put_aside(Spool(held_bytes=held_bytes))
    assert (list(packed), packed[1:3], packed[-1]) == (rows, rows[1:3], rows[-1])
    assert packed.holds(",")
    assert not packed.holds(":")
    assert list(PackedRows([]).put_aside(Spool())) == []


def test_a_separator_in_a_cell_moves_no_row_or_cell():
    assert list(PackedRows([[], ["a\x1eb", "c\x1fd"], ["e"]])) == [[""], ["a b", "c d"], ["e"]]


def test_columns_leave_out_empty_rows_and_have_one_length():
    rows = PackedRows.of_lines(["x;y", "1;2", "", ";", "3", "4;5;6"], ";")
    assert list(rows.columns(1, 2)) == [["1", "3", "4"], ["2", "", "5"]]
    assert list(rows.columns(6, 2)) == [[""], [""]]
    assert [rows.filled(index) for index in (1, 2, 3)] == [["1", "2"], [], []]
    assert rows.filled(5, 2) == ["4", "5"]
    assert rows.columns(1, 2).filled(1, 2) == ["2", "5"]


def test_quantiles_are_numpys():
    rng = np.random.default_rng(0)
    for values in (rng.normal(size=size) for size in (1, 2, 3, 10, 101)):
        for share in (0, 0.1, 0.5, 0.9, 1):
            assert quantile(values, share) == pytest.approx(np.quantile(values, share))


def test_a_small_file_holds_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(read, "MEMORY_BYTES", 0)  # as in a large study, which has used it up
    rng, n_files = np.random.default_rng(0), 40
    for index in range(n_files):
        rows = np.c_[np.arange(300) / 50, rng.normal([9.8, 0, 0], 0.1, (300, 3))]
        header = "time,acc_x,acc_y,acc_z"
        np.savetxt(tmp_path / f"{index}.csv", rows, "%.4f", ",", header=header, comments="")
    read.read_takes(tmp_path / "0.csv", "predict")  # fills the caches
    tracemalloc.start()
    try:
        reading = read.read_takes(tmp_path, "predict")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(reading.takes) == n_files
    assert peak < 1.5e6 + 20_000 * n_files  # reading a file takes a buffer of 1 MiB
