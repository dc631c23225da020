"""Where studies are kept (the workspace's optuna.db, or HAR_OPTUNA_URL), and whose each is."""

import hashlib
import os
import socket
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

import optuna
from filelock import FileLock
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from har import files
from har.config.overrides import shell_words
from har.errors import HarError, InputError
from har.process import uninterrupted
from har.runs.record import Record
from har.runs.result import Result
from har.runs.workspace import Workspace, sqlite_url
from har.tracking.store import without_passwords

VARIABLE = "HAR_OPTUNA_URL"
OPEN_ATTEMPTS = 3
PATIENCE_S = 60.0
ENDED = "finished", "pruned", "failed"

_connections: WeakSet[Any] = WeakSet()  # to a server


def place_of(workspace: Workspace) -> str:
    """Where the studies are kept, in words for a message."""
    return f"the database in {VARIABLE}" if os.environ.get(VARIABLE) else str(workspace.optuna_db)


def open_storage(workspace: Workspace) -> optuna.storages.BaseStorage:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with (
        FileLock(workspace.root / "optuna.db.lock"),
        using_storage(workspace),
        _naming_its_upgrade(workspace),
    ):
        if url := os.environ.get(VARIABLE):
            return optuna.storages.get_storage(_server(url))
        if not workspace.optuna_db.exists():
            with files.replacing(workspace.optuna_db) as scratch:
                optuna.storages.RDBStorage(sqlite_url(scratch)).engine.dispose()
        return optuna.storages.get_storage(_sqlite(sqlite_url(workspace.optuna_db)))


@contextmanager
def _naming_its_upgrade(workspace: Workspace) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "table schema" not in str(error):
            raise
        url = (
            f'"${VARIABLE}"'
            if os.environ.get(VARIABLE)
            else shell_words([sqlite_url(workspace.optuna_db)])
        )
        way_out = "Upgrade Optuna, or point HAR_HOME elsewhere."
        if "storage upgrade" in str(error):
            way_out = f"Back it up, then run: optuna storage upgrade --storage {url}"
        raise HarError(
            f"Cannot use {place_of(workspace)}: another version of Optuna made it. {way_out}"
        ) from error


@contextmanager
def _hanging_up_after(seconds: float) -> Iterator[None]:
    """Cut the connections to the database server if the block takes longer than `seconds`.

    A server that hangs keeps them open, and its driver would wait for ever.
    """
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(seconds):
            for connection in list(_connections):
                with suppress(Exception), socket.socket(fileno=os.dup(connection.fileno())) as own:
                    own.shutdown(socket.SHUT_RDWR)

    if os.environ.get(VARIABLE):
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def using_storage(workspace: Workspace) -> Iterator[None]:
    try:
        with uninterrupted(), _hanging_up_after(PATIENCE_S):
            yield
    except (SQLAlchemyError, StorageInternalError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        reason = without_passwords(str(cause)).strip().partition("\n")[0][:300]
        is_damaged = type(cause) is sqlite3.DatabaseError  # a lock or a full disk is a subclass
        way_out = (
            "Restore it, or move it away and choose a new sweep.name. Finished runs stay usable."
            if is_damaged
            else "Once it works, the same command goes on, with no finished trial lost."
        )
        raise HarError(f"Cannot use {place_of(workspace)}: {reason}\n{way_out}") from error


def _sqlite(url: str) -> optuna.storages.RDBStorage:
    patient = {"connect_args": {"timeout": 60}}  # other searches share the file
    return optuna.storages.RDBStorage(url, engine_kwargs=patient)


def _server(url: str, attempts: int = OPEN_ATTEMPTS) -> optuna.storages.RDBStorage:
    if url.startswith("sqlite"):
        return _sqlite(url)
    # The ping lets a search outlive a restart of the server.
    options: dict[str, Any] = {"pool_pre_ping": True, "connect_args": {"connect_timeout": 10}}
    options["pool_events"] = [(lambda connection, _: _connections.add(connection), "connect")]
    try:
        return optuna.storages.RDBStorage(url, engine_kwargs=options)
    except ImportError as error:
        raise InputError(
            f"{VARIABLE} needs a database driver. For PostgreSQL: pip install 'har[server]'"
        ) from error
    except (ArgumentError, ValueError) as error:
        raise InputError(
            f"{VARIABLE} is no database address. Write postgresql://USER:PASSWORD@HOST/DATABASE."
        ) from error
    except (SQLAlchemyError, StorageInternalError):
        if attempts == 1:
            raise
        return _server(url, attempts - 1)  # another machine may have been making the tables


def study_name(search: Result) -> str:
    """The name of a search's study in Optuna, from its result.json.

    The name holds the id, so that a deleted folder's trials do not come back.
    """
    return f"{search.tags['search']} {search.id[:8]}"  # the folder may have been renamed


def _stored_trials(storage: BaseStorage, name: str) -> list[FrozenTrial]:
    try:
        return storage.get_all_trials(storage.get_study_id_from_name(name))
    except KeyError:
        return []


def delete_study(workspace: Workspace, search: Result) -> None:
    storage = open_storage(workspace)
    with using_storage(workspace), suppress(KeyError):
        optuna.delete_study(study_name=study_name(search), storage=storage)


def _copy_trials(storage: BaseStorage, source: str, target: str, ended: Mapping[int, bool]) -> None:
    """Copy a study's trials, up to the last number in `ended`, into a new study.

    A trial that `ended` does not mark as ended is to run again.
    """
    if not (trials := _stored_trials(storage, source)[: max(ended, default=-1) + 1]):
        return
    with suppress(KeyError):  # what a killed attempt left
        optuna.delete_study(study_name=target, storage=storage)
    directions = storage.get_study_directions(storage.get_study_id_from_name(source))
    copy = optuna.create_study(storage=storage, study_name=target, directions=directions)
    for trial in trials:
        if not ended.get(trial.number):
            trial.state, trial.values, trial.datetime_complete = TrialState.RUNNING, None, None
            trial.user_attrs.pop("outcome", None)
        copy.add_trial(trial)


def separate_if_copy(search: Record, workspace: Workspace) -> None:
    """Give `search` new ids and its own studies, if its folder is a copy of another search's.

    Only the trials that the folder holds are copied. Its runs get new ids in MLflow too.
    """
    storage, salt = open_storage(workspace), str(search.folder)
    with using_storage(workspace):
        stored = _stored_trials(storage, study_name(search.result))
        # As when the original lies in another workspace that shares the database.
        has_moved_on = sum(trial.state.is_finished() for trial in stored) > _n_ended(search) > 0
        was_renamed = search.result.tags["search"] != search.folder.name
        if not has_moved_on and not (was_renamed and search.has_twin(workspace)):
            return
        for record in reversed(list(search.family())):  # its own id last, in case of a kill
            old = record.result
            new = {"id": hashlib.sha256(f"{old.id}{salt}".encode()).hexdigest()[:32]}
            if old.kind == "search":
                ended = {int(t.folder.name): t.result.status in ENDED for t in _trials(record)}
                _copy_trials(
                    storage, study_name(old), study_name(old.model_copy(update=new)), ended
                )
            record.update(**new, mlflow_run_id=None)


def _trials(search: Record) -> list[Record]:
    return [child for child in search.children() if child.is_trial]


def _n_ended(search: Record) -> int:
    return sum(trial.result.status in ENDED for trial in _trials(search))
