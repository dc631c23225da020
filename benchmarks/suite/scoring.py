"""A row of results.csv: its commands, each run once, and the scores of their stored models.

This checkout scores every model, whichever release made it, and that is not timed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.ledger import Row
from benchmarks.suite.methods import METHODS, Ran
from benchmarks.suite.table import SCORES
from benchmarks.suite.tasks import Task
from har import files
from har.data.recording import UNLABELLED, Dataset, Recording
from har.evaluation.metrics import headline
from har.evaluation.outcome import Outcome, overall
from har.evaluation.predictors import Remembering
from har.evaluation.scoring import evaluate
from har.inference.bundle import load_bundle
from har.inference.model import Model
from har.runs.lookup import find_bundle

RAN, FORMAT = "ran.json", 1
JOINING_SEED = 0  # never the run's, so that every model is scored on the same signal


def home_of(turn: Task, folder: Path) -> Path:
    return folder / (turn.person or "all")


def has_run(task: Task, folder: Path) -> bool:
    return all((home_of(turn, folder) / RAN).exists() for turn in task.turns)


def run_missing(task: Task, method: str, seed: int, folder: Path) -> None:
    """A command that was stopped starts again, so that its time is that of one command."""
    for turn in task.turns:
        if not ((home := home_of(turn, folder)) / RAN).exists():
            files.remove(home)
            home.mkdir(parents=True)
            ran = METHODS[method](turn, seed, home)
            files.write_json(home / RAN, {"format": FORMAT, "ran": asdict(ran)})


def scored(task: Task, folder: Path) -> Row:
    """The cells of a row whose commands have run. Counts are pooled over the task's turns."""
    homes = [home_of(turn, folder) for turn in task.turns]
    commands = [Ran(**files.read_json(home / RAN, FORMAT)["ran"]) for home in homes]
    if commands[0].confusion:
        confusion = np.sum([ran.confusion for ran in commands], axis=0)
        scores = {"macro_f1": 100 * headline(confusion, "macro_f1")}
    else:
        bundles = (find_bundle(h / ran.folder) for h, ran in zip(homes, commands, strict=True))
        tested = [task.dataset.only(turn.test) for turn in task.turns]
        scores = pooled_scores(list(map(load_bundle, bundles)), tested)
    return {name: f"{value:.2f}" for name, value in scores.items()} | {
        "seconds": f"{fmean(ran.seconds for ran in commands):.0f}",
        "note": " / ".join(filter(None, (ran.note for ran in commands))),
    }


def pooled_scores(models: Sequence[Model], tested: Sequence[Dataset]) -> dict[str, float]:
    """The scores, by column, of each model on its own test people."""
    outcomes: dict[str, list[Outcome]] = defaultdict(list)
    for model, dataset in zip(models, tested, strict=True):
        plain = _in_terms_of(model, dataset)
        for joining, recordings in (("", plain), ("joined_", joined(plain))):
            once = Remembering(model)
            for decoding, card in (("", model.card), ("undecoded_", None)):
                outcomes[decoding + joining].append(evaluate(once, recordings, card=card))
    means = {view: overall(own)[0] for view, own in outcomes.items()}
    return {
        view + column: factor * own[metric]
        for view, own in means.items()
        for column, (metric, factor) in SCORES.items()
    }


def joined(recordings: Sequence[Recording]) -> list[Recording]:
    """Each person's recordings end to end, in a fixed random order.

    Where a file holds one activity, a model that never changes its mind looks better than it is.
    """
    rng, found = np.random.default_rng(JOINING_SEED), []
    for subject in dict.fromkeys(r.subject for r in recordings):
        own = [r for r in recordings if r.subject == subject]
        own = [own[index] for index in rng.permutation(len(own))]
        signal, labels = np.vstack([r.signal for r in own]), np.hstack([r.labels for r in own])
        found.append(replace(own[0], name="joined", signal=signal, labels=labels))
    return found


def _in_terms_of(model: Model, dataset: Dataset) -> list[Recording]:
    """A model that was trained on CSV files has its classes in another order, and no placement."""
    index = np.array([*map(model.classes.index, dataset.classes), UNLABELLED], np.int16)
    channels = dataset.channels if set(model.channels) <= set(dataset.channels) else model.channels
    return [replace(r, channels=channels, labels=index[r.labels]) for r in dataset.recordings]
