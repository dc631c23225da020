"""A search's trials in Optuna. One process owns the study; workers only train."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from har.config.sweep_settings import SweepSettings, Value
from har.errors import InputError
from har.runs.record import RESULT, Record
from har.runs.workspace import Workspace
from har.search.proposing import Proposal, Trial
from har.search.racing import PruningGroup
from har.search.space import Axis, Point, Space, axes_at, draw, holding, rounded, starting_points
from har.search.storage import open_storage, using_storage

FORMAT = 1
REDRAWS = 50  # for a point that was tried before, which would only train the same model again


def study_name(search: Mapping[str, Any]) -> str:
    """The name of a search's study in Optuna, from its result.json.

    The name holds the id, so that a deleted folder's trials do not come back.
    """
    return f"{search['tags']['search']} {search['id'][:8]}"  # the folder may have been renamed


def _stored_trials(storage: BaseStorage, name: str) -> list[FrozenTrial]:
    try:
        return storage.get_all_trials(storage.get_study_id_from_name(name))
    except KeyError:
        return []


def count_ended(storage: BaseStorage, name: str) -> int:
    return sum(trial.state.is_finished() for trial in _stored_trials(storage, name))


def delete_study(workspace: Workspace, search: Mapping[str, Any]) -> None:
    storage = open_storage(workspace)
    with using_storage(workspace), suppress(KeyError):
        optuna.delete_study(study_name=study_name(search), storage=storage)


def copy_trials(storage: BaseStorage, source: str, target: str, ended: Mapping[int, bool]) -> None:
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
