"""`--flag-unknown` on classes that were held out of training, a third of them at a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import har
from benchmarks.real_life.fitting import trained
from benchmarks.real_life.rows import Figures, Job
from har.data.recording import UNLABELLED, Dataset
from har.data.selecting import choose_classes
from har.evaluation.splits import Fold, holdout
from har.inference.labelling import raw_probabilities
from har.inference.novelty import fit_novelty

N_TURNS = 3
DATASETS = {
    "wisdm_watch": lambda: har.read("wisdm2019", placements=["watch"]),
    "weda_fall": lambda: har.read("weda_fall"),
    "dsads": lambda: har.read("dsads"),
}


def jobs() -> Iterator[Job]:
    for name in DATASETS:
        yield Job(name, "model=streamnet", partial(_in_turns, name), n_seeds=1)


def _in_turns(name: str, seed: int) -> Figures:
    dataset = DATASETS[name]()
    # DSADS has no official test people. These two had no part in choosing the method.
    (fold,) = holdout(dataset.subjects, dataset.official_test_subjects or ["4", "8"])
    turns = [_turn(dataset, fold, turn, seed) for turn in range(N_TURNS)]
    return {figure: float(np.mean([turn[figure] for turn in turns])) for figure in turns[0]}


def _turn(dataset: Dataset, fold: Fold, turn: int, seed: int) -> Figures:
    kept = [name for index, name in enumerate(dataset.classes) if index % N_TURNS != turn]
    known = choose_classes(dataset, kept, {})
    classifier = trained(known, fold, "model=streamnet", f"seed={seed}")
    reader, tested = classifier.window_reader, dataset.only(fold.test).recordings
    novelty = fit_novelty(reader, known.only([*fold.train, *fold.val]).recordings)
    labels = np.concatenate([recording.labels for recording in tested])
    scored = labels != UNLABELLED
    is_unknown = labels[scored] % N_TURNS == turn
    scores = np.concatenate([novelty.of_samples(reader, r) for r in tested])[scored]
    confidence = np.concatenate([raw_probabilities(classifier, r.signal).max(1) for r in tested])
    is_flagged = scores > novelty.threshold
    return {
        "AUROC": 100 * roc_auc_score(is_unknown, scores),
        "unknown time caught": 100 * is_flagged[is_unknown].mean(),
        "known time lost": 100 * is_flagged[~is_unknown].mean(),
        "AUROC of confidence": 100 * roc_auc_score(is_unknown, -confidence[scored]),
    }
