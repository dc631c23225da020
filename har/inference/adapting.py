"""Fitting a stored model to seconds of one person's or device's labels.

Fine-tuning on so little often does harm. So the stored weights stay as they are, and a forest is
grown beside them, on the new windows and on the model's memory of its training data. The forest
gets the more say, the worse the stored model labels the new seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, Dataset, Recording, labelled_spans
from har.data.selecting import counterparts, keep_channels
from har.data.spelling import spelling_key
from har.errors import InputError
from har.inference.card import Card, marks_of
from har.inference.mix import Adapted
from har.inference.model import Model, Single
from har.inference.novelty import Memory
from har.inference.prints import prints_of
from har.models.classifier import Blueprint, Classifier
from har.models.heads import Head
from har.signals.alignment import Alignment, judged, with_postures
from har.signals.features import spread_by_class
from har.signals.framing import Framing
from har.signals.frontend import Frontend
from har.signals.profile import joined_profiles, make_profile

LEAST_S = 3.0  # of the longest class, and of a new one
LEAST_USED_S = 0.5  # of any other
MOST_WINDOWS, CLOSEST_S = 300, 0.16  # of each class
# In a leaf of several windows the weights decide, so new labels beat remembered ones.
FOREST = {"trees": 100, "max_depth": 32, "leaf_examples": 6}
SMOOTH_S, TEMPERATURE = 3.2, 0.5  # of the forest's votes
MEMORY_WEIGHT = 0.3  # of a class's remembered windows together, against its new ones
LEAST_SHARE, SHARE_PER_ERROR, MOST_SHARE = 0.35, 0.5, 0.8
# Up to this accuracy the device is probably worn otherwise, and the memory of a class that has new
# labels would only contradict them.
MISLED_UP_TO = 0.5
REMEMBERED_EVERY = 4  # of the new windows


@dataclass(frozen=True)
class Adaptation:
    model: Model
    seconds: dict[str, float]  # that were used, by class
    accuracy_before: float | None  # balanced, of the stored model on those of its own classes
    share: float
    warnings: Sequence[str]


def adapt(stored: Model, dataset: Dataset) -> Adaptation:
    """Adapt a copy of `stored` to the labels in `dataset`, by growing a forest beside it.

    Unlabelled time is only context, even for a model that has a class for it.
    """
    if stored.scales_by_subject:
        raise InputError(
            "A model with preprocess.scale=subject cannot be adapted, since it scales all of a "
            "person's recordings together. Train it with preprocess.scale=training."
        )
    warnings: list[str] = []
    old, reader = stored.classes, stored.window_reader
    memory = stored.memory if stored.memory and len(stored.memory.labels) else None
    classes, recordings, seconds = _labelled(old, with_its_channels(stored, dataset), warnings)
    given = [index for index, name in enumerate(classes) if name in seconds]
    if memory is None:
        _refuse_without_memory(old, classes, given)
    places = spread_by_class(reader.spans(recordings), MOST_WINDOWS, CLOSEST_S * reader.rate_hz)
    alignment = _alignment_for(stored, recordings)
    aligned = alignment.aligned(recordings) if alignment else recordings
    new = Memory(reader.features_at(aligned, places), places[:, 2].astype(np.int16))

    accuracy = _accuracy_of(stored, recordings, places)
    share = round(min(LEAST_SHARE + SHARE_PER_ERROR * (1 - (accuracy or 0)), MOST_SHARE), 3)
    knows_others = memory is not None or len(given) == len(classes)
    if memory and accuracy is not None and accuracy <= MISLED_UP_TO:
        is_kept = ~np.isin(memory.labels, given)
        memory = Memory(memory.features[is_kept], memory.labels[is_kept])
    forest = _forest(stored, classes, new, memory)
    forest.alignment = alignment
    adapted = Adapted(stored, forest, share=share, given=given, knows_others=knows_others)
    adapted.memory = _with_new(stored, new, aligned, places)
    adapted.seen = prints_of("adapted", recordings, stored.channels, stored.seen)
    adapted.card, adapted.decisions = _card(stored.card, classes, aligned), stored.decisions
    return Adaptation(adapted, seconds, accuracy, share, warnings)


def _labelled(
    old: Sequence[str], dataset: Dataset, warnings: list[str]
) -> tuple[tuple[str, ...], list[Recording], dict[str, float]]:
    """The old and new classes, the recordings relabelled by them, and each class's seconds."""
    totals = np.zeros(len(dataset.classes))
    for recording in dataset.recordings:
        starts, stops, labels = labelled_spans(recording.labels).T
        np.add.at(totals, labels, (stops - starts) / recording.rate_hz)
    spelled = {spelling_key(name): name for name in old}
    own = [spelled.get(spelling_key(name), name) for name in dataset.classes]
    summed = {name: float(totals[np.equal(own, name)].sum()) for name in own}
    seconds = {name: total for name, total in summed.items() if total}
    if max(seconds.values(), default=0) < LEAST_S:
        has = ", ".join(f"{s:.1f} s of {name}" for name, s in seconds.items()) or "no labels"
        raise InputError(
            f"Adapting needs at least {LEAST_S:g} s of one activity, and the data has {has}. "
            "Label about 10 s of each."
        )
    new = [name for name in seconds if name not in old]
    if len(new) == len(seconds) > 1:
        raise InputError(
            f"The data has none of the model's classes ({', '.join(old)}), only: "
            f"{', '.join(new)}. Match them with `rename` in mapping.yaml. If they are all new, "
            "label one of the model's too."
        )
    for name, own_s in [*seconds.items()]:
        if own_s < (least_s := LEAST_USED_S if name in old else LEAST_S):
            warnings.append(f"'{name}' is left out: it has {own_s:.1f} s, and needs {least_s:g}.")
            del seconds[name]
    classes = (*old, *(name for name in new if name in seconds))
    if added := classes[len(old) :]:
        warnings.append(
            f"New to the model: {', '.join(added)}. If that is another name for one of its classes "
            f"({', '.join(old)}), match them with `rename` in mapping.yaml."
        )
    # The extra last entry is where UNLABELLED (-1) looks itself up.
    index = [*(classes.index(name) if name in seconds else UNLABELLED for name in own), UNLABELLED]
    relabelled = (
        replace(r, labels=np.array(index, np.int16)[r.labels]) for r in dataset.recordings
    )
    return classes, [r for r in relabelled if r.labels.max() != UNLABELLED], seconds


