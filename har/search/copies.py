"""A copied search folder gets an identity of its own, so that it cannot touch the original."""

import hashlib
from contextlib import suppress

from har.errors import InputError
from har.search.storage import open_storage, using_storage
from har.search.study import copy_trials, count_ended, study_name
from har.tracking.record import RESULT, Record
from har.tracking.workspace import Workspace

ENDED = "finished", "pruned", "failed"


def separate_if_copy(search: Record, workspace: Workspace) -> None:
    """Give `search` new ids and its own studies, if its folder is a copy of another search's.

    Only the trials that the folder holds are copied. Its runs get new ids in MLflow too.
    """
    storage, salt = open_storage(workspace), str(search.folder)
    with using_storage(workspace):
        # As when the original lies in another workspace that shares the database.
        has_moved_on = count_ended(storage, study_name(search.read())) > _n_ended(search) > 0
        if not has_moved_on and not _has_original(search, workspace):
            return
        for record in reversed(list(search.family())):  # its own id last, in case of a kill
            old = record.read()
            new = {"id": hashlib.sha256(f"{old['id']}{salt}".encode()).hexdigest()[:32]}
            if old["kind"] == "search":
                ended = {int(t.folder.name): t.read()["status"] in ENDED for t in _trials(record)}
                copy_trials(storage, study_name(old), study_name(old | new), ended)
            record.update(**new, mlflow_run_id=None)


def _trials(search: Record) -> list[Record]:
    return [child for child in search.children() if child.is_trial]


def _n_ended(search: Record) -> int:
    return sum(trial.read()["status"] in ENDED for trial in _trials(search))


def _has_original(search: Record, workspace: Workspace) -> bool:
    own = search.read()
    if own["tags"]["search"] == search.folder.name:
        return False
    for path in workspace.searches.glob(f"*/{RESULT}"):
        with suppress(InputError, OSError, KeyError):  # a damaged search must not stop the others
            if (
                not path.parent.samefile(search.folder)
                and Record(path.parent).read()["id"] == own["id"]
            ):
                return True
    return False
