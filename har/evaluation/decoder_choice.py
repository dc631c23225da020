"""Learning a decoder from the probabilities that a model gives people whom it has not seen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data import paging
from har.data.recording import UNLABELLED, Recording, labelled_spans, rest_labels
from har.evaluation import events, metrics
from har.evaluation.calibration import SAMPLED_PER_S, TimelineSample, fit_temperature
from har.evaluation.class_weights import class_weights
from har.evaluation.predictors import Predictor
from har.inference.card import Card
from har.inference.decoding import SAMPLES, Decoder, best_paths
from har.inference.model import SPAN_SAMPLES
from har.inference.timeline import Timeline
from har.signals.resample import nearest_samples

STEP_S = 0.16
MOST_STEPS = 2**17  # nearly six hours; of more, some stretches are taken
STRETCH_SAMPLES = SPAN_SAMPLES // 4
NEVER_SAID = 1e-9  # a probability

COSTS_S = 0.0, 0.06, 0.125, 0.25, 0.5, 1.0, 2.0, 3.0
# No class's cost is over this share of its short true bouts' duration.
SHORT_QUANTILE, SHARE_OF_SHORT = 0.1, 0.5
SEGMENT_MERIT = 0.5  # beside macro-F1's 1
MOST_F1_LOST, MOST_BOUTS_LOST = 0.003, 0.1


@dataclass(frozen=True)
class Steps:
    """Timelines at a few steps a second, with their truth: each person's, end to end."""

    timeline: Timeline
    true: NDArray[np.int16]


def with_decoder(
    card: Card, predictor: Predictor, val: Sequence[Recording], train: Sequence[Recording]
) -> Card:
    """The card with a temperature and a decoder that suit the predictor's timelines of `val`."""
    steps = joined_steps(predictor, val)
    for label, chances in enumerate(steps.timeline.probabilities.T):
        # Not learnt, as when the person left out was the only one to have it.
        if chances[steps.true == label].max(initial=0) < NEVER_SAID:
            steps.true[steps.true == label] = UNLABELLED
    labelled = np.flatnonzero(steps.true != UNLABELLED)
    if not len(labelled):
        return card
    rows = labelled[:: max(1, round(steps.timeline.rate_hz / SAMPLED_PER_S))]
    nobody = np.full(len(rows), "")
    sample = TimelineSample(steps.true[rows], steps.timeline.probabilities[rows], nobody)
    temperature = fit_temperature(sample)
    known = list(dict.fromkeys([*train, *val]))
    decoder = choose_decoder(
        replace(steps, timeline=steps.timeline.calibrated(temperature)),
        bout_seconds(known, len(predictor.classes)),
        rest_labels(predictor.classes, card.unlabelled),
    )
    return replace(
        card, temperature=temperature, class_weights=decoder.weights, bout_costs_s=decoder.costs_s
    )


def joined_steps(predictor: Predictor, recordings: Sequence[Recording]) -> Steps:
    """Recordings are joined in a random order, so files of one activity show changes too."""
    rng, readout = np.random.default_rng(0), predictor.read(recordings)
    every = max(1, round(STEP_S * predictor.rate_hz))
    stretches = [
        (index, rows)
        for index, recording in enumerate(recordings)
        for rows in paging.slices(readout.length(index), size=STRETCH_SAMPLES)
        if (_labels_of(recording, rows, every, predictor.rate_hz) != UNLABELLED).any()
    ]
    share = MOST_STEPS * every / max(1, sum(rows.stop - rows.start for _, rows in stretches))
    is_taken = np.diff(np.floor(np.arange(len(stretches) + 1) * min(share, 1))) > 0
    places = rng.permutation(len(recordings))
    parts = defaultdict(list)
    for (index, rows), wanted in zip(stretches, is_taken, strict=True):
        if wanted:
            own = readout.timeline(index, rows).probabilities[::every].copy()
            true = _labels_of(recordings[index], rows, every, predictor.rate_hz)
            parts[recordings[index].subject, places[index]].append((own, true))
    empty = np.empty((0, len(predictor.classes)), np.float32), np.empty(0, np.int16)
    in_order = [empty, *(part for key in sorted(parts) for part in parts[key])]
    probabilities, true = map(np.concatenate, zip(*in_order, strict=True))
    return Steps(Timeline(probabilities, predictor.rate_hz / every), true)


