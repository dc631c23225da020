"""What har writes is never more open than the study that it read, and its cache is private."""

import errno
import os
import stat
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import har
from har import adapt, audit, evaluate, example, predict, report, sweep, train, ui
from har.data import store
from tests.support import QUICK, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="of POSIX permissions")

FOREST = ["model=forest", "model.trees=3", "trainer.threads=1"]
STALLING_IMPORT = """
import sys, time, har
from har.data import store
store.Writer.finish = lambda *_: (open("stalled", "w"), time.sleep(600))
har.read(sys.argv[1])
"""


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    assert os.umask(before) == 0o022


@pytest.fixture
def study(tmp_path):
    assert example.main([str(tmp_path / "vault" / "study")]) == 0
    return tmp_path / "vault" / "study"


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def readable(folder, bits=0o044):
    """The names of the files with content that the group or others can reach and read."""
    found = []
    for path in Path(folder).iterdir():
        if path.is_dir() and mode(path) & bits >> 2:
            found += [f"{path.name}/{name}" for name in readable(path, bits)]
        elif path.is_file() and mode(path) & bits and path.stat().st_size:
            found.append(path.name)
    return sorted(found)


def own(study):
    return ["dataset=csv", f"dataset.path={study / 'people'}", *FOREST]


def test_no_command_opens_a_closed_study_or_closes_the_users_folders(home, study):
    assert train.main([*QUICK, "run_dir=public"]) == 0
    Path("mine").mkdir()
    before = set(readable(home))
    assert {"mlflow.db", "public/result.json"} <= before
    study.parent.chmod(0o700)
    people, new = str(study / "people"), str(study / "new.csv")
    assert train.main([*own(study), "run_dir=mine"]) == train.main(own(study)) == 0
    assert evaluate.main(["mine", str(study / "turned/later.csv"), "-o", "scored"]) == 0
    assert adapt.main(["mine", str(study / "turned/later.csv")]) == 0
    assert predict.main(["mine", new, "--summary", "days.csv"]) == 0
    assert audit.main([people, "--write-mapping", "guessed.yaml"]) == 0
    assert report.main(["mine"]) == 0
    har.load("mine").save("saved")
    assert set(readable(home)) == {name for name in before if not name.startswith("ml")}
    assert (mode(home), mode("mine")) == (0o755, 0o755)


def test_a_search_closes_the_databases_that_were_open(home, study):
    search = ["model.trees=2,3", "sweep.workers=1", "sweep.inner_folds=1"]
    Path("optuna.db").touch()
    next((study / "people").glob("*.csv")).chmod(0o600)
    assert sweep.main([*own(study)[:3], *search]) == 0
    assert readable(home) == ["tiny.yaml"]


@pytest.mark.parametrize("folder", ["runs/old", "elsewhere"])
def test_a_run_is_as_open_as_its_study_and_is_closed_with_it(folder, home, study, monkeypatch):
    command = [*own(study), f"run_dir={folder}"]
    assert train.main(command) == 0
    assert {"mlflow.db", f"{folder}/per_subject.csv"} <= set(readable(home))
    study.chmod(0o750)
    assert train.main(command) == 0
    assert readable(home, 0o004) == ["tiny.yaml"]
    assert f"{folder}/per_subject.csv" in readable(home, 0o040)
    monkeypatch.setattr(os, "getegid", lambda: study.stat().st_gid + 1)  # not the study's group
    assert train.main(command) == 0
    assert readable(home) == ["tiny.yaml"]


def test_data_from_memory_is_its_owners_alone_also_after_har_ui(home, monkeypatch):
    har.fit(har.read("demo").to_frame(), *FOREST)
    assert readable(home) == ["tiny.yaml"]
    Path("mlflow.db").chmod(0o644)
    monkeypatch.setattr("har.tracking.server.serving", lambda *_: nullcontext(lambda: None))
    assert ui.main(["--no-browser"]) == 0
    assert readable(home) == ["tiny.yaml"]


@pytest.mark.parametrize("was_open", [False, True])
def test_the_cache_is_its_owners_alone(was_open, cache, study):
    if was_open:
        har.read(study / "people")
        cache.chmod(0o755)
    har.read(study / "people")
    assert list(cache.rglob(store.SIGNAL))
    assert (mode(cache), mode(cache.parent)) == (0o700, 0o755)


def test_the_next_import_clears_a_killed_one_and_spares_a_living_one(cache, study, tmp_path):
    def left():
        return list(cache.glob(f"*/.har-scratch-*/*/{store.SIGNAL}"))

    command = [sys.executable, "-c", STALLING_IMPORT, study / "people"]
    with subprocess.Popen(command, cwd=tmp_path) as stalled:
        try:
            wait_until((tmp_path / "stalled").exists, stalled)
            har.read(study / "new.csv")
            assert len(left()) == 1
        finally:
            stalled.kill()
    har.read(study / "new.csv")
    assert left() == []


def test_a_full_cache_is_done_without(cache, study, monkeypatch):
    expected = har.read(study / "people").fingerprint()
    (study / "people" / "mapping.yaml").write_text("rename: {}")
    append, new_file, full = store.Writer.append, tempfile.TemporaryFile, [cache]

    def check_room(folder):
        if any(Path(folder).is_relative_to(place) for place in full):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def appending(writer, *arrays):
        if writer._folder:
            check_room(writer._folder)
        append(writer, *arrays)

    def opening(dir, **options):
        check_room(dir)
        return new_file(dir=dir, **options)

    monkeypatch.setattr(store.Writer, "append", appending)
    monkeypatch.setattr(tempfile, "TemporaryFile", opening)
    monkeypatch.setattr("har.importer.read.MEMORY_BYTES", 0)
    with pytest.warns(UserWarning, match="No space left.*XDG_CACHE_HOME"):
        assert har.read(study / "people").fingerprint() == expected
    assert list(cache.glob("*/.har-scratch-*")) == []
    full.append("/")
    for limit in (0, np.inf):
        monkeypatch.setattr("har.importer.read.MEMORY_BYTES", limit)
        with pytest.raises(har.HarError, match=r"No space left.*Set TMPDIR"):
            har.read(study / "people")
