import dataclasses
import hashlib
import io

import pytest
from rich.console import Console

from har import terminal
from har.datasets import download, loading, sbhar
from har.datasets.loading import load_dataset
from har.errors import DataUnavailableError
from tests.support import sbhar_files, unpack, unused_port, zipped

ARCHIVE = zipped(sbhar_files())


def sending(body, *, at_most=None, ranges=True, starts=None):
    def respond(handler):
        asked = handler.headers.get("Range") if ranges else None
        start = int(asked.removeprefix("bytes=").rstrip("-")) if asked else 0
        if starts is not None:
            starts.append(start)
        handler.send_response(416 if start >= len(body) else 206 if start else 200)
        handler.send_header("Content-Length", str(len(body[start:])))
        handler.end_headers()
        handler.wfile.write(body[start:][:at_most])

    return respond


def test_downloads_once_with_a_bar(serve, cache, monkeypatch, printed):
    known = dataclasses.replace(sbhar.READER, sha256=hashlib.sha256(ARCHIVE).hexdigest())
    monkeypatch.setitem(loading.READERS, "sbhar", known)
    monkeypatch.setenv("TERM", "xterm")
    screen = Console(file=io.StringIO(), force_terminal=True)
    monkeypatch.setattr(terminal, "console", lambda **_: screen)
    starts = []
    url = serve(sending(ARCHIVE, starts=starts))
    for _ in range(2):
        assert load_dataset("sbhar", url=url).subjects == ["1", "2", "3"]
    assert starts == [0]
    assert (cache / "data/sbhar/sbhar.zip").read_bytes() == ARCHIVE
    size = f"{len(ARCHIVE) / 1000:.1f}"
    assert f"{size}/{size} kB" in screen.file.getvalue()
    assert printed.readouterr().err == ""


def test_other_checksum_with_the_right_structure_warns(serve, cache, printed):
    assert len(load_dataset("sbhar", url=serve(sending(ARCHIVE))).recordings) == 4
    assert "checksum" in printed.readouterr().err


@pytest.mark.parametrize(
    "body", [b"<html>Please log in</html>", zipped({"a.txt": b""}), ARCHIVE.replace(b"1.0", b"x.0")]
)
def test_other_checksum_with_the_wrong_structure_is_not_kept(serve, cache, body):
    with pytest.raises(DataUnavailableError, match="not a whole SBHAR archive"):
        load_dataset("sbhar", url=serve(sending(body)))
    assert [file.name for file in cache.glob("data/sbhar/*sbhar*")] == []


def test_cut_off_transfer_continues_where_it_stopped(serve, cache):
    starts, half = [], len(ARCHIVE) // 2 + 1
    load_dataset("sbhar", url=serve(sending(ARCHIVE, at_most=half, starts=starts)))
    assert starts == [0, half]
    assert (cache / "data/sbhar/sbhar.zip").read_bytes() == ARCHIVE


@pytest.mark.parametrize("ranges", [True, False])
def test_transfer_that_stays_cut_off_fails_and_the_next_command_heals(serve, cache, ranges):
    with pytest.raises(DataUnavailableError, match=r"cut off at .* dataset=demo"):
        load_dataset("sbhar", url=serve(sending(ARCHIVE, at_most=100)))
    assert not (cache / "data/sbhar/sbhar.zip").exists()
    load_dataset("sbhar", url=serve(sending(ARCHIVE, ranges=ranges)))
    assert (cache / "data/sbhar/sbhar.zip").read_bytes() == ARCHIVE


def test_leftover_longer_than_the_file_starts_again(serve, cache):
    unpack({".sbhar.part": ARCHIVE + b"more"}, cache / "data/sbhar")
    load_dataset("sbhar", url=serve(sending(ARCHIVE)))
    assert (cache / "data/sbhar/sbhar.zip").read_bytes() == ARCHIVE


def test_failures_say_why_and_never_fall_back_to_simulation(serve, cache, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 10)
    causes = {
        serve(lambda handler: handler.send_error(404)): "404",
        serve(sending(ARCHIVE)): "over the limit",
        f"http://127.0.0.1:{unused_port()}": "refused",
    }
    for url, cause in causes.items():
        with pytest.raises(DataUnavailableError, match=cause):
            load_dataset("sbhar", url=url)


def test_data_folder_is_read_without_writing_to_it(tmp_path, cache, monkeypatch):
    folder = unpack({"sbhar/any name.zip": ARCHIVE}, tmp_path / "data")
    monkeypatch.setenv("HAR_DATA_DIR", str(folder))
    assert len(load_dataset("sbhar").recordings) == 4
    assert [path.name for path in folder.rglob("*")] == ["sbhar", "any name.zip"]


@pytest.mark.parametrize("status", [202, 204])
def test_an_answer_with_no_file_is_no_broken_archive(serve, cache, status):
    def respond(handler):
        handler.send_response(status)
        handler.send_header("Content-Length", "0")
        handler.end_headers()

    unpack({".sbhar.part": ARCHIVE[:100]}, cache / "data/sbhar")
    with pytest.raises(DataUnavailableError, match=f"the server answered {status} .* with no file"):
        load_dataset("sbhar", url=serve(respond))
    assert (cache / "data/sbhar/.sbhar.part").read_bytes() == ARCHIVE[:100]