def _labels_of(recording: Recording, rows: slice, every: int, rate_hz: float) -> NDArray[np.int16]:
    at = nearest_samples(len(recording), recording.rate_hz, rate_hz, rows.stop, start=rows.start)
    labels = recording.labels[at[::every]]
    paging.release(recording.labels)
    return labels


def bout_seconds(recordings: Sequence[Recording], n_classes: int) -> list[NDArray[np.float64]]:
    """The durations of each class's true bouts."""
    spans = [labelled_spans(recording.labels) for recording in recordings]
    seconds = np.concatenate(
        [(own[:, 1] - own[:, 0]) / r.rate_hz for own, r in zip(spans, recordings, strict=True)]
    )
    labels = np.concatenate(spans)[:, 2]
    return [seconds[labels == label] for label in range(n_classes)]


@dataclass(frozen=True)
class _Trial:
    decoder: Decoder
    macro_f1: float
    events: events.Events

    @property
    def merit(self) -> float:
        segment_f1 = events.macro_f1(self.events, "segment_f1")
        return self.macro_f1 + SEGMENT_MERIT * segment_f1


def choose_decoder(
    steps: Steps, bouts_s: Sequence[NDArray[np.float64]], rest: Sequence[int] = ()
) -> Decoder:
    """The decoder with most merit on calibrated `steps`, of those that erase no short activity.

    `bouts_s` are from `bout_seconds`, and `rest` is `Dataset.rest`.
    """
    short_s = np.array([np.quantile(own, SHORT_QUANTILE) if len(own) else 0.0 for own in bouts_s])
    ceilings = SHARE_OF_SHORT * short_s
    is_short = ceilings < max(COSTS_S)
    # A bout must also pay for the one that follows it, and here no score would show the loss.
    is_unseen = (short_s > 0) & ~np.isin(np.arange(len(bouts_s)), steps.true)
    ceilings = np.minimum(ceilings, ceilings[is_unseen].min(initial=np.inf) / 2)
    seconds, is_known = np.array([own.sum() + 1 for own in bouts_s]), steps.true != UNLABELLED
    weights = class_weights(steps.timeline.probabilities[is_known], steps.true[is_known], seconds)
    # A weight multiplies a class's agreement. Its cost grows by less, since it is faintly seen.
    choices = np.minimum(ceilings, np.c_[[*COSTS_S]]) * np.sqrt(weights)
    plain, *others = _trials(steps, weights.round(4), choices.round(4), rest)
    to_find = np.rint((1 - MOST_BOUTS_LOST) * plain.events[events.MATCHED] * is_short)
    allowed = [
        trial
        for trial in others
        if trial.macro_f1 >= plain.macro_f1 - MOST_F1_LOST
        and (trial.events[events.FOUND] >= to_find).all()
    ]
    return max([plain, *allowed], key=lambda trial: trial.merit).decoder


def _trials(
    steps: Steps, weights: NDArray[np.float64], choices_s: NDArray[np.float64], rest: Sequence[int]
) -> Iterator[_Trial]:
    """A decoder and its scores on `steps`, for each row of costs."""
    n_classes, is_known = len(weights), steps.true != UNLABELLED
    weighing = Decoder(weights.tolist(), choices_s[0].tolist())
    runs = weighing.runs(steps.timeline)
    paths = best_paths(weighing.agreement_s(runs), choices_s).astype(np.int16)
    for costs, path in zip(choices_s, paths, strict=True):
        said = path.repeat(runs[:, SAMPLES].astype(np.int64))
        confusion = metrics.confusion_matrix(steps.true[is_known], said[is_known], n_classes)
        yield _Trial(
            replace(weighing, costs_s=costs.tolist()),
            metrics.headline(confusion, "macro_f1"),
            events.count_events(steps.true, said, steps.timeline.rate_hz, n_classes, rest),
        )
