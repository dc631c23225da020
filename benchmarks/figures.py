"""What a benchmark reports, and the helpers that several share."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

_CALL = "import json, sys, {0}; print(json.dumps({0}.{1}(*json.loads(sys.argv[1]))))"


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = "x"
    at_most: float | None = None
    at_least: float | None = None

    def cells(self) -> list[str]:
        target = verdict = ""
        if self.at_most is not None:
            target, is_met = f"at most {self.at_most:g}", self.value <= self.at_most
        elif self.at_least is not None:
            target, is_met = f"at least {self.at_least:g}", self.value >= self.at_least
        if target:
            verdict = "met" if is_met else "missed"
        digits = 0 if self.value >= 100 else 2
        return [self.what, f"{self.value:.{digits}f} {self.unit}", target, verdict]


@contextmanager
def scratch_workspace() -> Iterator[Path]:
    """So that a benchmark's runs stay out of the user's workspace and server."""
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, HAR_HOME=folder, MLFLOW_TRACKING_URI=""),
    ):
        yield Path(folder)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its imports and its peak memory are then its own. What goes in and out must be JSON."""
    call = _CALL.format(function.__module__, function.__name__)
    printed = subprocess.check_output([sys.executable, "-c", call, json.dumps(arguments)])
    return json.loads(printed.splitlines()[-1])


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the moment of the fork
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
