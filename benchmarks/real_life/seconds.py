"""One person's recordings as seconds to adapt on, and other signal to test on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from har.data.recording import UNLABELLED, Recording, label_runs, labelled_spans

SECONDS = 10.0
CONTEXT_S = 1.5  # of unlabelled signal around the seconds, which is not tested either
GAP_S = 1.5  # further signal that is neither given nor tested
SHORTEST_TEST_S = 2.56


def take_seconds(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Recording]]:
    """The first `SECONDS` of each class, or its first half if that is less; and the rest."""
    rate_hz, wanted = recordings[0].rate_hz, Counter[int]()
    for start, stop, label in np.vstack([labelled_spans(r.labels) for r in recordings]).tolist():
        wanted[label] += stop - start
    left = {label: min(round(SECONDS * rate_hz), n // 2) for label, n in wanted.items()}
    given, tested = list[Recording](), list[Recording]()
    for recording in recordings:
        labels = np.full_like(recording.labels, UNLABELLED)
        for start, stop, label in labelled_spans(recording.labels).tolist():
            n_taken = min(stop - start, left[label])
            labels[start : start + n_taken], left[label] = label, left[label] - n_taken
        near, touched = (
            maximum_filter1d(labels != UNLABELLED, 2 * round(seconds * rate_hz) + 1)
            for seconds in (CONTEXT_S, CONTEXT_S + GAP_S)
        )
        given += _parts(replace(recording, labels=labels), near, 1)
        tested += _parts(recording, ~touched, round(SHORTEST_TEST_S * rate_hz))
    return given, tested


def _parts(recording: Recording, is_kept: np.ndarray, shortest: int) -> Iterator[Recording]:
    for start, stop, kept in label_runs(is_kept.astype(np.int8)).tolist():
        signal, labels = recording.signal[start:stop], recording.labels[start:stop]
        if kept and stop - start >= shortest and labels.max() != UNLABELLED:
            yield replace(recording, name=f"{recording.name} {start}", signal=signal, labels=labels)
