"""Every cell of a grid trained and tested, as in a paper's table. None is named the winner."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.ticker import MaxNLocator

from har import files
from har.config.compose import Config
from har.config.settings import Settings
from har.data.recording import Dataset
from har.data.selecting import drop
from har.errors import InputError
from har.evaluation.metrics import SCORES
from har.reporting import plots
from har.reporting.plots import drawing
from har.runs.data import load_data, refuse_copies
from har.runs.plan import make_plan
from har.runs.record import Record
from har.runs.result import Result
from har.search.base import BaseSearch, Resources
from har.search.proposing import Trial, budget, trial_record
from har.search.space import Point, as_overrides, grid_cell
from har.search.spec import SearchSpec
from har.search.study import Study
from har.validation import checked

CURVE_KEYS = {"split.train_share", "split.train_draw"}
SCORE = "test/timeline_macro_f1"
COLUMNS = [f"test/{view}{score}" for view in ("", "timeline_") for score in SCORES]


class Comparison(BaseSearch):
    def __init__(self, spec: SearchSpec, dataset: Dataset, record: Record) -> None:
        super().__init__(spec, dataset, record)
        self._held = spec.settings, dataset
        self._result = cache(lambda number: trial_record(self.record, number).result)
        self._warnings: dict[str, None] = {}  # of all the cells, each once
        for index in range(int(budget(spec.sweep, spec.space))):
            self._check(grid_cell(spec.space, index))

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def _work(self, study: Study, resources: Resources) -> None:
        self._run_trials(study, resources)
        complete = [trial for trial in self.trials if trial.state == "COMPLETE"]
        self._write_class_scores(complete)
        if "split.train_share" in self.spec.space and {*self.spec.space} <= CURVE_KEYS:
            _write_curve(self.record.folder, map(self.result, complete))

    def result(self, trial: Trial) -> Result:
        """The result of a cell that has finished."""
        return self._result(trial.number)

    def _check(self, cell: Point) -> None:
        try:
            config = self.spec.shortened(cell)
            plan = make_plan(config, self._data(config), self.spec.network)
            if not plan.folds[0].test:
                raise InputError("It has nobody to test on. Name subjects in split.test.")
        except InputError as error:
            named = " ".join(as_overrides(cell))
            raise InputError(f"sweep.space: the cell {named} cannot run. {error}") from error
        self._warnings |= dict.fromkeys(plan.warnings)

    def task(self, trial: Trial) -> tuple[Config, Dataset]:
        config = self.spec.shortened(trial.point)
        return config, self._data(config)

    def _data(self, config: Config) -> Dataset:
        """The dataset for a cell. Only the last is held, since each cell may use other channels."""
        new, (old, _) = checked(Settings, config), self._held
        if self.spec.is_in_memory:
            return self._from_memory(new)
        let_copies_pass = old.split.name == "shuffled" != new.split.name
        is_same_study = new.dataset.path == self.spec.settings.dataset.path
        is_same_study &= new.dataset.name == self.spec.settings.dataset.name
        decided = self.plan.dataset.auto_unlabelled if is_same_study else None
        if let_copies_pass or _splits_otherwise(old, new):
            self._held = new, load_data(new, decided=decided)
        elif (new.dataset, new.test_dataset) != (old.dataset, old.test_dataset):
            whole = new.dataset.model_copy(update={"without": None})
            if (whole, new.test_dataset) == (old.dataset, None):
                return drop(self._held[1], new.dataset.without)  # with no second import
            self._held = new, load_data(new, decided=decided)
        return self._held[1]

    def _from_memory(self, new: Settings) -> Dataset:
        old, dataset = self._held
        kept = new.dataset.model_copy(update={"without": old.dataset.without})
        is_other = (kept, new.test_dataset) != (old.dataset, old.test_dataset)
        if is_other or _splits_otherwise(old, new):
            raise InputError(
                "Data in memory cannot be read again with other settings. Vary only "
                "dataset.without, or give `python -m har.sweep` the files."
            )
        if old.split.name == "shuffled" != new.split.name:
            refuse_copies(dataset, set(dataset.subjects))
        is_varied = "dataset.without" in self.spec.sweep.varied_keys
        return drop(dataset, new.dataset.without) if is_varied else dataset

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        if trial.state != "COMPLETE":
            return {}
        result = self.result(trial)
        means, spreads = result.metrics, result.metrics_std
        return (
            {name: means[name] for name in COLUMNS}
            | {f"{name}_std": spreads[name] for name in COLUMNS if name in spreads}
            | {"leaky": "leaky" in result.tags}
        )

    def _write_class_scores(self, trials: Sequence[Trial]) -> None:
        """Write each cell's test F1 by class, as a table and a heat map.

        Cells that differ only in their classes share a column, each with rows of its own.
        """
        space = self.spec.sweep.space
        grouping = [key for key in space if "dataset.classes" in space[key].keys_set(key)]
        table: dict[str, dict[str, float]] = {}
        for trial in trials:
            group = "".join(f"{trial.point[key]}: " for key in grouping if key in trial.point)
            rest = [str(value) for key, value in trial.point.items() if key not in grouping]
            for name, scores in self.result(trial).per_class["test"].items():
                table.setdefault(group + name, {})[", ".join(rest) or "F1"] = scores["f1"]
        rows = ({"class": name} | scores for name, scores in table.items())
        files.write_csv(self.record.folder / "f1_by_class.csv", rows)
        is_leaky = any("leaky" in self.result(trial).tags for trial in trials)
        plots.plot_heat_map(
            self.record.folder / "f1_by_class.png",
            table,
            title="Test F1 in %" + (", with leaky splits" if is_leaky else ", on unseen people"),
            x_label=", ".join(key for key in space if key not in grouping),
        )


def _splits_otherwise(old: Settings, new: Settings) -> bool:
    """Whether only one has split=sessions, which loads sessions in the place of people."""
    return (old.split.name == "sessions") != (new.split.name == "sessions")


def _write_curve(folder: Path, results: Iterable[Result]) -> None:
    """Write the score against the number of people trained on, as a table and a picture."""
    by_count = defaultdict(list)
    for result in results:
        count = fmean(len(fold.train) for fold in result.folds)
        by_count[round(count, 1)].append(result.metrics[SCORE])
    counts = sorted(by_count)
    rows = (
        {
            "people": n,
            "draws": len(s := by_count[n]),
            SCORE: fmean(s),
            "low": min(s),
            "high": max(s),
        }
        for n in counts
    )
    files.write_csv(folder / "participants.csv", rows)
    with drawing(folder / "participants.png", 6.5, 3.8) as figure:
        axes = figure.subplots()
        axes.plot(counts, [100 * fmean(by_count[n]) for n in counts], "D-", label="mean")
        dots = [(n, 100 * score) for n in counts for score in by_count[n]]
        axes.plot(*zip(*dots, strict=True), ".", color="grey", label="one draw of people")
        axes.set(xlabel="people trained on", ylabel=f"{SCORE} (%)", title="The same test subjects")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