def _alignment_for(stored: Model, recordings: Sequence[Recording]) -> Alignment | None:
    """How the forest aligns: as the stored model does, unless the new signal cannot be judged.

    The forest then learns the device as this person wears it, and must be shown it so.
    """
    if not (alignment := stored.main_alignment):
        return None
    excerpts = with_postures(recordings)
    is_judged = all(judged(r.postures) >= alignment.usual.keys() for r in excerpts)
    return alignment if is_judged else None


def _refuse_without_memory(old: Sequence[str], classes: Sequence[str], given: list[int]) -> None:
    lacking = [name for index, name in enumerate(old) if index not in given]
    if lacking and (len(classes) > len(old) or len(given) == 1):
        raise InputError(
            "This model keeps no sample of its training data, since har 0.1.0 or a search's trial "
            f"made it. Train it again, or also label about 10 s of: {', '.join(lacking)}."
        )


def _accuracy_of(
    stored: Model, recordings: Sequence[Recording], places: NDArray[np.int64]
) -> float | None:
    n_classes = len(stored.classes)
    places = places[places[:, 2] < n_classes]
    if not len(places):
        return None
    readout, predicted = stored.read(recordings), []
    for index in np.unique(places[:, 0]):
        labels = np.concatenate([part.likeliest()[0] for part in readout.timelines(index)])
        predicted.append(labels[places[places[:, 0] == index, 1]])
    is_right, true = np.concatenate(predicted) == places[:, 2], places[:, 2]
    return float(np.mean([is_right[true == label].mean() for label in np.unique(true)]))


def _forest(stored: Model, classes: tuple[str, ...], new: Memory, memory: Memory | None) -> Single:
    reader = stored.window_reader
    smoothing = round(SMOOTH_S * reader.rate_hz / 2)
    framing = Framing("window", reader.length, reader.length // 2, smoothing=smoothing)
    frontend = Frontend(reader.channels, reader.rate_hz, framing, reader.steps)
    forest = Single(Classifier(Blueprint("forest", FOREST, frontend, classes)).eval())
    parts = [(new, 1.0), *([(memory, MEMORY_WEIGHT)] if memory else [])]
    head = forest.classifier.network
    assert isinstance(head, Head)
    head.fit(
        np.concatenate([own.features for own, _ in parts]),
        np.concatenate([own.labels for own, _ in parts]),
        np.concatenate([weight / np.bincount(own.labels)[own.labels] for own, weight in parts]),
        seed=0,
    )
    forest.card = Card(temperature=TEMPERATURE)
    return forest


def _with_new(
    stored: Model, new: Memory, recordings: Sequence[Recording], places: NDArray[np.int64]
) -> Memory:
    """The stored memory plus the new windows, as known movement and for a further adaptation."""
    memory = stored.memory or Memory(new.features[:0], new.labels[:0])
    # Without a memory of all classes, a few must not pass for one.
    kept = slice(0, None if len(memory.labels) else 0, REMEMBERED_EVERY)
    return Memory(
        np.concatenate([memory.features, new.features[kept]]),
        np.concatenate([memory.labels, new.labels[kept]]),
        memory.novelty and memory.novelty.knowing(stored.window_reader, recordings, places),
    )


def _card(card: Card, classes: Sequence[str], recordings: Sequence[Recording]) -> Card:
    people = marks_of((r.subject for r in recordings), card.profile)

    def for_all(values: Sequence[float], of_new: float) -> list[float]:
        return [*values, *[of_new] * (len(classes) - len(values))] if values else []

    return replace(
        card,
        temperature=1.0,
        scores={},
        tags=[*dict.fromkeys([*card.tags, "adapted"])],
        adapted_to=sorted({*card.adapted_to, *people}),
        class_weights=for_all(card.class_weights, max(card.class_weights, default=1.0)),
        bout_costs_s=for_all(card.bout_costs_s, min(card.bout_costs_s, default=0.0)),
        least_s=for_all(card.least_s, 0.0),
        profile=joined_profiles(card.profile, make_profile(recordings)),
    )


def with_its_channels(model: Model, dataset: Dataset) -> Dataset:
    wanted = model.channels
    own = counterparts(wanted, dataset.channels)
    if missing := [str(channel) for channel in wanted if channel not in own]:
        has = dict.fromkeys(f"{c.placement} {c.sensor}" for c in dataset.channels)
        raise InputError(
            f"The data lacks channels that the model needs: {', '.join(missing)}. It has "
            f"{', '.join(has)}. Choose its placement, or train with fewer sensors."
        )
    kept = keep_channels(dataset, tuple(own.values()))
    return replace(kept, recordings=tuple(replace(r, channels=wanted) for r in kept.recordings))
