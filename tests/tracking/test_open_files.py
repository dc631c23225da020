"""Windows refuses to replace or delete a file while it is open."""

import errno
import threading
from pathlib import Path

import pytest

from har import files
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.tracking.store import Store


@pytest.fixture
def held(monkeypatch):
    """The paths that count as open."""
    paths, replace, unlink = set(), Path.replace, Path.unlink

    def closed(path):
        if path in paths:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return path

    monkeypatch.setattr(Path, "replace", lambda path, target: replace(path, closed(target)))
    monkeypatch.setattr(Path, "unlink", lambda path, **options: unlink(closed(path), **options))
    monkeypatch.setattr(files, "OPEN_FILES_ARE_LOCKED", True, raising=False)
    monkeypatch.setattr(files, "PATIENCE_S", 1.0, raising=False)
    return paths


def test_replacing_and_removing_wait_for_a_reader_but_not_for_ever(held, tmp_path):
    def open_briefly():
        held.add(path)
        threading.Timer(0.05, held.clear).start()

    (path := tmp_path / "result.json").write_text("old")
    open_briefly()
    files.write_text(path, "new")
    held.add(path)
    with pytest.raises(PermissionError):
        files.write_text(path, "newer")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]
    open_briefly()
    files.remove(path)
    assert not path.exists()


def test_a_file_can_be_replaced_while_it_is_uploaded(held, tmp_path):
    record, sent = Record(tmp_path / "run"), {}
    record.create(kind="run", name="before", tags={})
    before = (record.folder / "result.json").read_bytes()

    def send(path, folder):
        held.add(Path(path))
        record.update(name="after")
        sent[Path(path).name] = Path(path).read_bytes()
        held.clear()

    server = Store(None, Workspace(tmp_path), "http://127.0.0.1")
    contents = {"result.json": record.folder / "result.json"}
    assert server.upload("1", "mlflow-artifacts:/1", contents, send) == {}
    assert (sent, record.result.name) == ({"result.json": before}, "after")
