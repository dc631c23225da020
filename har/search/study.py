"""A search's trials in Optuna. One process owns the study; workers only train."""

import warnings
from typing import Any

import numpy as np
import optuna
from filelock import FileLock
from optuna.trial import FrozenTrial, TrialState

from har import files
from har.config.sweep_settings import SweepSettings
from har.errors import InputError
from har.interrupts import uninterrupted
from har.search.space import holding, rounded
from har.search.stages import Proposal, Trial
from har.tracking.workspace import Workspace, sqlite_url

FORMAT = 1


class Study:
    @uninterrupted()
    def __init__(self, workspace: Workspace, name: str, sweep: SweepSettings, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._sweep, self._seed, pruning = sweep, seed, sweep.pruning
        self._storage = _open_storage(workspace)
        pruner: optuna.pruners.BasePruner = optuna.pruners.NopPruner()
        if pruning.name == "median":
            # Steps count epochs from 1; Optuna first prunes at the step equal to its warm-up.
            pruner = optuna.pruners.MedianPruner(pruning.startup_trials, pruning.warmup_epochs + 1)
        self._study = optuna.create_study(
            storage=self._storage,
            study_name=name,
            direction="minimize" if sweep.minimises else "maximize",
            pruner=pruner,
            load_if_exists=True,
        )
        if "format" not in self._study.user_attrs:
            self._study.set_user_attr("format", FORMAT)
        if self._study.user_attrs["format"] > FORMAT:
            raise InputError(f"The study '{name}' is from a newer version of har. Upgrade har.")

    @uninterrupted()
    def trials(self) -> list[Trial]:
        return [self._as_trial(t) for t in self._frozen() if "plan" in t.user_attrs]

    @uninterrupted()
    def start(self, proposal: Proposal) -> Trial:
        # A kill may have come between asking for a trial and noting its plan.
        unplanned = [t.number for t in self._frozen() if "plan" not in t.user_attrs]
        trial = self._live(unplanned[0]) if unplanned else self._study.ask()

        # Seeded by the trial's number, so a resumed search does not draw the same points again.
        seed = np.random.SeedSequence([self._seed, trial.number]).generate_state(1)[0]
        self._study.sampler = self._sampler(int(seed))
        space = proposal.space
        with warnings.catch_warnings(action="ignore"):
            if proposal.point is not None:
                space = holding(space, proposal.point)
                self._study.sampler = optuna.samplers.PartialFixedSampler(
                    proposal.point, self._study.sampler
                )
            drawn = {key: _suggest(trial, key, distribution) for key, distribution in space.items()}
        point = rounded(drawn) if proposal.point is None else proposal.point
        plan: dict[str, Any] = {"stage": proposal.stage, "point": point}
        plan |= {"repeats_trial": proposal.repeats_trial, "seeds": proposal.seeds}
        trial.set_user_attr("plan", plan)
        return Trial(trial.number, state="RUNNING", minimises=self._sweep.minimises, **plan)

    @uninterrupted()
    def should_prune(self, number: int, epoch: int, value: float) -> bool:
        trial = self._live(number)
        with warnings.catch_warnings(action="ignore"):  # a resumed trial may report an epoch again
            trial.report(value, epoch)
        return trial.should_prune()

    @uninterrupted()
    def end(self, number: int, state: str, value: float | None = None, **outcome: Any) -> None:
        """`outcome` holds further fields of `Trial`."""
        self._live(number).set_user_attr("outcome", outcome)
        self._study.tell(number, value, TrialState[state])

    def _sampler(self, seed: int) -> optuna.samplers.BaseSampler:
        """A grid's cells arrive as given points, which keeps their order through a restart."""
        if self._sweep.sampler == "tpe":  # each key by itself, as in HyperOpt
            return optuna.samplers.TPESampler(seed=seed, multivariate=False)
        return optuna.samplers.RandomSampler(seed)

    def _as_trial(self, frozen: FrozenTrial) -> Trial:
        notes = frozen.user_attrs["plan"] | frozen.user_attrs.get("outcome", {})
        notes |= {"minimises": self._sweep.minimises}
        return Trial(number=frozen.number, state=frozen.state.name, value=frozen.value, **notes)

    def _frozen(self) -> list[FrozenTrial]:
        return self._study.get_trials(deepcopy=False)

    def _live(self, number: int) -> optuna.Trial:
        study_id = self._storage.get_study_id_from_name(self._study.study_name)
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, number)
        return optuna.Trial(self._study, trial_id)


def _suggest(trial: optuna.Trial, key: str, distribution: Any) -> Any:
    if isinstance(distribution, optuna.distributions.CategoricalDistribution):
        return trial.suggest_categorical(key, distribution.choices)
    is_whole = isinstance(distribution, optuna.distributions.IntDistribution)
    suggest = trial.suggest_int if is_whole else trial.suggest_float
    return suggest(key, distribution.low, distribution.high, log=distribution.log)


def _open_storage(workspace: Workspace) -> optuna.storages.RDBStorage:
    with FileLock(workspace.root / "optuna.db.lock"):
        if not workspace.optuna_db.exists():
            with files.replacing(workspace.optuna_db) as scratch:
                optuna.storages.RDBStorage(sqlite_url(scratch)).engine.dispose()
    patient = {"connect_args": {"timeout": 60}}  # other searches share the file
    return optuna.storages.RDBStorage(sqlite_url(workspace.optuna_db), engine_kwargs=patient)
