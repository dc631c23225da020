"""A folder that records one run, fit, trial or search, around its `result.json`."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import ValidationError

from har import files, privacy
from har.errors import InputError, Interrupted, describe
from har.runs.result import FORMAT, Kind, Result
from har.runs.workspace import Workspace

RESULT = "result.json"
CONFIG = "config.yaml"
HISTORY = "history.json"
BUNDLE = "bundle"
MODEL = "model"  # the bundle as an MLflow model
MEMBERS = "members"  # of an ensemble that is being trained
OWN_FOLDERS = BUNDLE, MODEL, "fits", "final"
LOCK = ".lock"
WRITE_LOCK = ".result.lock"
# Long enough to outwait another command that only looks whether this folder is in use.
LOCK_WAIT_S = 1.0


class Pruned(Exception):  # noqa: N818 (it is no error)
    """A search gave this trial up."""


@dataclass(frozen=True)
class Record:
    folder: Path
    parent: "Record | None" = None

    def exists(self) -> bool:
        return (self.folder / RESULT).is_file()

    @property
    def result(self) -> Result:
        """What result.json holds now. It is read each time, since other processes write it too."""
        path = self.folder / RESULT
        try:
            return Result.model_validate(files.read_json(path, FORMAT))
        except FileNotFoundError as error:
            raise InputError(f"{path} is missing. Restore it.") from error
        except ValidationError as error:
            field = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{path} has a damaged {field}. Restore it.") from error

    def update(self, **fields: Any) -> None:
        with self.writing():
            self.write(self.result.as_stored() | fields)

    def write(self, fields: Mapping[str, Any]) -> None:
        """Replace result.json, once `fields` have been checked as a `Result`."""
        files.write_json(self.folder / RESULT, Result.model_validate(fields).as_stored())

    def stamp(self) -> str | None:
        """A text that changes whenever a command has worked here. None if there is no record."""
        try:
            file = (self.folder / RESULT).stat()
        except OSError:
            return None
        return f"{file.st_mtime_ns} {file.st_size} {self.folder}"

    def writing(self) -> FileLock:
        """The lock held to replace result.json, since another thread writes its MLflow id."""
        return FileLock(self.folder / WRITE_LOCK)

    def is_finished(self) -> bool:
        return self.exists() and self.result.status == "finished"

    def create(self, *, kind: Kind, name: str, tags: Mapping[str, str], **fields: Any) -> None:
        """Start the record, unless an earlier attempt did."""
        if not self.exists():
            start = {
                "format": FORMAT,
                "id": uuid.uuid4().hex,
                "kind": kind,
                "name": name,
                "status": "running",
                "error": None,
                "started": _now(),
                "ended": None,
                "mlflow_run_id": None,
                "tags": dict(tags),
                "metrics": {},
            }
            self.write(start | fields)

    def child(self, *path: str) -> "Record":
        return Record(self.folder.joinpath(*path), self)

    def fit(self, repeat: int, fold: int) -> "Record":
        return self.child("fits", f"repeat{repeat}_fold{fold}")

    @property
    def bundle(self) -> Path:
        return self.folder / BUNDLE

    @property
    def model(self) -> Path:
        return self.folder / MODEL

    def registered_name(self) -> str | None:
        """The name that this run's model is to be registered under. A search's is its winner's."""
        is_the_result = self.parent is None or self.folder == self.root.folder / "best"
        return self.root.result.tracking.register_as if is_the_result else None

    def children(self) -> list["Record"]:
        places = "fits/*", "final", "folds/*", "trials/*", "best*"
        found = (sorted(self.folder.glob(f"{place}/{RESULT}")) for place in places)
        return [Record(path.parent, self) for paths in found for path in paths]

    def has_twin(self, workspace: Workspace) -> bool:
        """Whether another folder in `workspace` has this id, as a copy and its original do."""
        own = self.result.id
        return any(
            result.id == own and not other.folder.samefile(self.folder)
            for other, result in readable(workspace.folders())
        )

    def records_inside(self) -> list["Record"]:
        """Every record at or under this folder, whether or not it is a part of this one."""
        return [Record(path.parent) for path in self.folder.rglob(RESULT)]

    @property
    def root(self) -> "Record":
        return self.parent.root if self.parent else self

    @property
    def is_trial(self) -> bool:
        return self.parent is not None and self.folder.parent.name == "trials"

    @property
    def is_of_an_outer_fold(self) -> bool:
        """Whether the record belongs to the search inside one fold of a nested search."""
        if self.parent is None:
            return False
        return self.folder.parent == self.parent.folder / "folds" or self.parent.is_of_an_outer_fold

    def is_one_row(self) -> bool:
        """Whether MLflow shows this run and its fits as one row, with no nested runs."""
        is_member = self.parent is not None and self.folder.parent.name == MEMBERS
        return self.is_trial or is_member or self.is_of_a_trial() or self.result.n_fits == 1

    def is_of_a_trial(self) -> bool:
        """Whether this is a trial's record.

        The tags decide, since a trial on a Ray node lies outside its search's folder.
        """
        return self.result.tags.get("stage") not in (None, "refit")

    def is_shown_in_parent(self) -> bool:
        return self.parent is not None and self.parent.is_one_row()

    def spare_files(self) -> list[Path]:
        """The files that a trial needs only until it ends. A tested cell keeps its bundles."""
        if not self.is_trial:
            return []
        is_tested = any(fold.test for fold in self.result.folds)
        names = ["last.ckpt"] if is_tested else ["last.ckpt", BUNDLE]
        return [path for name in names for path in self.folder.rglob(name)]

    def family(self) -> Iterator["Record"]:
        """This record and all below it, parents first."""
        yield self
        for child in self.children():
            yield from child.family()

    def end(self, status: str, error: str | None = None) -> None:
        self.update(status=status, error=error, ended=_now())

    def end_unfinished(self, status: str, error: str) -> None:
        """Give `status` to this record and those below it, where they are still running.

        This is for records whose process can no longer say how they ended.
        """
        for record in self.family():
            if record.result.status == "running":
                record.end(status, error)

    def end_abandoned(self) -> None:
        """Mark what is still running as killed.

        The caller must hold the folder's lock, which shows that the folder's command has died.
        """
        self.end_unfinished("killed", "its process ended without notice")

    @contextmanager
    def running(self, on_change: Callable[["Record"], None]) -> Iterator[None]:
        """Mark the record as running, and afterwards as finished, pruned, killed or failed."""
        try:
            self.update(status="running", error=None, ended=None)
            on_change(self)
            yield
        except Pruned:
            self.end("pruned")
            raise
        except (Interrupted, KeyboardInterrupt, SystemExit) as error:
            self.end("killed", str(error) or "interrupted")
            raise
        except Exception as error:
            self.end("failed", describe(error))
            raise
        else:
            self.end("finished")
        finally:
            on_change(self)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder for this command alone. The system frees the lock of a dead command."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.folder / LOCK).acquire(timeout=LOCK_WAIT_S)
        except Timeout as error:
            raise InputError(
                f"Another command is working in {self.folder}. Wait for it, or stop it first."
            ) from error
        with held:
            files.remove_scratch(self.folder)
            if bits := privacy.closed_bits():
                self._close(bits)
            yield

    def _close(self, bits: int) -> None:
        """Make what earlier commands left here and in the workspace as private as the study."""
        (workspace := Workspace.current()).close_stores()
        if not self.exists():
            return
        if self.folder.parent in (workspace.runs, workspace.searches):
            privacy.close(self.folder, bits)
        else:  # the folder itself may be the user's
            for path in self.folder.glob("[!.]*"):
                if not path.is_symlink() and (path.is_file() or path.name in OWN_FOLDERS):
                    privacy.close(path, bits)

    def mark_if_abandoned(self) -> bool:
        """Mark what a dead command left running as killed. False while its command lives."""
        try:
            with FileLock(self.folder / LOCK, timeout=0):
                self.end_abandoned()
        except Timeout:
            return False
        return True

    def write_history(self, epochs: list[dict[str, float]]) -> None:
        files.write_json(self.folder / HISTORY, {"format": FORMAT, "epochs": epochs})

    def history(self) -> list[dict[str, float]]:
        path = self.folder / HISTORY
        return files.read_json(path, FORMAT)["epochs"] if path.exists() else []


def readable(folders: Iterable[Path]) -> Iterator[tuple[Record, Result]]:
    """The records among `folders`, with their results. A damaged one does not stop the others."""
    for record in map(Record, folders):
        try:
            yield record, record.result
        except (InputError, OSError):
            continue


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
