"""The best of aeon's ROCKET family within a time limit. It runs in an environment without har.

Each model that there is time for is scored on every third person. The best is refitted and tested.
"""

import json
import os
import sys
import time

import numpy as np
from aeon.classification import convolution_based
from sklearn.metrics import confusion_matrix, f1_score

# In order of cost, with roughly how many times MiniRocket's each takes.
FAMILY = {"MiniRocket": 1, "Hydra": 3, "MultiRocket": 5, "MultiRocketHydra": 8, "Rocket": 10}
REFIT_OVER_TRIAL = 2
MOST_WINDOWS = 8000  # the ridge classifier's time grows with their cube


def macro_f1(true: np.ndarray, predicted: np.ndarray) -> float:
    return 100 * float(f1_score(true, predicted, average="macro", labels=np.unique(true)))


def main(path: str, seed: int, limit_s: float) -> None:
    data = dict(np.load(path))
    kept = np.sort(np.random.default_rng(seed).permutation(len(data["train"]))[:MOST_WINDOWS])
    train, labels, people = (data[name][kept] for name in ("train", "labels", "people"))
    held_out = np.isin(people, list(dict.fromkeys(people))[::3])

    def fitted(name: str, rows: np.ndarray) -> object:
        kind = getattr(convolution_based, f"{name}Classifier")
        return kind(n_jobs=os.cpu_count(), random_state=seed).fit(train[rows], labels[rows])

    few = np.unique(labels, return_index=True)[1].repeat(3)
    for name in FAMILY:  # compiling does not count
        fitted(name, few).predict(train[:3])
    began, scores, unit_s = time.perf_counter(), {}, 0.0
    for name, cost in FAMILY.items():
        started = time.perf_counter()
        if started - began + (1 + REFIT_OVER_TRIAL) * cost * unit_s > limit_s:
            break
        scores[name] = macro_f1(labels[held_out], fitted(name, ~held_out).predict(train[held_out]))
        unit_s = (time.perf_counter() - started) / cost
    best = max(scores, key=scores.get)
    predicted = fitted(best, np.arange(len(train))).predict(data["test"])[data["test_rows"]]
    is_labelled = data["test_labels"] >= 0
    true, classes = data["test_labels"][is_labelled], np.arange(data["n_classes"])
    confusion = confusion_matrix(true, predicted[is_labelled], labels=classes).tolist()
    note = f"{best}, of {len(scores)} tried; {len(kept)} of {len(data['train'])} windows"
    seconds = time.perf_counter() - began
    print(json.dumps({"confusion": confusion, "seconds": seconds, "note": note}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
