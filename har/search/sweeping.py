"""What a search and a comparison share: a record, a study, and trials run until none is left."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import Any, Protocol

from har import files
from har.config.compose import Config, save_config
from har.errors import HarError, InputError
from har.experiment.plan import make_plan
from har.experiment.resuming import check_same_work
from har.recording import Dataset
from har.search.definition import BUDGET_KEYS, Definition
from har.search.stages import Trial, next_proposal, ranked
from har.search.study import Study
from har.search.trials import TrialRunner, TrialWatcher
from har.tracking.mirror import Mirror
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, Record
from har.tracking.workspace import Workspace
from har.training.hardware import usable_cores

MAX_DEFAULT_WORKERS = 8  # each holds its own copy of torch


class TrialsDisplay(Protocol):
    def trials(self, earlier: Sequence[Trial]) -> AbstractContextManager[TrialWatcher]: ...


class Sweeping:
    """Making one checks it, and writes nothing."""

    def __init__(self, definition: Definition, dataset: Dataset, workspace: Workspace) -> None:
        self.definition = definition
        self.plan = make_plan(definition.config, dataset)
        self.record = Record(workspace.searches / definition.name)
        self._workspace = workspace
        self._fingerprint = dataset.fingerprint()
        check_same_work(
            self.record,
            "search",
            definition.stored_config,
            self._fingerprint,
            setting="sweep.name",
            also_free=BUDGET_KEYS,
        )

    @property
    def n_workers(self) -> int:
        default = min(usable_cores(), MAX_DEFAULT_WORKERS) if self.plan.device.type == "cpu" else 1
        return self.definition.sweep.workers or default

    def _task(self, trial: Trial) -> tuple[Config, Dataset]:
        """A trial's configuration, and all the data that its worker is handed."""
        raise NotImplementedError

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        """Further columns of trials.csv."""
        return {}

    def _is_done(self, trials: Sequence[Trial]) -> bool:
        """Finished, and its budget has not been raised since."""
        definition, elapsed_s = self.definition, self.record.read()["elapsed_s"]
        return self.record.is_finished() and not next_proposal(
            definition.sweep, definition.space, definition.defaults, trials, elapsed_s
        )

    def _open_study(self) -> Study:
        """Named after the record's id too, so that a deleted folder's trials do not come back."""
        definition, record = self.definition, self.record
        record.create(
            kind="search",
            name=f"{definition.sweep.mode} {definition.name}",
            tags={"search": definition.name} | self.plan.tags,
            folds=[asdict(fold) for fold in self.plan.folds],
            data_fingerprint=self._fingerprint,
            elapsed_s=0.0,
            **provenance(),
        )
        name = f"{definition.name} {record.read()['id'][:8]}"
        save_config(record.folder / CONFIG, definition.stored_config)
        study = Study(self._workspace, name, definition.sweep, definition.settings.seed)
        if record.children() and not study.trials():
            raise InputError(
                f"{self._workspace.optuna_db} no longer holds the trials of {record.folder}. "
                "Restore it, or choose another sweep.name."
            )
        return study

    def _run_trials(self, study: Study, mirror: Mirror, display: TrialsDisplay) -> list[Trial]:
        """All the trials, of which at least one is complete."""
        with display.trials(study.trials()) as watcher:
            TrialRunner(
                self.definition,
                self.record,
                study,
                mirror,
                n_workers=self.n_workers,
                task=self._task,
                save=self._write_trials,
                watcher=watcher,
            ).run()
        trials = study.trials()
        self._write_trials(trials)
        if not ranked(trials):
            raise HarError(
                f"All {len(trials)} trials failed. The last: {trials[-1].error}\n"
                "Fix that, then search under another sweep.name."
            )
        return trials

    def _write_trials(self, trials: Sequence[Trial]) -> None:
        rows = (
            {"number": t.number, "stage": t.stage, "state": t.state, "value": t.value}
            | t.point
            | {"repeats_trial": t.repeats_trial, "seconds": t.seconds, "error": t.error}
            | dict(self._scores(t))
            for t in trials
        )
        files.write_csv(self.record.folder / "trials.csv", rows)
