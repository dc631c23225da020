"""A whole search: its trials, then the winner refitted and tested once."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from har import files
from har.config.compose import Config, ConfigSource, compose_config, load_config, save_config
from har.config.overrides import as_call, command_line
from har.data.recording import Dataset
from har.errors import InputError
from har.export.costs import measure_costs
from har.inference.mix import ENSEMBLE
from har.runs.checks import validation_warnings
from har.runs.plan import RECIPE, Plan, make_plan
from har.runs.record import CONFIG, Record
from har.runs.result import Winner
from har.runs.resume import changed_settings
from har.runs.run import run_experiment
from har.runs.tracked import for_reruns
from har.search.base import BaseSearch, Resources
from har.search.candidate import Candidate, load_candidate
from har.search.judge import Choice, Judge, verdict
from har.search.plots import plot_search
from har.search.proposing import Trial, in_space, pareto_front, ranked, trial_record
from har.search.spec import SearchSpec
from har.search.study import Study
from har.tracking.facts import BEST

FIXED_S = 14  # for choosing, pictures, the export and MLflow
EXPORT_S = 1  # for each member of an ensemble
TEST_PASSES = 2.5  # as worn, turned, and in part spliced
# The fields of its refit's result that a search shows as its own.
SCORES = {
    *("metrics", "metrics_std", "intervals", "per_class", "per_subject"),
    *("unscored", "events"),
}


class Search(BaseSearch):
    def __init__(
        self, spec: SearchSpec, dataset: Dataset, record: Record, own: SearchSpec | None = None
    ) -> None:
        """`own`, if given, configures the trials and the refit in place of `spec`."""
        super().__init__(spec, dataset, record)
        self._own = own or spec
        (self.fold,) = (make_plan(own.config, dataset, own.network) if own else self.plan).folds
        people = [*self.fold.train, *self.fold.val]
        self._without_test = dataset.only(people)
        self.n_folds = self._own.n_folds(self.fold)
        self._judge = Judge(spec, self.n_folds, self.candidate)
        if self.n_folds > len(people):
            raise InputError(
                f"sweep.inner_folds={self.n_folds}: only {len(people)} people are not tested. "
                "Lower it."
            )
        if record.parent is None:
            self._check_space()

    @property
    def warnings(self) -> list[str]:
        is_single = self.n_folds == 1 and not self.spec.is_nested
        return [*self.plan.warnings, *(validation_warnings(self.plan) if is_single else ())]

    @property
    def winner(self) -> Winner:
        """The winner, once the search has run."""
        stored = self.record.result.winner
        assert stored is not None
        return stored

    def winners_plan(self) -> Plan:
        return self._plan_of(Choice(self.trials[self.winner.trial], self.winner.members))

    def _plan_of(self, choice: Choice) -> Plan:
        """The plan that trains and tests the winner.

        An ensemble's configuration is its first member's, and each has the sections that differ.
        """
        if not choice.members:
            return self._own.plan(choice.best.point, self.plan.dataset)
        members = [self.candidate(self.trials[number]) for number in choice.members]
        configs = [self._own.full_config(self.trials[number].point) for number in choice.members]
        listed = [
            {"weight": weight, "refit": self.n_folds > 1 and bool(member and member.is_refitted)}
            | {key: own[key] for key in RECIPE if key == "model" or own[key] != configs[0][key]}
            for weight, member, own in zip(choice.members.values(), members, configs, strict=True)
        ]
        model = {"name": ENSEMBLE, "architecture": ENSEMBLE, "folds": self.n_folds}
        plan = make_plan(configs[0] | {"model": model | {"members": listed}}, self.plan.dataset)
        if self.spec.sweep.fidelity < 1:
            return plan
        trained = (
            replace(member, trained_in=trial_record(self.record, number))
            for member, number in zip(plan.members, choice.members, strict=True)
        )
        return replace(plan, members=list(trained))

    def winners_command(self) -> str:
        """The command that retrains the winner."""
        trial = self.trials[self.winner.trial]
        return self._command(trial, BEST, is_saved=bool(self.winner.members))

    def _command(self, trial: Trial, file_name: str, *, is_saved: bool = False) -> str:
        typed = self._own.overrides_at(trial.point)
        if self.spec.network is not None:  # only Python can give it again
            return as_call(typed, self.plan.settings.model.as_given)
        if is_saved or self._needs_file(trial):
            return command_line("train", ConfigSource(saved=self.record.folder / file_name).flags())
        return command_line("train", [*self.spec.source.flags(), *typed])

    def _needs_file(self, trial: Trial) -> bool:
        """Whether retraining a trial needs a saved file, since today's defaults would change it."""
        own = self._own
        if own.source.snapshot is None:
            return False
        with suppress(InputError):
            today = ConfigSource(extra_options=own.source.extra_options)
            config = compose_config(own.overrides_at(trial.point), today)
            return bool(changed_settings(own.full_config(trial.point), config))
        return True

    def _check_space(self) -> None:
        for point in self.spec.probes():
            try:
                self.spec.plan(point, self.plan.dataset)
            except InputError as error:
                raise InputError(
                    f"sweep.space holds a value that cannot be used. {error}"
                ) from error

    def _is_whole(self) -> bool:
        best = self.record.child("best")
        return super()._is_whole() and best.is_finished() and best.bundle.is_dir()

    def _work(self, study: Study, resources: Resources) -> None:
        earlier = self.record.result
        self._choose_and_refit(study, resources)
        refits = (own for own in self.record.children() if own.folder.parent == self.record.folder)
        times = sum(refit.is_finished() for refit in refits)
        if earlier.winner:  # its refit may have been deleted since
            is_new = not self.winner.is_same_model(earlier.winner)
            times = max(times, earlier.times_tested + is_new)
        scores = self.record.child("best").result.model_dump(include=SCORES, exclude_unset=True)
        self.record.update(times_tested=times if self.fold.test else 0, **scores)

    def task(self, trial: Trial) -> tuple[Config, Dataset]:
        return self._own.trial_config(trial, self.fold), self._without_test

    def can_still_matter(self, trial: Trial) -> bool:
        return self._judge.can_still_matter(trial, self.trials)

    def candidate(self, trial: Trial) -> Candidate | None:
        """What a trial's worker handed over, or else what an earlier command stored."""
        if trial.number not in self.candidates:
            record = trial_record(self.record, trial.number)
            loaded = load_candidate(trial, record, self.n_folds, self.spec.view)
            self.candidates[trial.number] = loaded
        return self.candidates[trial.number]

    def finishing_s(self) -> float:
        """The longer of an ensemble of the best trials, and a refit of the defaults or the best."""
        spec, fold, n_folds = self._own, self.fold, self.n_folds
        found = [own for trial in ranked(self.trials) if (own := self.candidate(trial))]
        validated = [*fold.train, *fold.val] if n_folds > 1 else fold.val
        n_val, n_test = (
            sum(map(len, self.plan.dataset.only(who).recordings)) for who in (validated, fold.test)
        )
        tests, epochs = TEST_PASSES * n_test / n_val, 1 / spec.sweep.fidelity
        n_runs, final = spec.settings.repeats, spec.settings.final

        def as_single(own: Candidate) -> float:
            return (n_runs + final) * own.fit_s * epochs + n_runs * own.score_s * tests

        def as_member(own: Candidate) -> float:
            is_refitted = n_folds > 1 and own.is_refitted
            n_fits = n_folds * (n_runs - (epochs == 1)) + n_runs * is_refitted + final
            n_tested = 1 if is_refitted else n_folds
            return n_fits * own.fit_s * epochs + n_runs * own.score_s * (1 + n_tested * tests)

        singles = [*found[:1], *(own for own in found if own.settings == spec.default_point)]
        members = found[: spec.most_members] if spec.most_members > 1 else []
        ensemble_s = sum(as_member(own) + EXPORT_S for own in members)
        return FIXED_S + max([ensemble_s, *map(as_single, singles)])

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        cost = self.spec.sweep.cost_metric
        return {cost: trial.cost} if cost else {}

    def _choose_and_refit(
        self, study: Study, resources: Resources, held_out: Mapping[str, float] | None = None
    ) -> None:
        self._run_trials(study, resources)
        spec, record, choice = self.spec, self.record, self._judge.choose(self.trials)
        if ranked(self.trials):
            plot_search(record.folder, spec, in_space(self.trials))
        if spec.sweep.cost:
            self._write_front()

        plan, refit, best = self._plan_of(choice), record.child("best"), choice.best
        if (refit.folder / CONFIG).exists() and changed_settings(
            load_config(refit.folder / CONFIG), plan.config
        ):
            # An extended search has a new winner. The old one was tested, and stays on record.
            names = (record.folder / f"best-{number}" for number in count(1))
            kept = next(name for name in names if not name.exists())
            files.when_unlocked(lambda: refit.folder.rename(kept))
        save_config(record.folder / BEST, for_reruns(plan.config))
        tags = {"search": spec.name, "stage": "refit", "trial": str(best.number)}
        name = f"winner ({'ensemble' if plan.members else f'trial {best.number}'}), {spec.name}"
        observer, is_mix = resources.observer, bool(plan.members)
        with observer.following_run(plan, resources.publisher):
            run_experiment(
                plan, refit, observer, name=name, tags=tags, with_costs=is_mix, held_out=held_out
            )
        won = Winner(
            trial=best.number, value=best.value, settings=best.point, members=dict(choice.members)
        )
        record.update(winner=won.model_dump(), objective=spec.sweep.objective)
        record.update(command=self.winners_command(), verdict=self._verdict(choice))

    def _verdict(self, choice: Choice) -> list[str]:
        sweep = self.spec.sweep
        lines = list(verdict(choice, self.trials, self.spec))
        if sweep.ensemble > self.spec.most_members:
            lines.append(
                "No ensemble was tried: it cannot have val/loss, an objective of bouts, "
                "preprocess.scale=subject, or a model from a script."
            )
        if choice.members:
            best = ranked([self.trials[number] for number in choice.members])[0]
            bundle = trial_record(self.record, best.number).fit(0, 0).bundle
            if bundle.is_dir():
                costs = self.record.child("best").result.costs
                lines.append(
                    f"The ensemble {_costs(costs)}; one fit of its best member "
                    f"{_costs(measure_costs(bundle))}."
                )
        return lines

    def _write_front(self) -> None:
        rows = []
        for trial in pareto_front(self.trials):
            name = f"trial-{trial.number:03}.yaml"
            if self._needs_file(trial):
                config = for_reruns(self._own.full_config(trial.point))
                save_config(self.record.folder / name, config)
            row = {"number": trial.number, "value": trial.value, **self._scores(trial)}
            rows.append(row | trial.point | {"command": self._command(trial, name)})
        files.write_csv(self.record.folder / "pareto.csv", rows)


def _costs(costs: Mapping[str, float]) -> str:
    size_kb, latency_ms = costs["cost/size_kb"], costs["cost/latency_ms"]
    return f"takes {latency_ms:,.1f} ms for a minute of signal and has {size_kb:,.0f} kB"
