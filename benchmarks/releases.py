"""Running this checkout's commands, or those of a release from git's history."""

import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from pathlib import Path

from har import files
from har.data.cache import cache_folder

ROOT = Path(__file__).parents[1]
COMMITS = {"0.1.0": "4fe3570", "0.2.0": "c788be0"}


def release(version: str) -> Path:
    commit = COMMITS[version]
    code = cache_folder() / f"har-{commit}"
    if not code.exists():
        archive = subprocess.Popen(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
        with (
            archive,
            tarfile.open(fileobj=archive.stdout, mode="r|") as members,
            files.replacing(code) as scratch,
        ):
            members.extractall(scratch, filter="data")
    return code


def run_command(command: str, arguments: Sequence[str], home: Path, code: Path = ROOT) -> float:
    """Gives its wall time. What it prints goes to a log in the workspace `home`."""
    environment = os.environ | {"HAR_HOME": str(home), "PYTHONPATH": str(code)}
    began = time.perf_counter()
    with (home / "log.txt").open("w", encoding="utf-8") as log:
        words = [sys.executable, "-m", f"har.{command}", *arguments]
        subprocess.run(words, cwd=home, env=environment, stdout=log, stderr=log, check=True)
    return time.perf_counter() - began


def run_program(program: str, home: Path, code: Path = ROOT) -> str:
    """Gives what these lines of Python print."""
    environment = os.environ | {"HAR_HOME": str(home), "PYTHONPATH": str(code)}
    words = [sys.executable, "-c", program]
    return subprocess.check_output(words, cwd=home, env=environment, text=True)
