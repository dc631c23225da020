"""Which code produced a result."""

import platform
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import har

LIBRARIES = ("torch", "pytorch-lightning", "numpy", "scipy", "hydra-core", "optuna")


@cache
def provenance() -> dict[str, Any]:
    versions = {"har": har.__version__, "python": platform.python_version()}
    return {"versions": versions | {n: version(n) for n in LIBRARIES}, "git_commit": _commit()}


def _commit() -> str | None:
    """The commit of har's checkout, with -dirty if it has changes. None for an installed copy."""
    root = Path(har.__file__).parents[1]
    if not (root / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()
