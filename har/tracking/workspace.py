"""The folder that holds runs, searches and their databases."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from har.errors import InputError


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def current(cls) -> "Workspace":
        root = Path(os.environ.get("HAR_HOME") or ".").expanduser().resolve()
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The workspace {root} cannot be made ({error.strerror}). "
                "Set HAR_HOME to a writable folder."
            ) from error
        return cls(root)

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def searches(self) -> Path:
        return self.root / "searches"

    @property
    def mlflow_db(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def optuna_db(self) -> Path:
        return self.root / "optuna.db"

    @property
    def artifacts(self) -> Path:
        return self.root / "mlartifacts"

    def new_run_folder(self, label: str) -> Path:
        """Numbered, since the start of a name is all that MLflow's table shows of it."""
        self.runs.mkdir(exist_ok=True)
        with FileLock(self.runs / ".numbers.lock"):
            taken = (re.match(r"([0-9]+)-", entry.name) for entry in self.runs.iterdir())
            number = 1 + max((int(match[1]) for match in taken if match), default=0)
            folder = self.runs / f"{number:03}-{label}"
            folder.mkdir()
        return folder


def sqlite_url(path: Path) -> str:
    # SQLAlchemy would take '?' for the start of options, and '%' for an escape.
    return "sqlite:///" + re.sub(r"[%?#]", lambda match: quote(match[0]), path.as_posix())
