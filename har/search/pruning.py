"""Which running trials to give up."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from har.config.sweep_settings import SweepSettings


def pruning_group(config: Mapping[str, Any]) -> str:
    """A key shared by trials that are scored on the same examples, after as much training."""
    shape = config["framing"], config["preprocess"]["rate_hz"], config["trainer"]["max_epochs"]
    return f"{config['model']['name']}, {json.dumps(shape, sort_keys=True)}"


class PruningGroup:
    """Trials whose curves can be compared, judged by one of Optuna's pruners.

    Curves are scored on a trial's own examples, so segments would always beat windows. A group
    lives in memory, and is rebuilt from the study when a search resumes.
    """

    def __init__(self, sweep: SweepSettings, n_steps: int, earlier: Iterable[FrozenTrial]) -> None:
        self._storage = optuna.storages.InMemoryStorage()
        self._study = optuna.create_study(
            storage=self._storage,
            study_name="league",  # Hyperband deals out its brackets by this name
            direction="minimize" if sweep.minimises else "maximize",
            pruner=_pruner(sweep, n_steps),
        )
        self._study_id = self._storage.get_study_id_from_name("league")
        self._ids: dict[int, int] = {}  # by the trial's number in its search
        for trial in earlier:
            self._ids[trial.number] = self._storage.create_new_trial(self._study_id, trial)

    def is_behind(self, number: int, step: int, value: float) -> bool:
        if number not in self._ids:
            self._ids[number] = self._storage.create_new_trial(self._study_id)
        trial = optuna.Trial(self._study, self._ids[number])
        with warnings.catch_warnings(action="ignore"):  # a resumed trial may report a step again
            trial.report(value, step)
        return trial.should_prune()

    def notes(self, number: int) -> dict[str, Any]:
        """What the pruner must find on the trial after a restart: the rungs that it reached."""
        return self._storage.get_trial_system_attrs(self._ids[number])

    def end(self, number: int, state: TrialState, value: float | None) -> None:
        if number in self._ids:
            values = None if value is None else [value]
            self._storage.set_trial_state_values(self._ids[number], state, values)


def _pruner(sweep: SweepSettings, n_steps: int) -> optuna.pruners.BasePruner:
    pruning, first = sweep.pruning, sweep.pruning.warmup_epochs
    if pruning.name == "median":
        # Steps count epochs from 1; Optuna first prunes at the step equal to its warm-up.
        return optuna.pruners.MedianPruner(pruning.startup_trials, first + 1)
    if pruning.name == "halving":
        return optuna.pruners.SuccessiveHalvingPruner(first, pruning.reduction)
    if pruning.name == "hyperband":
        return optuna.pruners.HyperbandPruner(first, max(first, n_steps), pruning.reduction)
    return optuna.pruners.NopPruner()
