"""Copying files into and out of MLflow."""

import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path, PurePosixPath

from har import files
from har.tracking.store import Store, brief

Contents = Mapping[str, Path | str]  # by relative name: a file, or the text of one
# Takes a local file, and the folder that it goes into.
Send = Callable[[str, str | None], object]


def upload(store: Store, run_id: str, uri: str, contents: Contents, send: Send) -> dict[str, str]:
    """Upload files one by one, so that a failure stops no other. Returns the causes, by name.

    Raises if MLflow itself has stopped answering.
    """
    local, failures = store.folder_of(uri), {}
    for name, content in contents.items():
        try:
            if local:
                _place(content, local / name)
            else:
                _send(content, PurePosixPath(name), send)
        except Exception as error:  # each kind of storage raises its own
            if isinstance(content, Path) and not content.exists():
                continue  # a trial's spare files are removed as it ends
            store.client.get_run(run_id)
            failures[name] = brief(error)
    return failures


def _place(content: Path | str, target: Path) -> None:
    if isinstance(content, str):
        files.write_text(target, content)
    elif not (target.exists() and target.samefile(content)):
        with files.replacing(target) as scratch:
            files.link_or_copy(content, scratch)


def _send(content: Path | str, name: PurePosixPath, send: Send) -> None:
    """Upload a copy of a file: on Windows, a slow upload would block replacing the original."""
    with tempfile.TemporaryDirectory() as copies:
        copy = Path(copies, name.name)
        if isinstance(content, str):
            copy.write_text(content, encoding="utf-8")
        else:
            files.when_unlocked(partial(shutil.copyfile, content, copy))
        send(str(copy), str(name.parent) if name.parent.name else None)


def remove(store: Store, uri: str, kept: Collection[str] = ()) -> None:
    """Delete the artifacts under `uri`, but not the top-level entries named in `kept`."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    if (local := store.folder_of(uri)) is None:
        repository = get_artifact_repository(uri, store.client.tracking_uri)
        for entry in repository.list_artifacts():
            if entry.path not in kept:
                repository.delete_artifacts(entry.path)
    elif local.is_dir() and local.resolve().is_relative_to(store.workspace.artifacts.resolve()):
        for path in [p for p in local.iterdir() if p.name not in kept] if kept else [local]:
            files.remove(path)


def download(store: Store, uri: str, target: Path) -> None:
    """Download all the artifacts under `uri`, as the folder `target`."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    with files.replacing(target) as scratch:
        scratch.mkdir()
        source = local.as_uri() if (local := store.folder_of(uri)) else uri
        repository = get_artifact_repository(source, store.client.tracking_uri)
        repository.download_artifacts("", str(scratch))
