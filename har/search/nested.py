"""A search inside each outer fold, whose winner that fold tests; then one on everyone, to ship.

The pooled test score belongs to the whole procedure, since each fold may have another winner.
"""

from typing import Any

from har import files
from har.data.recording import Dataset
from har.evaluation import splits
from har.runs.fits import of_fit, stored_outcomes
from har.runs.plan import make_plan
from har.runs.record import Record
from har.runs.tables import write_results, write_unscored
from har.search.base import Resources
from har.search.search import Search
from har.search.spec import SearchSpec
from har.search.study import Study


class NestedSearch(Search):
    """A search in each outer fold, then one on everyone, whose trials and `best/` it holds."""

    def __init__(self, spec: SearchSpec, dataset: Dataset, record: Record) -> None:
        folds, name = make_plan(spec.config, dataset, spec.network).folds, spec.name
        (everyone,) = splits.listed(dataset.subjects, train=None, val=None, test=[])
        super().__init__(spec, dataset, record, spec.on(everyone, name))
        self.inner = [
            Search(
                spec.on(fold, f"{name} fold {index}"),
                dataset,
                record.child("folds", f"{index:02}"),
            )
            for index, fold in enumerate(folds)
        ]
        for index, search in enumerate(self.inner):
            search.searches_after = len(folds) - index

    def _is_whole(self) -> bool:
        return super()._is_whole() and all(search._is_whole() for search in self.inner)

    def _work(self, study: Study, resources: Resources) -> None:
        for search in self.inner:
            search.run_with(resources)
        self._pool_the_folds()
        self._choose_and_refit(study, resources, self.record.result.metrics)
        winners = [self._row(index, search) for index, search in enumerate(self.inner)]
        files.write_csv(
            self.record.folder / "folds.csv",
            (row | search.winner.settings for row, search in zip(winners, self.inner, strict=True)),
        )
        times = max(search.record.result.times_tested for search in self.inner)
        self.record.update(fold_winners=winners, times_tested=times)

    def _pool_the_folds(self) -> None:
        fits = {}
        for index, search in enumerate(self.inner):
            plan = search.winners_plan()
            for repeat in range(plan.settings.repeats):
                fit = search.record.child("best").fit(repeat, 0)
                fits[fit] = of_fit(stored_outcomes(plan, fit, search.fold), repeat, index)
        write_results(self.record, self.inner[0].winners_plan().view, fits)
        write_unscored(self.record, self.plan.dataset, fits.values())

    def _row(self, index: int, search: Search) -> dict[str, Any]:
        """The validation and test scores of one outer fold's winner.

        A test has no loss, so a search by loss shows its refit's macro-F1 on both sides.
        """
        sweep, scores = self.spec.sweep, search.record.result.metrics
        score = "macro_f1" if sweep.minimises else sweep.objective.removeprefix("val/")
        is_own_score = search.winner.value and not sweep.minimises and not search.winner.members
        return {
            "fold": index,
            "trial": search.winner.trial,
            "score": score,
            "val": search.winner.value if is_own_score else scores[f"val/{score}"],
            "test": scores[f"test/{score}"],
        }
