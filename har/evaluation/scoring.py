"""`evaluate`: a predictor's outcome on labelled recordings. It knows nothing of networks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from har.data import paging
from har.data.recording import (
    UNLABELLED,
    Recording,
    attitude_channels,
    find_triads,
    labelled_spans,
    rest_labels,
)
from har.evaluation import calibration
from har.evaluation.calibration import SAMPLED_PER_S
from har.evaluation.events import Events, count_events
from har.evaluation.metrics import Confusion, confusion_matrix
from har.evaluation.outcome import Outcome
from har.evaluation.predictors import Predictor
from har.inference.card import Card
from har.inference.decoding import Runs
from har.inference.timeline import Timeline
from har.signals.framing import Examples, frame_labels
from har.signals.preprocess import labels_at
from har.signals.resample import nearest_samples, rate_ratio
from har.signals.splice import splice_person, sustained_classes

STRESS_SEED = 0  # never the run's, so that every model is scored on the same signal


def worn_otherwise(recordings: Sequence[Recording]) -> list[Recording]:
    """Rotate each recording, as if its devices had been put on in a random orientation."""
    rng = np.random.default_rng(STRESS_SEED)
    return [_turn(recording, rng) for recording in recordings]


def _turn(recording: Recording, rng: np.random.Generator) -> Recording:
    channels, signal = recording.channels, recording.signal.copy()
    for placement in dict.fromkeys(channel.placement for channel in channels):
        matrix = Rotation.from_quat(rng.normal(size=4)).as_matrix().astype(np.float32)
        groups = [t for t in find_triads(channels) if channels[t[0]].placement == placement]
        # Each row of an attitude is a vector in the device's axes too.
        attitude = [channels.index(c) for c in attitude_channels(placement) if c in channels]
        for columns in [*groups, *np.reshape(attitude, (-1, 3))]:
            signal[:, columns] = signal[:, columns] @ matrix.T
    return replace(recording, signal=signal)


# Picks a part's examples from those of its people: all of them, unless the split is leaky.
Choose = Callable[[Examples], Examples]

MOST_SAMPLED = 2**16  # for an outcome's `sample`
STRESSED_SAMPLES = 2**24  # turning and splicing copy the signal, so more is not stressed


def evaluate(
    predictor: Predictor,
    recordings: Sequence[Recording],
    choose: Choose = lambda examples: examples,
    *,
    with_stress: bool = False,
    card: Card | None = None,
    unlabelled: str = "",
) -> Outcome:
    """Score a predictor on labelled recordings, both by example and sample by sample.

    The recordings' labels index the predictor's classes. `card` has the timeline's decoder, and
    `unlabelled` is `Dataset.unlabelled`.
    """
    card = card or Card()
    rest = rest_labels(predictor.classes, unlabelled)
    outcome = _plain_outcome(predictor, recordings, choose, card, rest)
    if not with_stress or sum(map(len, recordings)) > STRESSED_SAMPLES:
        return outcome
    turned = _plain_outcome(predictor, worn_otherwise(recordings), choose, card, rest)
    stressed = {"turned": turned.on_examples, "turned_timeline": turned.on_timeline}
    spliced = _spliced(predictor, dict(outcome.timelines), card)
    return replace(outcome, stress=stressed | spliced)


def _plain_outcome(
    predictor: Predictor,
    recordings: Sequence[Recording],
    choose: Choose,
    card: Card,
    rest: Sequence[int],
) -> Outcome:
    readout, rate_hz, n_classes = (
        predictor.read(recordings),
        predictor.rate_hz,
        len(predictor.classes),
    )
    own_labels = [labels_at(recording, rate_hz) for recording in recordings]
    everything = frame_labels(own_labels, predictor.scored_framing)
    chosen = choose(everything)
    order = np.argsort(chosen.recording, kind="stable")
    bounds = chosen.recording[order].searchsorted(np.arange(len(recordings) + 1))
    on_examples: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    on_timeline: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    timelines, samples, rows, probabilities, of_spans = [], [], [], [], []
    events: dict[str, Events] = {}
    of_examples = readout.of_examples(chosen)
    every = max(
        round(recordings[0].rate_hz / SAMPLED_PER_S), sum(map(len, recordings)) // MOST_SAMPLED, 1
    )

    for index, (recording, labels) in enumerate(zip(recordings, own_labels, strict=True)):
        if labels.max() == UNLABELLED:
            continue
        examples = chosen[own := order[bounds[index] : bounds[index + 1]]]
        true, at = _sampled(recording, every, rate_hz, len(labels))
        spans = np.r_[np.c_[examples.start, examples.stop], _spans(recording, rate_hz, len(labels))]
        predicted, found, means = _summarise(readout.timelines(index), card, spans, at)
        means, span_means = np.split(means, [len(examples)])
        predicted = _at_source_rate(predicted, rate_hz, recording)
        timelines.append((recording, predicted))
        of_spans.append(span_means)
        samples.append((true, found, np.full(len(true), recording.subject)))
        true = recording.labels
        if len(chosen) < len(everything):
            is_covered = _at_source_rate(_coverage(examples, len(labels)), rate_hz, recording)
            true = np.where(is_covered, true, UNLABELLED)
        else:  # a leaky split's test windows are scattered, and make no bouts
            counts = count_events(true, predicted, recording.rate_hz, n_classes, rest)
            events[recording.subject] = counts + events.get(recording.subject, 0)
        on_timeline[recording.subject] += _confusion(true, predicted, n_classes)
        if len(examples):
            rows.append(own)
            probabilities.append(means if of_examples is None else of_examples[own])
            on_examples[recording.subject] += confusion_matrix(
                examples.label, probabilities[-1].argmax(axis=1), n_classes
            )

    scored, joined = chosen[np.concatenate(rows)], np.concatenate(probabilities)
    # pandas holds text in a fraction of numpy's memory.
    names = pd.Index(predictor.classes)
    columns = {
        "subject": pd.Index([r.subject for r in recordings])[scored.recording],
        "recording": pd.Index([r.name for r in recordings])[scored.recording],
        "start_s": scored.start / rate_hz,
        "end_s": scored.stop / rate_hz,
        "true": names[scored.label],
        "predicted": names[joined.argmax(axis=1)],
        "confidence": joined.max(axis=1),
    }
    sampled = calibration.joined(samples)
    return Outcome(
        predictions=pd.DataFrame(columns),
        probabilities=joined,
        on_examples=dict(on_examples),
        on_timeline=dict(on_timeline),
        timelines=timelines,
        sample=sampled,
        events=events,
        of_spans=np.concatenate(of_spans),
    )


def _spans(recording: Recording, rate_hz: float, n_samples: int) -> NDArray[np.int64]:
    """(start, stop) of each labelled span in a timeline of `n_samples` at `rate_hz`."""
    ratio = float(rate_ratio(recording.rate_hz, rate_hz))
    starts, stops = np.rint(labelled_spans(recording.labels)[:, :2] * ratio).astype(np.int64).T
    starts = starts.clip(max=n_samples - 1)
    return np.c_[starts, stops.clip(starts + 1, n_samples)]


def _sampled(
    recording: Recording, every: int, rate_hz: float, n_samples: int
) -> tuple[NDArray[np.int16], NDArray[np.int64]]:
    """Evenly spaced labels, and where each lies in a timeline of `n_samples` at `rate_hz`."""
    spaced = np.array(recording.labels[::every])
    paging.release(recording.labels)
    places = np.flatnonzero(spaced != UNLABELLED)
    at = np.rint(places * every * float(rate_ratio(recording.rate_hz, rate_hz))).astype(np.int64)
    return spaced[places], np.minimum(at, n_samples - 1)


def _summarise(
    timelines: Iterable[Timeline],
    card: Card,
    spans: NDArray[np.int64],
    sampled: NDArray[np.int64],
) -> tuple[NDArray[np.int16], NDArray[np.float32], NDArray[np.float64]]:
    """In one pass: each sample's class, the `sampled` probabilities, and each span's mean."""
    edges, runs, samples, start = spans.T.ravel(), [], [], 0
    sums_at = total = np.zeros(0)
    for timeline in timelines:
        part = timeline.probabilities
        if not start:
            sums_at, total = np.zeros((len(edges), part.shape[1])), np.zeros(part.shape[1])
        stop = start + len(part)
        runs.append(_runs(timeline, card))
        samples.append(part[sampled[slice(*sampled.searchsorted([start, stop]))] - start])
        running = total + part.cumsum(axis=0, dtype=np.float64)
        inside = np.flatnonzero((start < edges) & (edges <= stop))
        sums_at[inside] = running[edges[inside] - start - 1]
        start, total = stop, running[-1]
    sums = sums_at[len(spans) :] - sums_at[: len(spans)]
    means = sums / sums.sum(axis=1, keepdims=True)
    return card.decoder.labels(runs), np.concatenate(samples), means


def _runs(timeline: Timeline, card: Card) -> Runs:
    # Without weights and costs only the classes' ranks count, and calibration keeps those.
    is_needed = card.class_weights or card.bout_costs_s
    return card.decoder.runs(timeline.calibrated(card.temperature) if is_needed else timeline)


def _at_source_rate(
    values: NDArray[np.int16], rate_hz: float, source: Recording
) -> NDArray[np.int16]:
    """Resample values at `rate_hz` to one for each sample of the raw recording."""
    if rate_hz == source.rate_hz:
        return values
    return values[nearest_samples(len(values), rate_hz, source.rate_hz, len(source))]


def _confusion(true: NDArray[np.int16], predicted: NDArray[np.int16], n_classes: int) -> Confusion:
    confusion = np.zeros((n_classes, n_classes), np.int64)
    for part in paging.slices(len(true)):
        is_scored = true[part] != UNLABELLED
        confusion += confusion_matrix(true[part][is_scored], predicted[part][is_scored], n_classes)
    paging.release(true)
    return confusion


def _coverage(examples: Examples, n_samples: int) -> NDArray[np.int16]:
    """A mask with 1 for each sample that lies in any of the examples."""
    starts, stops = (
        np.bincount(b, minlength=n_samples + 1) for b in (examples.start, examples.stop)
    )
    return ((starts - stops).cumsum()[:-1] > 0).astype(np.int16)


def _spliced(
    predictor: Predictor, in_place: dict[Recording, NDArray[np.int16]], card: Card
) -> dict[str, dict[str, Confusion]]:
    """Confusion matrices by subject for the splicing test, `spliced` and `unspliced`.

    Both cover the same samples. `in_place` holds the labels predicted before splicing.
    """
    recordings = list(in_place)
    n_classes, classes = len(predictor.classes), sustained_classes(recordings)
    if len(classes) < 2:  # there is no order to shuffle
        return {}
    found: dict[str, dict[str, Confusion]] = {"spliced": {}, "unspliced": {}}
    for subject in dict.fromkeys(recording.subject for recording in recordings):
        own = [recording for recording in recordings if recording.subject == subject]
        spliced = splice_person(own, classes, np.random.default_rng(STRESS_SEED))
        if spliced is None:
            continue
        joined = spliced.recording
        scored = joined.labels != UNLABELLED
        timelines = predictor.read([joined]).timelines(0)
        labels = card.decoder.labels(_runs(part, card) for part in timelines)
        labels = _at_source_rate(labels, predictor.rate_hz, joined)
        which, sample = spliced.source[scored].T
        before = np.zeros(len(which), np.int64)
        for index in np.unique(which):
            before[which == index] = in_place[own[index]][sample[which == index]]
        for name, predicted in (("spliced", labels[scored]), ("unspliced", before)):
            found[name][subject] = confusion_matrix(joined.labels[scored], predicted, n_classes)
    return found
