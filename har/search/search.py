"""A whole search: its trials, then the winner refitted and tested once."""

from contextlib import AbstractContextManager
from typing import Protocol

from har.config.compose import Config, differences, load_config, save_config
from har.errors import InputError
from har.experiment.observer import Observer
from har.experiment.plan import Plan, make_plan
from har.experiment.resuming import FREE_KEYS
from har.experiment.run import run_experiment
from har.recording import Dataset
from har.search.definition import Definition
from har.search.stages import Trial, winner
from har.search.sweeping import Sweeping, TrialsDisplay
from har.tracking.mirror import Mirror
from har.tracking.record import CONFIG, Record
from har.tracking.workspace import Workspace

REFIT_FIELDS = ("metrics", "metrics_std", "per_class", "per_subject")


class SearchDisplay(TrialsDisplay, Protocol):
    def refit(self, best: Trial, plan: Plan) -> AbstractContextManager[Observer]: ...


class Search(Sweeping):
    def __init__(self, definition: Definition, dataset: Dataset, workspace: Workspace) -> None:
        super().__init__(definition, dataset, workspace)
        (self._fold,) = self.plan.folds
        self._without_test = dataset.only([*self._fold.train, *self._fold.val])
        for point in definition.probes():
            try:
                make_plan(definition.full_config(point), dataset)
            except InputError as error:
                raise InputError(
                    f"sweep.space holds a value that cannot be used. {error}"
                ) from error

    def run(self, mirror: Mirror, display: SearchDisplay) -> Trial:
        """Returns the winner, whose run is in `record.child("best")`."""
        mirror.close_abandoned()
        with self.record.claimed():
            study = self._open_study()
            earlier = study.trials()
            if (best := winner(earlier)) and self._is_done(earlier):
                mirror.sync_family(self.record)
                return best
            with self.record.running(mirror.sync):
                best = winner(self._run_trials(study, mirror, display))
                assert best is not None
                self._refit(best, display)
        return best

    def _task(self, trial: Trial) -> tuple[Config, Dataset]:
        return self.definition.trial_config(trial, self._fold), self._without_test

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
