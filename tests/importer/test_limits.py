import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from har.importer.files import delimited
from har.importer.rules import limits
from tests.importer.making import Read, plain, save
from tests.support import zipped


def bomb(name):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, bytes(20 * 2**20))
    return buffer.getvalue()


def nested(depth):
    return zipped({"a.zip": nested(depth - 1)} if depth else {"a.csv": "x"})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.zip", lambda: bomb("a.csv"), "times its size, and the limit is 200"),
        ("a.zip", lambda: zipped({"b.zip": bomb("a.csv")}), "times its size"),
        ("a.xlsx", lambda: bomb("xl/sheet1.xml"), "times its size"),
        ("a.zip", lambda: nested(5), "nested over 3"),
        ("a.csv", lambda: "a," * 1001, "1,002 columns, and the limit is 1,000"),
        ("a.csv", lambda: "a" * 200_000, "a line of over 100,000"),
        ("a.parquet", lambda: pd.DataFrame(np.eye(1001)[:2]).to_parquet(), "1,001 columns"),
        ("a.csv", lambda: plain(rate_hz=5000).rename(columns={"time": "t (s)"}), "5,000 Hz"),
        ("a.csv", lambda: plain(rate_hz=0.1).rename(columns={"time": "t (s)"}), "0.1 Hz"),
        ("a.zip", lambda: zipped({"a.csv": "x" * 99})[:-30], "damaged"),
        ("a.xlsx", lambda: "text", "not an xlsx"),
        ("a.parquet", lambda: plain().to_parquet()[:-9], "not a Parquet"),
        ("a.xls", lambda: "old", "not an xls workbook"),
        ("a.ods", lambda: "other", "Save it as xlsx"),
        ("a.cwa", lambda: "MD", "not an Axivity CWA"),
        ("a.csv.gz", lambda: "text", "damaged"),
        ("a.csv.gz", lambda: gzip.compress(plain().to_csv().encode())[:-99], "damaged|limit"),
        ("a.csv.gz", lambda: gzip.compress(bytes(20 * 2**20)), "times its size"),
        ("a.csv", lambda: b"\x89PNG\0\0\1\0\2", "not text"),
        ("a.csv", lambda: "", "holds no samples"),
        ("a.csv", lambda: plain(0), "holds no samples"),
        ("a.csv", lambda: plain(5), "no continuous stretch"),
    ],
)
def test_input_past_a_limit_or_damaged_is_refused(name, content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, {name: content()}) / name)


def test_size_is_refused_before_anything_is_read(tmp_path, monkeypatch):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    monkeypatch.setattr(delimited, "_as_text", None)
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        Read(tmp_path)


def test_a_rate_is_refused_at_the_first_block(tmp_path, monkeypatch):
    read, regular = [], delimited._regular_block
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 2**20)
    monkeypatch.setattr(delimited, "_regular_block", lambda *a: read.append(a[3]) or regular(*a))
    with pytest.raises(InputError, match="5,000 Hz"):
        Read(save(tmp_path, {"a.csv": plain(40_000, 5000).rename(columns={"time": "t (s)"})}))
    assert set(read) == {2}  # the line at which each block starts
