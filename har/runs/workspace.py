"""The folder that holds runs, searches and their databases."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from har import files, privacy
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

    @property
    def stores(self) -> list[Path]:
        """What all runs share. Each holds names, scores or pictures of every study."""
        return [self.mlflow_db, self.root / "mlflow.db-servers", self.artifacts, self.optuna_db]

    @property
    def places(self) -> list[Path]:
        return [self.runs, self.searches, *self.stores]

    def close_stores(self) -> None:
        """Make the stores as private as the study that is about to go into them."""
        for store in self.stores:
            try:
                privacy.close(store, privacy.closed_bits())
            except OSError as error:
                raise InputError(
                    f"{store} is more open than your data, and cannot be closed "
                    f"({error.strerror}). Set HAR_HOME to a folder of your own."
                ) from error

    def folders(self) -> list[Path]:
        """All that lies in runs/ and searches/."""
        places = [place for place in (self.runs, self.searches) if place.is_dir()]
        return [place / name for place in places for name in sorted(os.listdir(place))]

    def new_run_folder(self, label: str) -> Path:
        """Make a run's folder, numbered since MLflow's table shows only the start of a name."""
        folder = self.runs / f"{self.count_runs(more=1):03}-{label}"
        folder.mkdir()
        return folder

    def count_runs(self, more: int = 0) -> int:
        """The highest run number so far, plus `more`. It is stored, so no number is used again."""
        self.runs.mkdir(exist_ok=True)
        kept = self.runs / ".last-number"
        with FileLock(self.runs / ".numbers.lock"):
            names = [entry.name for entry in self.runs.iterdir()]
            if kept.exists():
                names.append(kept.read_text(encoding="ascii", errors="replace").strip() + "-")
            taken = (re.match(r"([0-9]+)-", name) for name in names)
            number = more + max((int(match[1]) for match in taken if match), default=0)
            files.write_text(kept, str(number))
        return number


def sqlite_url(path: Path) -> str:
    # SQLAlchemy would take '?' for the start of options, and '%' for an escape.
    return "sqlite:///" + re.sub(r"[%?#]", lambda match: quote(match[0]), path.as_posix())
