"""The copy of a record that a server is shown: pseudonyms, totals and the model.

Only what is listed here gets into the copy, so a new field or file stays in the workspace.
"""

import csv
import json
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from har import files
from har.config.compose import save_config
from har.config.overrides import command_line
from har.errors import InputError
from har.runs.record import CONFIG, HISTORY, Record
from har.runs.result import People, Result, Tracking
from har.tracking import facts
from har.tracking.pseudonyms import Pseudonyms, people_in
from har.tracking.store import Store

logger = logging.getLogger(__name__)

FIELDS = (
    *("format", "id", "kind", "status", "started", "ended", "mlflow_run_id", "registered"),
    *("metrics", "metrics_std", "intervals", "per_class", "events", "unscored", "suspects"),
    *("val_loss", "costs", "objective", "times_tested", "fold_winners", "classes"),
    *("seed", "fold", "n_fits", "n_parameters", "context_s", "epochs", "best_epoch"),
    *("data_fingerprint", "labels_fingerprint", "versions", "git_commit", "device", "threads"),
    *("train_seconds", "score_seconds", "elapsed_s", "default_trial", "auto_unlabelled"),
)
TOTALS = (
    *("per_class.csv", "events.csv", "confusion.png", "curves.png"),
    *("participants.csv", "participants.png"),
)
# These print the searched values, so they are sent only if none of those is hidden.
SEARCH_PICTURES = ("history.png", "importance.png", "settings.png", "pareto.png", "f1_by_class.png")
OUTCOMES = "outcomes.npz"
FIRST_NAMELESS_BUNDLE = 3  # its format
AT_HOME = "Its text may name people, so it is only in result.json, in the run's folder."


@contextmanager
def shown_to(store: Store, record: Record, *, with_files: bool = False) -> Iterator[Record]:
    """The record that `store` may see: `record` itself, or a temporary copy that names nobody."""
    if store.is_the_workspaces or record.root.result.tracking.share_people:
        yield record
        return
    with tempfile.TemporaryDirectory(prefix="har-") as folder:
        copier = _Copier(store, record.root, Path(folder))
        copy = copier.with_parents(record)
        for fit in record.children() if record.is_one_row() else ():
            copier.outline(fit, copy)
        if with_files and copy.result.status != "running":
            copier.add_files(record, copy)
        yield copy


