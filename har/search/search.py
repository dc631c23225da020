"""A whole search: its trials, then the winner refitted and tested once."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from har import files
from har.config.compose import Config, ConfigSource, compose_config, load_config, save_config
from har.config.overrides import command_line
from har.data.recording import Dataset
from har.errors import InputError
from har.evaluation.splits import Fold
from har.export.costs import measure_costs
from har.inference.mix import ENSEMBLE
from har.runs.checks import validation_warnings
from har.runs.plan import RECIPE, Plan, make_plan
from har.runs.record import CONFIG, Record
from har.runs.result import Winner, read_result
from har.runs.resume import changed_settings
from har.runs.run import run_experiment
from har.runs.tracked import for_reruns
from har.search.base import BaseSearch, Resources
from har.search.judge import Choice, Judge, cost_line, verdict
from har.search.plots import plot_search
from har.search.proposing import Trial, in_space, pareto_front, ranked, trial_record
from har.search.racing import Evidence
from har.search.spec import SearchSpec
from har.search.study import Study
from har.tracking.facts import BEST

FIXED_S = 14  # for choosing, pictures, the export and MLflow
EXPORT_S = 1  # for each member of an ensemble
TEST_PASSES = 2.5  # as worn, turned, and in part spliced


def ensemble_plan(
    spec: SearchSpec,
    members: Sequence[tuple[Trial, float]],
    judge: Judge,
    search: Record,
    dataset: Dataset,
    n_folds: int,
) -> Plan:
    """The plan that trains and tests an ensemble of weighted trials.

    Its configuration is the first member's, and each member has the sections that differ.
    """
    configs = [spec.full_config(trial.point) for trial, _ in members]
    listed = [
        {"weight": weight, "refit": n_folds > 1 and _is_refitted(judge.evidence(trial))}
        | {key: own[key] for key in RECIPE if key == "model" or own[key] != configs[0][key]}
        for (trial, weight), own in zip(members, configs, strict=True)
    ]
    model = {"name": ENSEMBLE, "architecture": ENSEMBLE, "folds": n_folds, "members": listed}
    plan = make_plan(configs[0] | {"model": model}, dataset)
    if spec.sweep.fidelity < 1:
        return plan
    trained = (
        replace(member, trained_in=trial_record(search, trial.number))
        for member, (trial, _) in zip(plan.members, members, strict=True)
    )
    return replace(plan, members=list(trained))


def _is_refitted(own: Evidence | None) -> bool:
    """Whether a member is refitted once, in place of keeping its fits on the folds.

    Networks from three folds are together as good as a refit, and are trained already.
    Trees and linear models are quick to fit and slow to run, so one of them serves better.
    """
    return own is not None and own.is_self_fitting


def finishing_s(
    spec: SearchSpec, trials: Sequence[Trial], judge: Judge, dataset: Dataset, fold: Fold
) -> float:
    """An estimate of the seconds needed after the trials.

    It is the longer of an ensemble of the best trials, and a refit of the defaults or the best.
    """
    found = [(trial, own) for trial in ranked(trials) if (own := judge.evidence(trial))]
    n_folds, n_runs = spec.n_folds(fold), spec.settings.repeats
    validated = [*fold.train, *fold.val] if n_folds > 1 else fold.val
    n_val, n_test = (sum(map(len, dataset.only(who).recordings)) for who in (validated, fold.test))
    tests, epochs = TEST_PASSES * n_test / n_val, 1 / spec.sweep.fidelity

    def as_single(own: Evidence) -> float:
        return (n_runs + spec.settings.final) * own.fit_s * epochs + n_runs * own.score_s * tests

    def as_member(own: Evidence) -> float:
        is_refitted = n_folds > 1 and _is_refitted(own)
        n_fits = n_folds * (n_runs - (epochs == 1)) + n_runs * is_refitted + spec.settings.final
        n_tested = 1 if is_refitted else n_folds
        return n_fits * own.fit_s * epochs + n_runs * own.score_s * (1 + n_tested * tests)

    singles = [own for at, (t, own) in enumerate(found) if not at or t.point == spec.default_point]
    members = found[: spec.most_members] if spec.most_members > 1 else []
    ensemble_s = sum(as_member(own) + EXPORT_S for _, own in members)
    return FIXED_S + max([ensemble_s, *map(as_single, singles)])


REFIT_FIELDS = (
    "metrics",
    "metrics_std",
    "intervals",
    "per_class",
    "per_subject",
    "unscored",
    "events",
    "least_s",
)


class Search(BaseSearch):
    def __init__(
        self,
        spec: SearchSpec,
        dataset: Dataset,
        record: Record,
        own: SearchSpec | None = None,
    ) -> None:
        """`own`, if given, configures the trials and the refit in place of `spec`."""
        super().__init__(spec, dataset, record)
        self._own = own or spec
        (self.fold,) = (make_plan(own.config, dataset) if own else self.plan).folds
        people = [*self.fold.train, *self.fold.val]
        self._without_test = dataset.only(people)
        self.n_folds = self._own.n_folds(self.fold)
        self._judge = Judge(spec, record, self.n_folds)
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
    def winner(self) -> Trial:
        """The winning trial, once the search has run. For an ensemble, its heaviest member."""
        return self.trials[self._stored_winner().trial]

    @property
    def has_ensemble(self) -> bool:
        return bool(self._stored_winner().members)

    def _stored_winner(self) -> Winner:
        stored = read_result(self.record).winner
        assert stored is not None
        return stored

    def winners_plan(self) -> Plan:
        return self._plan_of(Choice(self.winner, self._stored_winner().members))

    def _plan_of(self, choice: Choice) -> Plan:
        if choice.members:
            members = [(self.trials[number], weight) for number, weight in choice.members.items()]
            return ensemble_plan(
                self._own, members, self._judge, self.record, self.plan.dataset, self.n_folds
            )
        return make_plan(self._own.full_config(choice.best.point), self.plan.dataset)

    def winners_command(self) -> str:
        """The `har.train` command that retrains the winner."""
        if self.has_ensemble:
            return command_line("train", ConfigSource(saved=self.record.folder / BEST).flags())
        return self._command(self.winner, BEST)

    def _command(self, trial: Trial, file_name: str) -> str:
        if self._needs_file(trial):
            return command_line("train", ConfigSource(saved=self.record.folder / file_name).flags())
        return command_line(
            "train", [*self.spec.source.flags(), *self._own.overrides_at(trial.point)]
        )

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
                make_plan(self.spec.full_config(point), self.plan.dataset)
            except InputError as error:
                raise InputError(
                    f"sweep.space holds a value that cannot be used. {error}"
                ) from error

    def _is_whole(self) -> bool:
        best = self.record.child("best")
        return super()._is_whole() and best.is_finished() and best.bundle.is_dir()

    def _work(self, study: Study, resources: Resources) -> None:
        earlier = read_result(self.record)
        self._choose_and_refit(study, resources)
        result, now = self.record.child("best").read(), self._stored_winner()
        times = sum(refit.is_finished() for refit in self._refits())
        if earlier.winner:  # its refit may have been deleted since
            times = max(times, earlier.times_tested + (not now.is_same_model(earlier.winner)))
        self.record.update(
            times_tested=times if self.fold.test else 0,
            **{f: result[f] for f in REFIT_FIELDS if f in result},
        )

    def task(self, trial: Trial) -> tuple[Config, Dataset]:
        return self._own.trial_config(trial, self.fold), self._without_test

    def can_still_matter(self, trial: Trial) -> bool:
        return self._judge.can_still_matter(trial, self.trials)

    def finishing_s(self) -> float:
        return finishing_s(self._own, self.trials, self._judge, self.plan.dataset, self.fold)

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
        with resources.display.refit(self, plan, resources.publisher) as observer:
            name = f"winner ({'ensemble' if plan.members else f'trial {best.number}'}), {spec.name}"
            run_experiment(
                plan,
                refit,
                observer,
                name=name,
                tags=tags,
                with_costs=bool(plan.members),
                held_out=held_out,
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
                "No ensemble was tried: it cannot have val/loss, an objective of bouts, or "
                "preprocess.scale=subject."
            )
        if choice.members:
            best = ranked([self.trials[number] for number in choice.members])[0]
            bundle = trial_record(self.record, best.number).fit(0, 0).bundle
            if bundle.is_dir():
                costs = self.record.child("best").read()["costs"]
                lines.append(cost_line(costs, measure_costs(bundle)))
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

    def _refits(self) -> list[Record]:
        return [
            child for child in self.record.children() if child.folder.parent == self.record.folder
        ]
