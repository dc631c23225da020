import shutil
import subprocess
import sys
import tempfile

import pytest

import har
from har.data import cache, store
from tests.importer.making import plain, save

# Their code decides how things are said or stored, and never which values are read.
SAYING_OR_STORING = ("errors", "files", "logs", "privacy", "validation")
NO_READERS = {"har", "har.signals", *(f"har.{name}" for name in SAYING_OR_STORING)}


def test_the_key_covers_every_module_that_an_import_loads():
    script = "import sys, har.importer.dataset; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    hashed = {
        ".".join(path.relative_to(cache.PACKAGE.parent).with_suffix("").parts)
        for pattern in cache.READING_CODE
        for path in cache.PACKAGE.glob(pattern)
    }
    ours = {name for name in loaded if name.split(".")[0] == "har"} - NO_READERS
    assert "har.importer.files.delimited" in ours
    assert {name for name in ours if not {name, f"{name}.__init__"} & hashed} == set()


@pytest.fixture
def code(tmp_path, monkeypatch):
    """A copy of the package, which the cache takes for the code that runs."""
    copy = shutil.copytree(cache.PACKAGE, tmp_path / "code", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(cache, "PACKAGE", copy)
    cache.reading_version.cache_clear()
    yield copy
    cache.reading_version.cache_clear()


def test_a_change_in_a_subfolder_imports_the_study_again(code, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    study = save(tmp_path / "study", {"a.csv": plain()})

    def cached():
        cache.reading_version.cache_clear()
        har.read(study)
        (index,) = (tmp_path / "cache").rglob(store.INDEX)
        return index.parent.name

    before = cached()
    assert cached() == before
    with (code / "importer" / "time" / "dates.py").open("a", encoding="utf-8") as file:
        file.write("# changed")
    assert cached() != before


def test_a_copy_that_a_killed_import_left_goes_and_a_living_ones_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    killed = save(tmp_path / f"{cache.TEMP_PREFIX}killed", {"a.cwa": b"x", cache.LOCK: b""})
    with cache.temporary_folder() as living:
        save(living, {"a.cwa": b"x"})
        cache.remove_abandoned()
        assert (killed.exists(), living.exists()) == (False, True)
