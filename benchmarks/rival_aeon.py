"""aeon's MiniRocket on the windows in an .npz file. It runs in an environment that has no har."""

import json
import os
import sys
import time

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier
from sklearn.metrics import f1_score


def main(path: str, seeds: int) -> None:
    data = dict(np.load(path))
    train, labels, val, true = (data[k] for k in ("train", "train_labels", "val", "val_labels"))
    n_jobs, found = os.cpu_count(), []
    MiniRocketClassifier(n_jobs=n_jobs).fit(train[::50], labels[::50]).predict(val[:9])  # compiles
    for seed in range(seeds):
        began = time.perf_counter()
        model = MiniRocketClassifier(n_jobs=n_jobs, random_state=seed).fit(train, labels)
        score = f1_score(true, model.predict(val), average="macro", labels=np.unique(true))
        found.append([time.perf_counter() - began, score])
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
