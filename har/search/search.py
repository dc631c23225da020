"""A whole search: its trials, then the winner refitted and tested once."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import Protocol

from har import files
from har.config.compose import differences, load_config, save_config
from har.errors import HarError, InputError
from har.experiment.observer import Observer
from har.experiment.plan import Plan, make_plan
from har.experiment.resuming import FREE_KEYS, check_same_work
from har.experiment.run import run_experiment
from har.recording import Dataset
from har.search.definition import BUDGET_KEYS, Definition
from har.search.stages import Trial, next_proposal, winner
from har.search.study import Study
from har.search.trials import TrialRunner
from har.tracking.mirror import Mirror
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, Record
from har.tracking.workspace import Workspace
from har.training.hardware import usable_cores

MAX_DEFAULT_WORKERS = 8  # each holds its own copy of torch
REFIT_FIELDS = ("metrics", "metrics_std", "per_class", "per_subject")


class SearchDisplay(Protocol):
    def trials(
        self, earlier: Sequence[Trial]
    ) -> AbstractContextManager[Callable[[Trial, Sequence[Trial]], None]]: ...

    def refit(self, best: Trial, plan: Plan) -> AbstractContextManager[Observer]: ...


class Search:
    """Making one checks it, and writes nothing."""

    def __init__(self, definition: Definition, dataset: Dataset, workspace: Workspace) -> None:
        self.definition = definition
        self.plan = make_plan(definition.config, dataset)
        self.record = Record(workspace.searches / definition.name)
        self._workspace = workspace
        self._fingerprint = dataset.fingerprint()
        for point in definition.probes():
            try:
                make_plan(definition.full_config(point), dataset)
            except InputError as error:
                raise InputError(
                    f"sweep.space holds a value that cannot be used. {error}"
                ) from error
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
        sweep = self.definition.sweep
        default = min(usable_cores(), MAX_DEFAULT_WORKERS) if self.plan.device.type == "cpu" else 1
        return sweep.workers or default

    def run(self, mirror: Mirror, display: SearchDisplay) -> Trial:
        """Returns the winner, whose run is in `record.child("best")`."""
        definition, record, (fold,) = self.definition, self.record, self.plan.folds
        mirror.close_abandoned()
        with record.claimed():
            study = self._open_study()
            earlier = study.trials()
            if (best := winner(earlier)) and self._is_done(earlier):
                mirror.sync_family(record)
                return best
            with record.running(mirror.sync):
                with display.trials(earlier) as show:

                    def on_trial(trial: Trial, trials: Sequence[Trial]) -> None:
                        self._write_trials(trials)
                        show(trial, trials)

                    dataset, n_workers = self.plan.dataset, self.n_workers
                    TrialRunner(
                        definition, dataset, fold, record, study, mirror, n_workers, on_trial
                    ).run()
                trials = study.trials()
                self._write_trials(trials)
                if (best := winner(trials)) is None:
                    raise HarError(
                        f"All {len(trials)} trials failed. The last: {trials[-1].error}\n"
                        "Fix that, then search under another sweep.name."
                    )
                self._refit(best, display)
        return best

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
            name=f"search {definition.name}",
            tags={"search": definition.name} | self.plan.tags,
            folds=[asdict(fold) for fold in self.plan.folds],
            data_fingerprint=self._fingerprint,
            elapsed_s=0.0,
            **provenance(),
        )
        name = f"{definition.name} {record.read()['id'][:8]}"
        save_config(record.folder / CONFIG, definition.stored_config)
        study = Study(self._workspace, name, definition.sweep.pruning, definition.settings.seed)
        if record.children() and not study.trials():
            raise InputError(
                f"{self._workspace.optuna_db} no longer holds the trials of {record.folder}. "
                "Restore it, or choose another sweep.name."
            )
        return study

    def _write_trials(self, trials: Sequence[Trial]) -> None:
        rows = (
            {"number": t.number, "stage": t.stage, "state": t.state, "value": t.value}
            | t.point
            | {"repeats_trial": t.repeats_trial, "seconds": t.seconds, "error": t.error}
            for t in trials
        )
        files.write_csv(self.record.folder / "trials.csv", rows)

    def _refit(self, best: Trial, display: SearchDisplay) -> None:
        definition, record = self.definition, self.record
        config, refit = definition.full_config(best.point), record.child("best")
        if (refit.folder / CONFIG).exists() and differences(
            load_config(refit.folder / CONFIG), config, FREE_KEYS
        ):
            # An extended search has a new winner. The old one was tested, and stays on record.
            refit.folder.rename(record.folder / f"best-{len(self._refits())}")
        save_config(record.folder / "best.yaml", config)

        plan = make_plan(config, self.plan.dataset)
        tags = {"search": definition.name, "stage": "refit", "trial": str(best.number)}
        with display.refit(best, plan) as observer:
            name = f"winner (trial {best.number}), {definition.name}"
            run_experiment(plan, refit, observer, name=name, tags=tags)

        result = refit.read()
        record.update(
            winner={"trial": best.number, "value": best.value, "settings": best.point},
            command=definition.retrain_command(best.point),
            times_tested=sum(child.is_finished() for child in self._refits()),
            **{field: result[field] for field in REFIT_FIELDS},
        )

    def _refits(self) -> list[Record]:
        return [
            child for child in self.record.children() if child.folder.parent == self.record.folder
        ]
