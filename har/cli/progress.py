"""A run's progress in the terminal, and in MLflow."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import Progress, TaskProgressColumn, TextColumn

from har import terminal
from har.runs.plan import Plan
from har.runs.progress import Observer, Pace, TimedObserver
from har.runs.record import Record
from har.tracking.publisher import Publisher

LONG_S = 180


class RunProgress(TimedObserver):
    def __init__(self, plan: Plan, publisher: Publisher, bar: Progress) -> None:
        super().__init__()
        self._trainer, self._is_ensemble = plan.settings.trainer, bool(plan.members)
        self._publisher = publisher
        self._bar = bar
        self._task = bar.add_task("Starting", total=1, left="", scores="")
        self._label = ""
        self._pretraining = Pace()

    def changed(self, record: Record) -> None:
        self._publisher.sync(record)

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        super().fit_started(index, n_fits, label)
        self._label, self._pretraining = f"{label}, " if label else "", Pace()
        self._bar.update(self._task, scores="")

    def final_started(self, n_epochs: int) -> None:
        self._trainer = self._trainer.model_copy(update={"max_epochs": n_epochs})

    def pretrained(self, share: float) -> None:
        if self._pretraining.settles_at(share):
            terminal.say(f"{self._label}autoencoder: {_left(self._pretraining)}")
        doing = f"{self._label}autoencoder {share:.0%}"
        self._bar.update(self._task, description=doing, left=_left(self._pretraining))

    def progressed(self, share: float) -> None:
        super().progressed(share)
        n_epochs = self._trainer.max_epochs
        epoch = min(int(share * n_epochs) + 1, n_epochs)
        training = "members" if self._is_ensemble else f"epoch {epoch}/{n_epochs}"
        doing = self._label + (training if share < 1 else "scoring")
        self._bar.update(self._task, completed=self.done, description=doing, left=_left(self.pace))

    def forecast(self, left_s: float) -> None:
        if left_s >= LONG_S:
            unless = ", unless it stops early" if self._trainer.patience else ""
            terminal.say(
                f"This run will take about {terminal.in_words(left_s)}{unless}. Lower "
                "trainer.max_epochs to shorten it; after Ctrl-C it can be resumed."
            )

    def epoch_ended(self, row: dict[str, float]) -> None:
        accuracy = validation = ""
        if "val/loss" in row:
            accuracy = f"val accuracy {row['val/epoch_accuracy']:.1%}"
            validation = f"val loss {row['val/loss']:.3f}  {accuracy}  "
        self._bar.update(self._task, scores=accuracy)
        if self._bar.disable:
            terminal.say(
                f"{self._label}epoch {row['epoch']}/{self._trainer.max_epochs}  "
                f"loss {row['train/loss']:.3f}  {validation}{_left(self.pace)}"
            )


def _left(pace: Pace) -> str:
    return "" if pace.left_s is None else f"{terminal.clock(pace.left_s)} left"


@contextmanager
def showing_progress(plan: Plan, publisher: Publisher) -> Iterator[Observer]:
    texts = TextColumn("{task.fields[left]}"), TextColumn("{task.fields[scores]}")
    with terminal.progress_bar(TaskProgressColumn(), *texts) as bar:
        yield RunProgress(plan, publisher, bar)
