"""The margins of `dataset.unlabelled=auto`: `python -m benchmarks.unlabelled`.

Each case is a real dataset without its test people, with some labels taken off. It is judged on
all its people, and on random groups of six and of two.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

import har
from har.data import unlabelled
from har.data.recording import UNLABELLED, Dataset, label_runs
from har.data.sessions import by_session

GROUPS, DRAWS = (6, 2), 5


def untested(name: str) -> Dataset:
    data = har.read(name)
    return data.only({*data.subjects} - {*data.official_test_subjects})


def edited(data: Dataset, is_lost: Callable[[str], bool], trim: float = 0.0) -> Dataset:
    """Spans lose their label by their class's name, or else a share `trim` at each end.

    Time that had no label before is left out, and each person's files count as one.
    """
    recordings = []
    for recording in data.recordings:
        labels, runs = recording.labels.copy(), label_runs(recording.labels).tolist()
        for start, stop, label in runs:
            n_lost = stop - start if is_lost(data.classes[label]) else int(trim * (stop - start))
            labels[start : start + n_lost] = labels[stop - n_lost : stop] = UNLABELLED
        left_out = tuple((start, stop) for start, stop, label in runs if label == UNLABELLED)
        recordings.append(replace(recording, name="all", labels=labels, left_out=left_out))
    return replace(data, recordings=tuple(recordings))


def cases() -> Iterator[tuple[str, bool, Dataset]]:
    """Each with its name, and whether its unlabelled time is something else."""
    rng = np.random.default_rng(0)
    names = "ulift", "swimming", "sbhar", "wisdm2019", "dsads", "motionsense"
    data = {name: untested(name) for name in names}
    gym, sbhar, watch = data["ulift"], data["sbhar"], data["wisdm2019"]
    yield "ulift, rest", True, edited(gym, "rest".__eq__)
    yield "ulift, rest and trimmed", True, edited(gym, "rest".__eq__, 0.2)
    yield (
        "ulift, rest and 30% missed",
        True,
        edited(gym, lambda c: c == "rest" or rng.random() < 0.3),
    )
    yield "swimming, rest", True, edited(data["swimming"], "rest".__eq__)
    yield "actrectut, by session", True, by_session(untested("actrectut"))
    yield "wisdm2019, nine classes", True, edited(watch, watch.classes[3:12].__contains__)
    yield "sbhar, postures", True, edited(sbhar, {"sitting", "standing", "laying"}.__contains__)
    yield "sbhar", False, sbhar
    yield (
        "sbhar, half of standing",
        False,
        edited(sbhar, lambda c: c == "standing" and rng.random() < 0.5),
    )
    for name, own in data.items():
        yield f"{name}, 30% missed", False, edited(own, lambda _: rng.random() < 0.3)
        yield f"{name}, trimmed", False, edited(own, lambda _: False, 0.25)


def judged(data: Dataset) -> unlabelled.Unlikeness:
    spans = unlabelled.without_slivers(data.recordings)
    if unlabelled.unlabelled_share(spans) < unlabelled.LEAST_SHARE:
        return unlabelled.Unlikeness(0.0, 0.0)
    return unlabelled.unlikeness(data.recordings, spans)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rng = np.random.default_rng(0)
    least = f"far {unlabelled.LEAST_FAR} and told apart {unlabelled.LEAST_TOLD_APART}"
    print(f"Something else has at least {least}.")
    for name, is_else, data in cases():
        began = time.process_time()
        found = judged(data)
        line = f"{name:28} {'else' if is_else else 'same'}  far {found.far:.2f}  "
        line += f"told apart {found.told_apart:5.2f}  {time.process_time() - began:.2f} s"
        for size in GROUPS:
            groups = (rng.permutation(data.subjects)[:size].tolist() for _ in range(DRAWS))
            n_right = sum(judged(data.only(own)).is_something_else == is_else for own in groups)
            line += f"  of {size}: {n_right}/{DRAWS} right"
        print(line, flush=True)


if __name__ == "__main__":
    main()
