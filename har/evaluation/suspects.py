"""Labels that are probably wrong or shifted, judged by models that never saw those people."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, Recording, labelled_spans
from har.evaluation.outcome import Outcome

LEAST_SUSPICION = 0.8  # of a span that is listed
PRIOR_SPANS = 1.0  # of each class, so that a rare one's few mistakes do not seem usual
WRONG_FILE_SHARE = 0.5  # of its labelled time
STEP_S, LONGEST_SHIFT_S, SHORTEST_SHIFT_S = 0.25, 60.0, 1.0
FEWEST_SPANS = 3  # of a file that can show a shift or be called wrong as a whole
LEAST_GAIN, LEAST_MENDED = 0.05, 0.33  # of its labelled time, and of the time that disagreed
LEAST_AGREEING = 0.6  # after the shift, since some shift always fits wrong labels a little


@dataclass(frozen=True)
class Suspect:
    kind: str  # "span", "file" or "shifted"
    recording: Recording
    predicted: NDArray[np.int16]  # the recording's timeline
    start: int
    stop: int
    suspicion: float  # from 0 to 1
    label: str = ""
    likely: str = ""
    shift_s: float | None = None  # to add to the labels' times

    def row(self) -> dict[str, object]:
        return {
            "kind": self.kind,
            "subject": self.recording.subject,
            "recording": self.recording.name,
            "start_s": round(self.start / self.recording.rate_hz, 2),
            "end_s": round(self.stop / self.recording.rate_hz, 2),
            "label": self.label,
            "likely": self.likely,
            "shift_s": self.shift_s,
            "suspicion": round(self.suspicion, 4),
        }


def find_suspects(outcomes: Sequence[Outcome], classes: Sequence[str]) -> list[Suspect]:
    """List the suspect labels: whole files first, then spans, each by falling suspicion.

    The spans of a file whose labels seem shifted are left out.
    """
    spans, by_file = ranked_spans(outcomes, classes), defaultdict(list)
    for span in spans:
        by_file[span.recording].append(span)
    files = [found for own in by_file.values() for found in _of_file(own)]
    shifted = {found.recording for found in files if found.kind == "shifted"}
    listed = [s for s in spans if s.suspicion >= LEAST_SUSPICION and s.recording not in shifted]
    return [*sorted(files, key=lambda found: -found.suspicion), *listed]


def ranked_spans(outcomes: Sequence[Outcome], classes: Sequence[str]) -> list[Suspect]:
    """Every labelled span, most suspect first, judged by its mean probabilities over the seeds."""
    repeats = [[o for o in outcomes if o.repeat == n] for n in {o.repeat for o in outcomes}]
    probabilities = np.mean([np.vstack([o.of_spans for o in own]) for own in repeats], axis=0)
    by_recording = [
        (recording, predicted, labelled_spans(recording.labels))
        for outcome in repeats[0]
        for recording, predicted in outcome.timelines
    ]
    owners = [(r, predicted) for r, predicted, spans in by_recording for _ in spans]
    starts, stops, labels = np.vstack([spans for *_, spans in by_recording]).T
    suspicions = _suspicions(probabilities, labels, np.array([r.subject for r, _ in owners]))
    others = np.where(np.eye(len(classes), dtype=bool)[labels], -1, probabilities).argmax(axis=1)
    columns = (column.tolist() for column in (starts, stops, suspicions, labels, others))
    found = (
        Suspect("span", recording, predicted, start, stop, suspicion, classes[own], classes[other])
        for (recording, predicted), start, stop, suspicion, own, other in zip(
            owners, *columns, strict=True
        )
    )
    return sorted(found, key=lambda suspect: -suspect.suspicion)


def _suspicions(
    probabilities: NDArray[np.float64], labels: NDArray[np.int64], subjects: NDArray[np.str_]
) -> NDArray[np.float64]:
    """One minus the chance of each label, given what the model said.

    That chance is the geometric mean of the model's own and of how often other people's spans have
    the label when the model says the same, which forgives the model's usual mistakes.
    """
    one_hot = np.eye(probabilities.shape[1])[labels]
    everyone = probabilities.T @ one_hot + PRIOR_SPANS * np.eye(probabilities.shape[1])
    chances = np.zeros(len(labels))
    for subject in np.unique(subjects):
        own = subjects == subject
        usual = everyone - probabilities[own].T @ one_hot[own]
        expected = probabilities[own] @ (usual / usual.sum(axis=1, keepdims=True))
        chances[own] = np.sqrt((expected.clip(0) * probabilities[own])[one_hot[own] > 0])
    return 1 - chances


def _of_file(spans: Sequence[Suspect]) -> Iterator[Suspect]:
    """Yield the recording as a suspect if its labels seem shifted or mostly wrong.

    `spans` are all the labelled spans of that one recording.
    """
    if len(spans) < FEWEST_SPANS:
        return
    recording, predicted = spans[0].recording, spans[0].predicted
    whole = recording, predicted, 0, len(recording)
    shift_s, before, after = _best_shift(recording, predicted)
    mended = (after - before) / max(1 - before, 1e-9)
    lengths = np.array([span.stop - span.start for span in spans])
    wrong = float(np.average([s.suspicion >= LEAST_SUSPICION for s in spans], weights=lengths))
    helps = after - before >= LEAST_GAIN and mended >= LEAST_MENDED and after >= LEAST_AGREEING
    if abs(shift_s) >= SHORTEST_SHIFT_S and helps:
        yield Suspect("shifted", *whole, mended, shift_s=shift_s)
    elif wrong >= WRONG_FILE_SHARE:
        yield Suspect("file", *whole, wrong)


def _best_shift(recording: Recording, predicted: NDArray[np.int16]) -> tuple[float, float, float]:
    """Seconds to add to the labels' times, and the share that agrees before and after."""
    every = max(1, round(STEP_S * recording.rate_hz))
    true, reach = np.array(recording.labels[::every]), round(LONGEST_SHIFT_S / STEP_S)
    said = np.pad(predicted[::every], reach, constant_values=UNLABELLED - 1)
    lags = np.arange(-reach, reach + 1)
    agreeing = np.array([(said[reach + lag :][: len(true)] == true).sum() for lag in lags])
    shares = agreeing / max((true != UNLABELLED).sum(), 1)
    # Between labels with gaps many shifts fit about as well, and the middle one is meant.
    peaks = np.cumsum(is_worse := shares < shares.max() - 0.005)
    best = float(np.median(lags[~is_worse & (peaks == peaks[shares.argmax()])]))
    return round(best * every / recording.rate_hz, 1), float(shares[reach]), float(shares.max())
