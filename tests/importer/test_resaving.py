"""Files as people really save them read as the clean one does."""

import io
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.errors import InputError
from har.importer.files import delimited
from tests.importer.making import ACC, GYRO, Read, assert_plain, plain, save
from tests.support import zipped


@st.composite
def resavings(draw):
    frame = plain(250)
    frame = frame[draw(st.permutations(list(frame.columns)))]
    case = draw(st.sampled_from([str, str.upper, str.title]))
    frame["label"] = frame.label.map(case).str.replace(" ", draw(st.sampled_from([" ", "  "])))
    space = draw(st.sampled_from(["_", " ", "", ".", " - "]))
    units = ["s" if c == "time" else "m/s²" if c in ACC else "rad/s" * (c in GYRO) for c in frame]
    frame.columns = [case(name.replace("_", space)) for name in frame.columns]
    delimiter = draw(st.sampled_from(",;\t|"))
    text = frame.to_csv(
        index=False,
        sep=delimiter,
        decimal=draw(st.sampled_from(".,")),
        quoting=draw(st.sampled_from([0, 1])),
        float_format=draw(st.sampled_from([None, "%.6E"])),
    )
    lines = text.splitlines()
    if draw(st.booleans()):
        lines.insert(1, delimiter.join(units))
    if '"' not in text and draw(st.booleans()):
        lines = [line.replace(delimiter, f" {delimiter} ") for line in lines]
    first, surplus = draw(st.integers(0, 1)), delimiter * draw(st.integers(0, 2))
    lines[first:] = [line + surplus for line in lines[first:]]
    for at in draw(st.lists(st.integers(0, len(lines)), max_size=3)):
        lines.insert(at, draw(st.sampled_from(["", " ", delimiter * 8])))
    titles = ["Étude 7, run 2", "# exported 2024-03-01 10:00:00", f"sep={delimiter}", "rate;50;Hz"]
    lines = draw(st.lists(st.sampled_from(titles), max_size=3)) + lines
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    text = ending.join(lines) + ending * draw(st.integers(0, 2))
    return text.encode(draw(st.sampled_from(encodings)))


@given(resavings())
def test_any_mix_of_ordinary_resavings_reads_as_the_clean_file(content):
    with tempfile.TemporaryDirectory() as folder:
        read = Read(save(folder, {"ünï (1).csv": content}))
    assert_plain(read, plain(250))
    assert (read.take.subject, read.warnings) == ("zoë", "")


@given(st.lists(st.tuples(st.integers(0, 9000), st.binary(max_size=6)), min_size=1, max_size=6))
def test_damage_gives_a_short_error_or_finite_signal(edits):
    content = plain(150).to_csv(index=False).encode()
    for at, junk in edits:
        content = content[:at] + junk + content[at + 3 :]
    with tempfile.TemporaryDirectory() as folder:
        try:
            outcome = np.isfinite(Read(save(folder, {"a.csv": content})).signal).all()
        except InputError as error:
            outcome = "a.csv" in str(error) and len(str(error)) < 600
    assert outcome


@given(resavings(), st.integers(3000, 20_000))
def test_the_fast_parser_equals_the_plain_one_at_any_block_size(content, block):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_CHARACTERS", block)
        fast = Read(save(folder, {"a.csv": content}))
        patch.setattr(delimited, "_regular_block", lambda *_: None)
        slow = Read(folder)
    assert np.array_equal(fast.signal, slow.signal)
    assert fast.labels == slow.labels


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=1)
    return buffer.getvalue()


def dated(frame):
    return frame.assign(time=pd.Timestamp("2024-03-01 10:00") + pd.to_timedelta(frame.time, "s"))


def xyz(frame, columns, *also):
    return frame[["time", *also, *columns]].rename(columns=dict(zip(columns, "xyz", strict=True)))


FORMS = {
    "a.xlsx": lambda f: workbook(Sheet1=f),
    "dates.xlsx": lambda f: workbook(Tabelle=dated(f)),
    "sheets.xlsx": lambda f: workbook(Accelerometer=xyz(f, ACC, "label"), Gyroscope=xyz(f, GYRO)),
    "a.parquet": lambda f: f.to_parquet(),
    "indexed.parquet": lambda f: dated(f).set_index("time").rename_axis(None).to_parquet(),
    "a.zip": lambda f: zipped({"é/a.csv": f.to_csv(), "__MACOSX/é/._a.csv": b"\0\5"}),
    "nested.zip": lambda f: zipped({"inner.zip": zipped({"a.csv": f.to_csv()})}),
    "spaces.txt": lambda f: f.replace({"": "nan", "café walk": '"café walk"'}).to_string(
        index=False
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_containers_read_the_same(name, tmp_path):
    assert_plain(Read(save(tmp_path, {name: FORMS[name](plain())}) / name))


def test_dropped_rows_are_counted_with_their_first_line(tmp_path):
    lines = ["A title", *plain().to_csv(index=False).splitlines()]
    lines[12] = lines[12].replace(",9.", ",x9.").replace(",10.", ",x10.").replace(",8.", ",x8.")
    lines[100] += ",surplus"
    lines.insert(200, lines[1])
    lines[-1] = lines[-1][:25]
    read = Read(save(tmp_path, {"a.csv": "\n".join(lines)}))
    assert f"do not fit the header: 4. First: {tmp_path / 'a.csv'}, line 13" in read.warnings
    assert "filled by interpolation: 2." in read.warnings
    assert_plain(read, plain(399), atol=0.03)


def test_a_file_that_is_mostly_misread_is_refused(tmp_path):
    text = plain().to_csv(index=False).replace(".", ",")
    with pytest.raises(InputError, match=r"400 of 400 rows .* first line 2"):
        Read(save(tmp_path, {"a.csv": text}))


def test_a_comma_that_may_group_thousands_must_be_settled(tmp_path):
    frame = plain()[["time", *ACC]]
    frame[ACC] = (frame[ACC] * 1000 / 9.80665).round().map("{:,.0f}".format)
    frame["time"] = (frame.time * 1000).round().astype(int)
    with pytest.raises(InputError, match=r'`decimal: "."`'):
        Read(save(tmp_path, {"a.csv": frame}))
    read = Read(save(tmp_path, {}, 'decimal: "."'))
    np.testing.assert_allclose(read.signal, plain()[ACC], atol=0.006)
