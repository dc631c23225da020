"""Score a `paper=gul model=gul_s2s` run as the paper does: each step of each window, by itself.

har's timeline instead averages the windows that cover a sample.
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.metrics import balanced_accuracy_score

import har
from har import terminal
from har.data.recording import UNLABELLED
from har.inference.bundle import load_bundle
from har.runs.record import Record
from har.signals.framing import frame

TEST_PEOPLE = [str(person) for person in range(22, 28)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("run", type=Path, help="the run's folder")
    model = load_bundle(Record(parser.parse_args().run).bundle)
    recordings = har.read("sbhar").only(TEST_PEOPLE).recordings
    windows = frame(recordings, model.framing)
    votes = [own for _, own in model.read(recordings).votes(windows)]
    said = np.concatenate(votes).argmax(axis=1)
    truth = np.full_like(said, UNLABELLED)
    for row, index, start in zip(truth, windows.recording, windows.start, strict=True):
        labels = recordings[index].labels[start : start + len(row)]
        row[: len(labels)] = labels
    fifths = np.array_split(np.arange(said.shape[1]), 5)
    for steps in [np.concatenate(fifths), *fifths]:
        is_scored = truth[:, steps] != UNLABELLED
        score = balanced_accuracy_score(truth[:, steps][is_scored], said[:, steps][is_scored])
        terminal.say(f"steps {steps[0] + 1} to {steps[-1] + 1}: balanced accuracy {score:.1%}")


if __name__ == "__main__":
    main()
