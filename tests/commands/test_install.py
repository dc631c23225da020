import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ONE_VALIDATES, ROOT, TINY, needs, result


def test_the_wheel_trains_and_searches_away_from_the_checkout(tmp_path):
    source, site, empty = tmp_path / "source", tmp_path / "site", tmp_path / "empty"
    for name in ("har", "conf", "sweeps"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for pattern, folders in {"*.py": ["har"], "*.yaml": ["har", "conf", "sweeps"]}.items():
        expected = [path.name for name in folders for path in (ROOT / name).rglob(pattern)]
        assert sorted(path.name for path in site.rglob(pattern)) == sorted(expected)

    empty.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "HAR_HOME": ""}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=empty, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr.replace(ONE_VALIDATES, "")) == (0, "")
        return done.stdout

    assert str(site) in python("-c", "from har.config.locations import CONF; print(CONF)")
    python("-m", "har.train", *TINY)
    python(
        "-m", "har.sweep", "-m", *TINY, "sweep.trials=1", "sweep.workers=1", "sweep.inner_folds=1"
    )
    folders = [*empty.glob("runs/0*"), *empty.glob("searches/*/best")]
    assert [result(folder)["status"] for folder in folders] == ["finished", "finished"]


@pytest.mark.parametrize(("exit_code", "datasets"), [(0, 1), (1, 1), (2, 1), (3, 2)])
def test_make_demo_turns_to_simulated_data_only_when_sbhar_cannot_be_had(
    tmp_path, exit_code, datasets
):
    needs(shutil.which("make") and os.name == "posix", "make")
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\necho "ran $3"\n[ $3 = dataset=demo ] || exit {exit_code}\n')
    python.chmod(0o755)
    done = subprocess.run(
        ["make", "demo", f"BIN={tmp_path}", "TO_RUN="], cwd=ROOT, capture_output=True, text=True
    )
    ran = [line for line in done.stdout.splitlines() if line.startswith("ran ")]
    assert ran == ["ran dataset=sbhar", "ran dataset=demo"][:datasets]
    assert ("SIMULATED" in done.stdout) == (exit_code == 3)
    assert ("har.ui" in done.stdout) == (done.returncode == 0) == (exit_code in (0, 3))


@pytest.mark.parametrize(("goal", "has_tools"), [("demo", False), ("test-quick", True)])
def test_make_installs_only_what_a_goal_needs_and_shows_it(goal, has_tools):
    needs(shutil.which("make") and os.name == "posix", "make")
    words = ["make", "--dry-run", "--always-make", goal, "TORCH_INDEX=CPU_INDEX"]
    installs = [
        line
        for line in subprocess.check_output(words, cwd=ROOT, text=True).splitlines()
        if " pip install " in line
    ]
    assert "CPU_INDEX" in installs[0]
    assert any("[dev]" in line for line in installs) == has_tools
    assert not any("--quiet" in line for line in installs)
