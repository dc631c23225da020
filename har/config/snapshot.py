"""A copy of conf/ and sweeps/, which a search keeps so that it can go on after they change.

A run needs only its resolved settings. A search has yet to compose those of its later trials.
"""

import json
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path

import yaml

from har import files
from har.config import locations
from har.errors import InputError

# Release 0.1.0 kept no copy, so its searches share this one. It never changes.
FIRST_RELEASE = Path(__file__).with_name("defaults-0.1.0.yaml")
FORMAT = 1


class Snapshot:
    """A stored copy of conf/ and sweeps/, unpacked for Hydra for as long as this object lives."""

    def __init__(self, path: Path) -> None:
        try:
            stored = yaml.safe_load(path.read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise InputError(f"{path} is from a newer version of har. Upgrade har.")
            self.default_sweep: str = stored["default_sweep"]
            texts = {Path(name): text.encode() for name, text in stored["files"].items()}
            if any(name.anchor or ".." in name.parts for name in texts):
                raise ValueError("a file lies outside conf/")
        except (yaml.YAMLError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is damaged. Restore it, or choose another sweep.name."
            ) from error
        self.path = path
        self.conf = Path(tempfile.mkdtemp(prefix="har-conf-"))
        self.sweeps = self.conf / "sweeps"
        weakref.finalize(self, shutil.rmtree, self.conf, ignore_errors=True)
        for name, text in texts.items():
            (self.conf / name).parent.mkdir(parents=True, exist_ok=True)
            (self.conf / name).write_bytes(text)


def save_snapshot(path: Path) -> None:
    """Save the installed YAML files and those of plugins. As in Hydra, har's own come first."""
    roots = reversed([locations.CONF, *locations.further_options(None)])
    paths = {p.relative_to(root).as_posix(): p for root in roots for p in root.rglob("*.yaml")}
    paths |= {f"sweeps/{p.name}": p for p in locations.SWEEPS.glob("*.yaml")}
    texts = {name: paths[name].read_text(encoding="utf-8") for name in sorted(paths)}
    files.write_text(path, _as_yaml(texts))


def _as_yaml(texts: Mapping[str, str]) -> str:
    lines = [f"format: {FORMAT}", f"default_sweep: {locations.DEFAULT_SWEEP}", "files:"]
    for name, text in texts.items():
        lines.append(f"  {json.dumps(name)}: {json.dumps(text, ensure_ascii=False)}")
    return "\n".join([*lines, ""])