class _Copier:
    def __init__(self, store: Store, root: Record, folder: Path) -> None:
        self._workspace, self._root, self._folder = store.workspace, root, folder
        config = facts.stored_config(root.folder / CONFIG)
        # A folder is named after its model and dataset, also where a participant is called Forest.
        own_words = {config.get(group, {}).get("name") for group in ("model", "dataset")}
        people = store.people | people_in([root.folder])
        self._names = Pseudonyms(
            store.secret, (p for p in people if p.lower() not in own_words), config.get("sweep")
        )
        space = config.get("sweep", {}).get("space", {})
        self._shows_its_space = self._names.setting("sweep.space", space) == space

    def with_parents(self, record: Record) -> Record:
        return self.outline(record, record.parent and self.with_parents(record.parent))

    def outline(self, record: Record, parent: Record | None) -> Record:
        """Copy the small files that a row in MLflow is made from."""
        copy = Record(self._folder / record.folder.relative_to(self._root.folder), parent)
        copy.write(self._result(record))
        for name in (CONFIG, facts.BEST):
            if config := facts.stored_config(record.folder / name):
                save_config(copy.folder / name, self._names.setting("", config))
        _copy(record.folder / HISTORY, copy.folder / HISTORY)
        if (record.folder / facts.TRIALS).exists():
            self._trials(record, copy)
        return copy

    def add_files(self, record: Record, copy: Record) -> None:
        for name in (*TOTALS, *(SEARCH_PICTURES if self._shows_its_space else ())):
            _copy(record.folder / name, copy.folder / name)
        for place in ("", "fits/*/"):  # a report needs those of all fits
            for path in record.folder.glob(place + OUTCOMES):
                with suppress(OSError, ValueError, EOFError, BadZipFile):  # a report then says so
                    self._confusions(path, copy.folder / path.relative_to(record.folder))
        if record.bundle.is_dir() and record.bundle not in record.spare_files():
            if record.model.is_dir():
                shutil.copytree(record.model, copy.model, copy_function=files.link_or_copy)
            # Loading an old bundle draws random numbers, and the run's next fit may be training.
            if record.result.kind != "fit" or not lists_people(record.bundle):
                shutil.copytree(record.bundle, copy.bundle, copy_function=files.link_or_copy)
                try:
                    forget_people(copy.folder)
                except InputError:  # such as for a network that only the user's script has
                    files.remove(copy.bundle)
                    files.remove(copy.model)
                    logger.warning(
                        f"{record.bundle} lists its people, and cannot be opened to take them out, "
                        "so the server does not get it. Train it again."
                    )

    def _result(self, record: Record) -> dict[str, Any]:
        result, names = record.result, self._names
        shown = {field: value for field, value in result.as_stored().items() if field in FIELDS}
        tags = result.tags.items()
        shown |= {
            "is_nameless": True,
            "name": self._name(result),
            "error": result.error and AT_HOME,
            "tags": {k: v for k, v in tags if v == "true" or k in ("stage", "trial")}
            | {k: names.label(v) for k, v in tags if k == "search"},
            "command": self._command(record),
            "tracking": self._tracking(record.result.tracking),
            "folds": [
                {
                    part: sorted(map(names.person, getattr(fold, part)))
                    for part in People.model_fields
                }
                for fold in result.folds
            ],
            "per_subject": {k: self._by_person(v) for k, v in result.per_subject.items()},
            "test_signal": self._by_person(result.test_signal),
            "warnings": [f"There is a warning. {AT_HOME}"] if result.warnings else [],
        }
        if final := result.final:
            people = sorted(map(names.person, final.subjects))
            shown["final"] = {"subjects": people, "epochs": final.epochs}
        if winner := result.winner:
            shown["winner"] = winner.model_dump(include={"trial", "value", "members"})
            shown["winner"]["settings"] = names.setting("", winner.settings)
        if self._shows_its_space:
            shown["verdict"] = [line for line in result.verdict if names.label(line) == line]
        return shown

    def _by_person(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Sorted anew, or the order would give the names away."""
        return dict(sorted((self._names.person(subject), own) for subject, own in table.items()))

    def _name(self, result: Result) -> str:
        """A name is a label, then overrides, and in a search the search's name."""
        name, search = result.name, f", {result.tags.get('search')}"
        label, *typed = re.split(r" (?=[+~]*[\w.@/]+=)", name.removesuffix(search))
        words = " ".join([self._names.label(label), *map(self._names.override, typed)])
        return words + self._names.label(search) * name.endswith(search)

    def _tracking(self, tracking: Tracking) -> Tracking:
        label = self._names.label
        return Tracking(
            # These two are addresses on the server, which others must be able to type.
            experiment=tracking.experiment,
            register=tracking.register_as,
            name=tracking.name and label(tracking.name),
            tags={label(key): label(value) for key, value in tracking.tags.items()},
        )

    def _command(self, record: Record) -> str:
        """A command to run in the workspace, which takes the settings from the record's folder."""
        result, root = record.result, self._root.folder
        if "evaluation" in result.tags:
            return command_line("evaluate", ["MODEL", "DATA"])
        name = self._names.label(root.name)
        if result.kind == "search" and not (record.folder / facts.BEST).exists():
            return command_line("sweep", ["-m", f"sweep.name={name}"])
        is_at_home = root.parent in (self._workspace.runs, self._workspace.searches)
        folder = Path(root.parent.name if is_at_home else "", name, record.folder.relative_to(root))
        best = ["--config-name", "best"] if result.kind == "search" else []
        return command_line("train", ["--config-path", str(folder), *best])

    def _trials(self, search: Record, copy: Record) -> None:
        with (search.folder / facts.TRIALS).open(encoding="utf-8", newline="") as file:
            columns, *rows = list(csv.reader(file)) or [[]]
        searched = {key for own in facts.trial_settings(search).values() for key in own}

        def cell(key: str, text: str) -> str:
            if key in searched:
                return self._names.override(f"{key}={text}").removeprefix(f"{key}=") if text else ""
            is_plain = key in ("stage", "state") or re.fullmatch(r"[-\d.e]*", text)
            return text if is_plain else ""

        with (copy.folder / facts.TRIALS).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([columns, *(map(cell, columns, row) for row in rows)])

    def _confusions(self, source: Path, target: Path) -> None:
        """Copy each person's confusion matrices, and none of the predictions."""
        with np.load(source) as stored:
            arrays = {"format": stored["format"]}
            for key in (key for key in stored.files if key.split("/")[1:2] == ["subjects"]):
                people = np.array(list(map(self._names.person, stored[key].tolist())), str)
                order, counts = np.argsort(people), key.replace("/subjects/", "/confusions/")
                arrays |= {key: people[order], counts: stored[counts][order]}
        target.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(target, **arrays)


def _copy(source: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        files.when_unlocked(lambda: shutil.copyfile(source, target))


def lists_people(bundle: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((bundle / "bundle.json").read_bytes())
        return bool(stored["format"] < FIRST_NAMELESS_BUNDLE)
    return True


def forget_people(folder: Path) -> None:
    """Save anew each bundle in `folder` that lists its people, as those before 0.3.0 do."""
    for bundle in filter(lists_people, [path.parent for path in folder.rglob("bundle.json")]):
        from har.export.mlflow_model import SOURCE, pack_source
        from har.inference.bundle import load_bundle, save_bundle  # torch takes a while to load

        save_bundle(load_bundle(bundle), bundle)
        if (bundle.parent / SOURCE).exists():  # the har that serves it must know the new format
            pack_source(bundle.parent)
