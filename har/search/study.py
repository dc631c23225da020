"""A search's trials in Optuna, and their pruning. One process owns the study."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from har.config.sweep_settings import SweepSettings, Value
from har.errors import InputError
from har.runs.workspace import Workspace
from har.search.proposing import Proposal, Trial
from har.search.space import Axis, Point, Space, axes_at, draw, holding, rounded, starting_points
from har.search.storage import open_storage, using_storage

FORMAT = 1
REDRAWS = 50  # for a point that was tried before, which would only train the same model again


class Study:
    def __init__(self, workspace: Workspace, name: str, sweep: SweepSettings, seed: int) -> None:
        self._workspace, self._sweep, self._seed = workspace, sweep, seed
        self._storage = open_storage(workspace)
        self._groups: dict[str, PruningGroup] = {}
        directions: list[Any] = ["minimize" if sweep.minimises else "maximize"]
        with using_storage(workspace):
            self._study = optuna.create_study(
                storage=self._storage,
                study_name=name,
                directions=[*directions, "minimize"] if sweep.cost else directions,
                load_if_exists=True,
            )
            self._id = self._storage.get_study_id_from_name(name)
            if "format" not in self._study.user_attrs:
                self._study.set_user_attr("format", FORMAT)
            if self._study.user_attrs["format"] > FORMAT:
                raise InputError(f"The study '{name}' is from a newer version of har. Upgrade har.")
            self._trials = list(map(self._as_trial, self._study.get_trials(deepcopy=False)))
        self._tried = {frozenset(trial.point.items()) for trial in self._trials}

    def trials(self) -> Sequence[Trial]:
        """All trials, by number. Nobody else writes the study, so it is read only once."""
        return self._trials

    def start(self, proposal: Proposal) -> Trial:
        number = len(self._trials)
        with using_storage(self._workspace):
            point = self._draw(proposal.space, number) if proposal.point is None else proposal.point
            plan: dict[str, Any] = {"stage": proposal.stage, "point": point}
            plan |= {"repeats_trial": proposal.repeats_trial, "seeds": proposal.seeds}
            plan["head_start"] = self._sweep.margin * (point in starting_points(proposal.space))
            axes = list(axes_at(proposal.space, point))
            # One transaction, so that a kill leaves no trial without its settings.
            self._study.add_trial(
                optuna.create_trial(
                    state=TrialState.RUNNING,
                    params={name: point[key] for name, key, _ in axes},
                    distributions={n: holding(axis.distribution, point[k]) for n, k, axis in axes},
                    user_attrs={"plan": plan},
                )
            )
            self._tried.add(frozenset(point.items()))
            self._trials.append(
                Trial(number, state="RUNNING", minimises=self._sweep.minimises, **plan)
            )
        return self._trials[number]

    def report(self, number: int, step: int, value: float, *, group: str, n_steps: int) -> bool:
        """Store a trial's score at `step`. Returns whether it is behind the rest of its `group`."""
        with using_storage(self._workspace):
            if group not in self._groups:
                stored = self._study.get_trials(deepcopy=False)
                # Stored studies call a pruning group a league.
                members = [trial for trial in stored if trial.user_attrs.get("league") == group]
                self._groups[group] = PruningGroup(self._sweep, n_steps, members)
            is_behind = self._groups[group].is_behind(number, step, value)
            trial_id = self._trial_id(number)
            self._storage.set_trial_user_attr(trial_id, "league", group)
            self._storage.set_trial_intermediate_value(trial_id, step, value)
            for key, note in self._groups[group].notes(number).items():
                self._storage.set_trial_system_attr(trial_id, key, note)
        return is_behind

    def end(self, number: int, state: str, value: float | None = None, **outcome: Any) -> Trial:
        """Store how a trial ended, and return the updated trial.

        `outcome` holds further fields of `Trial`. A pruned trial's value is its last report.
        """
        with using_storage(self._workspace):
            trial_id = self._trial_id(number)
            if state == "PRUNED":
                curve = self._storage.get_trial(trial_id).intermediate_values
                value = curve[max(curve)] if curve else None
            values = None if value is None else [value]
            if values and self._sweep.cost:
                values.append(outcome["cost"])
            self._storage.set_trial_user_attr(trial_id, "outcome", outcome)
            self._storage.set_trial_state_values(trial_id, TrialState[state], values)
            for group in self._groups.values():
                group.end(number, TrialState[state], value)
            self._trials[number] = replace(
                self._trials[number], state=state, value=value, **outcome
            )
        return self._trials[number]

    def _draw(self, space: Space, number: int) -> Point:
        # Seeded by the trial's number, so a resumed search does not draw the same points again.
        seed = int(np.random.SeedSequence([self._seed, number]).generate_state(1)[0])
        at_random = optuna.samplers.RandomSampler(seed)
        chosen: optuna.samplers.BaseSampler = at_random
        if self._sweep.sampler == "tpe":  # each key by itself, as in HyperOpt
            chosen = optuna.samplers.TPESampler(seed=seed, multivariate=False)
        # A Study object remembers the trials that a sampler last saw, so each draw gets a new one.
        study = optuna.load_study(study_name=self._study.study_name, storage=self._storage)
        blank = optuna.create_trial(state=TrialState.RUNNING)

        def pick(name: str, _: str, axis: Axis) -> Value:
            if axis.distribution.single():
                return axis.default
            value = chosen.sample_independent(study, blank, name, axis.distribution)
            return rounded(axis.distribution, value)

        for _ in range(REDRAWS):
            point = draw(space, pick)
            if frozenset(point.items()) not in self._tried:
                break
            chosen = at_random
        return point

    def _as_trial(self, frozen: FrozenTrial) -> Trial:
        if "plan" not in frozen.user_attrs:
            raise InputError(
                f"Trial {frozen.number} of the study '{self._study.study_name}' was not made by "
                "har. Choose another sweep.name."
            )
        notes = frozen.user_attrs["plan"] | frozen.user_attrs.get("outcome", {})
        notes |= {"minimises": self._sweep.minimises, "value": (frozen.values or [None])[0]}
        return Trial(number=frozen.number, state=frozen.state.name, **notes)

    def _trial_id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._id, number)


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
