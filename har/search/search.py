"""A whole search: its trials, then the winner refitted and tested once."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from har import files
from har.config.compose import Config, ConfigSource, compose_config, load_config, save_config
from har.config.overrides import command_line
from har.errors import InputError
from har.experiment.plan import Plan, make_plan
from har.experiment.resuming import changed_settings
from har.experiment.run import run_experiment
from har.recording import Dataset
from har.search.base import BaseSearch, Resources
from har.search.plots import plot_search
from har.search.spec import SearchSpec
from har.search.stages import Trial, pareto_front, winner
from har.search.study import Study
from har.tracking.record import CONFIG, Record

REFIT_FIELDS = ("metrics", "metrics_std", "intervals", "per_class", "per_subject")


class Search(BaseSearch):
    def __init__(
        self,
        spec: SearchSpec,
        dataset: Dataset,
        record: Record,
        own: SearchSpec | None = None,
    ) -> None:
        """`own` configures its trials and its refit, where that is not `spec`."""
        super().__init__(spec, dataset, record)
        self._own = own or spec
        (self.fold,) = (make_plan(own.config, dataset) if own else self.plan).folds
        people = [*self.fold.train, *self.fold.val]
        self._without_test = dataset.only(people)
        if spec.sweep.inner_folds > len(people):
            raise InputError(
                f"sweep.inner_folds={spec.sweep.inner_folds}: only {len(people)} people are "
                "not tested. Lower it."
            )
        if record.parent is None:
            self._check_space()

    @property
    def winner(self) -> Trial:
        """Once it has run. Its run is in `record.child("best")`."""
        best = winner(self.trials)
        assert best is not None
        return best

    def winners_plan(self) -> Plan:
        return make_plan(self._own.full_config(self.winner.point), self.plan.dataset)

    def retrain_command(self, trial: Trial) -> str:
        """The `har.train` command for the winner, or for a trial on the Pareto front."""
        if path := self._config_file(trial):
            return command_line("train", ConfigSource(saved=path).flags())
        return command_line(
            "train", [*self.spec.source.flags(), *self._own.overrides_at(trial.point)]
        )

    def _config_file(self, trial: Trial) -> Path | None:
        """Where a trial's settings are kept, if its overrides give others with today's defaults."""
        own = self._own
        if own.source.snapshot is None:
            return None
        with suppress(InputError):
            today = ConfigSource(extra_options=own.source.extra_options)
            config = compose_config(own.overrides_at(trial.point), today)
            if not changed_settings(own.full_config(trial.point), config):
                return None
        name = "best" if trial.number == self.winner.number else f"trial-{trial.number:03}"
        return self.record.folder / f"{name}.yaml"

    def _check_space(self) -> None:
        for point in self.spec.probes():
            try:
                make_plan(self.spec.full_config(point), self.plan.dataset)
            except InputError as error:
                raise InputError(
                    f"sweep.space holds a value that cannot be used. {error}"
                ) from error

    def _work(self, study: Study, resources: Resources) -> None:
        self._choose_and_refit(study, resources)
        result = self.record.child("best").read()
        tested = [refit for refit in self._refits() if refit.is_finished() and self.fold.test]
        self.record.update(
            times_tested=len(tested), **{f: result[f] for f in REFIT_FIELDS if f in result}
        )

    def _task(self, trial: Trial) -> tuple[Config, Dataset]:
        return self._own.trial_config(trial, self.fold), self._without_test

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        cost = self.spec.sweep.cost_metric
        return {cost: trial.cost} if cost else {}

    def _choose_and_refit(
        self, study: Study, resources: Resources, held_out: Mapping[str, float] | None = None
    ) -> None:
        self._run_trials(study, resources)
        spec, record, best = self.spec, self.record, self.winner
        plot_search(record.folder, spec, self.trials)
        if spec.sweep.cost:
            for trial in pareto_front(self.trials):
                if path := self._config_file(trial):
                    save_config(path, self._own.full_config(trial.point))
            rows = (
                {"number": t.number, "value": t.value, **self._scores(t), **t.point}
                | {"command": self.retrain_command(t)}
                for t in pareto_front(self.trials)
            )
            files.write_csv(record.folder / "pareto.csv", rows)

        plan, refit = self.winners_plan(), record.child("best")
        if (refit.folder / CONFIG).exists() and changed_settings(
            load_config(refit.folder / CONFIG), plan.config
        ):
            # An extended search has a new winner. The old one was tested, and stays on record.
            kept = record.folder / f"best-{len(self._refits())}"
            files.when_unlocked(lambda: refit.folder.rename(kept))
        save_config(record.folder / "best.yaml", plan.config)
        tags = {"search": spec.name, "stage": "refit", "trial": str(best.number)}
        with resources.display.refit(self, best, plan, resources.publisher) as observer:
            name = f"winner (trial {best.number}), {spec.name}"
            run_experiment(plan, refit, observer, name=name, tags=tags, held_out=held_out)
        record.update(
            winner={"trial": best.number, "value": best.value, "settings": best.point},
            objective=spec.sweep.objective,
            command=self.retrain_command(best),
        )

    def _refits(self) -> list[Record]:
        return [
            child for child in self.record.children() if child.folder.parent == self.record.folder
        ]
