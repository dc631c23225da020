"""A run's progress in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from har import terminal
from har.cli.summary import short_path, show_plan
from har.runs.progress import Observer, Pace
from har.runs.record import Record

if TYPE_CHECKING:
    from har.runs.plan import Plan
    from har.tracking.publisher import Publisher

LONG_S = 180


class RunPrinter(Observer):
    """Shows a bar, or in a log file a line for each epoch."""

    record: Record | None = None  # once the run has its folder

    def run_planned(self, plan: "Plan", record: Record) -> None:
        self.record = record
        show_plan(plan)
        if record.is_finished():
            terminal.say("This run has already finished.")
        else:
            doing = "Resuming" if record.exists() else "Run folder:"
            terminal.say(f"{doing} {short_path(record.folder)}")

    @contextmanager
    def following_run(self, plan: "Plan", publisher: "Publisher") -> Iterator[None]:
        self._plan, self._n_epochs = plan, plan.settings.trainer.max_epochs
        self._has_epochs = plan.has_epochs and not plan.members
        self._bar = terminal.progress_bar(
            "{task.percentage:>3.0f}%", "{task.fields[left]}", "{task.fields[scores]}"
        )
        self._task = self._bar.add_task("Starting", total=1, left="", scores="")
        with super().following_run(plan, publisher), self._bar:
            yield

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        super().fit_started(index, n_fits, label)
        self._label, self._pretraining = f"{label}, " if label else "", Pace()
        self._bar.update(self._task, scores="")

    def final_started(self, n_epochs: int) -> None:
        self._n_epochs = n_epochs

    def pretrained(self, share: float) -> None:
        if self._pretraining.settles_at(share):
            terminal.say(f"{self._label}autoencoder: {_left(self._pretraining)}")
        doing = f"{self._label}autoencoder {share:.0%}"
        self._bar.update(self._task, description=doing, left=_left(self._pretraining))

    def progressed(self, share: float) -> None:
        super().progressed(share)
        epoch = min(int(share * self._n_epochs) + 1, self._n_epochs)
        doing = self._label + (self._stage(epoch) if share < 1 else "scoring")
        self._bar.update(self._task, completed=self.done, description=doing, left=_left(self.pace))

    def forecast(self, left_s: float) -> None:
        if left_s < LONG_S:
            return
        may_stop = self._has_epochs and self._plan.settings.trainer.patience
        unless = ", unless it stops early" if may_stop else ""
        shorter = "Lower trainer.max_epochs to shorten it; after" if self._has_epochs else "After"
        terminal.say(
            f"This run will take about {terminal.in_words(left_s)}{unless}. {shorter} Ctrl-C it "
            "can be resumed."
        )

    def epoch_ended(self, row: dict[str, float]) -> None:
        accuracy = f"val accuracy {row['val/epoch_accuracy']:.1%}" if "val/loss" in row else ""
        self._bar.update(self._task, scores=accuracy)
        if self._bar.disable:
            names = {"train/loss": "loss", "val/loss": "val loss"}
            losses = [f"{name} {row[key]:.3f}" for key, name in names.items() if key in row]
            parts = self._label + self._stage(row["epoch"]), *losses, accuracy, _left(self.pace)
            terminal.say("  ".join(filter(None, parts)))

    def _stage(self, epoch: float) -> str:
        return f"epoch {epoch}/{self._n_epochs}" if self._has_epochs else "fitting"


def _left(pace: Pace) -> str:
    return "" if pace.left_s is None else f"{terminal.clock(pace.left_s)} left"
