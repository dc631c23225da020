"""A full disk, a read-only folder, damaged or newer files, and an archive with wild names."""

import errno
import json
import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

from har import audit, export, predict, report, sweep, train
from tests.importer.making import plain
from tests.support import result, zipped

QUICK = ["dataset=demo", "model=bonetto_conv1d", "trainer.max_epochs=2", "trainer.threads=1"]


@contextmanager
def no_room_past(n_bytes):
    """Real failed writes, part-way through a file."""
    before, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        with patch("sys.dont_write_bytecode", True):  # Python would keep a cut-off .pyc
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.whole_runs
def test_a_full_disk_loses_no_finished_work_and_the_run_resumes(home, capsys):
    plain(3000).to_csv("new.csv")
    assert train.main([*QUICK, "run_dir=whole"]) == export.main(["whole", "-o", "out"]) == 0
    finished = contents("whole") | contents("out")
    capsys.readouterr()
    with no_room_past(20_000):
        codes = [
            train.main([*QUICK, "run_dir=cut"]),
            export.main(["whole", "-o", "out"]),
            predict.main(["whole", "new.csv"]),
            report.main(["whole"]),
            audit.main(["new.csv"]),
        ]
    errors = capsys.readouterr().err
    assert codes == [1] * 5
    assert errors.count("the free space") == 5
    assert "best.ckpt: File too large" in errors
    assert contents("whole") | contents("out") == finished
    assert (result("cut")["status"], list(home.rglob(".har-scratch*"))) == ("failed", [])
    assert train.main([*QUICK, "run_dir=cut"]) == 0
    assert result("cut")["metrics"] == result("whole")["metrics"]


def test_a_read_only_folder_is_named(home, capsys, monkeypatch):
    def refuse(path, *_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    monkeypatch.setattr(os, "mkdir", refuse)  # permissions would not stop root
    assert train.main(QUICK) == 1
    assert f"{home / 'runs'}: Read-only file system" in capsys.readouterr().err


def test_a_damaged_or_newer_run_is_named(home, capsys):
    assert train.main([*QUICK, "run_dir=run"]) == 0
    newer = json.dumps(result("run") | {"format": 2}).encode()
    for name, damage, message in [
        ("result.json", lambda _: newer, "has format 2"),
        ("result.json", lambda whole: whole[:-9], "is damaged"),
        ("config.yaml", lambda whole: whole[: whole.index(b"\ndataset:")], "is damaged"),
        ("config.yaml", lambda _: b"", "is damaged"),
    ]:
        path = home / "run" / name
        path.write_bytes(damage(whole := path.read_bytes()))
        assert report.main(["run"]) == 2
        assert f"{path} {message}" in capsys.readouterr().err
        path.write_bytes(whole)


def test_a_damaged_study_database_is_named_and_kept(home, capsys):
    cut = Path("mlflow.db").read_bytes()[:5000]
    Path("optuna.db").write_bytes(cut)
    assert sweep.main([*QUICK, "sweep=tiny.yaml", "model=hatrnet"]) == 1
    error = capsys.readouterr().err
    assert f"Cannot use {home / 'optuna.db'}: database disk image is malformed" in error
    assert "move it away" in error
    assert Path("optuna.db").read_bytes() == cut


@pytest.mark.parametrize("name", ["../../outside.csv", "/tmp/har-outside.csv", "a/../../b.csv"])
def test_an_archive_is_read_in_place_whatever_its_names(name, home, tmp_path):
    Path("a.zip").write_bytes(zipped({name: plain().to_csv()}))
    before = set(tmp_path.rglob("*"))
    assert audit.main(["a.zip"]) == 0
    assert set(tmp_path.rglob("*")) - before == {home / "audit.html"}
    assert not Path("/tmp/har-outside.csv").exists()
