"""Folds that split people, not windows. The run's seed is unused, so all runs are tested alike."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from har.data import sessions
from har.data.recording import Dataset
from har.errors import InputError, unknown_name

N_PARTS = 3  # of a split, each of which needs a subject


def too_few_subjects(subjects: Sequence[str]) -> Iterator[str]:
    if len(subjects) < N_PARTS:
        yield (
            f"The data has only the subject{'s' * (len(subjects) > 1)} {' and '.join(subjects)}. "
            "A score on unseen people needs three: to train, to choose the epoch, and to test. "
            "Record more people. Meanwhile split=sessions holds out later recordings, which "
            "scores the model for these people alone."
        )


def lone_classes(dataset: Dataset) -> Iterator[str]:
    people = defaultdict(set)
    for subject, labels in dataset.labels_by_subject.items():
        for label in labels:
            people[label].add(subject)
    return classes_of_one_person(people, dataset.classes, len(dataset.subjects))


def classes_of_one_person(
    people: Mapping[int, set[str]], classes: Sequence[str], n_subjects: int
) -> Iterator[str]:
    """Warn of each class that only one subject has. `people` holds the subjects by class index."""
    for label, subjects in sorted(people.items()):
        if len(subjects) == 1 < n_subjects:
            yield (
                f"Only subject {min(subjects)} has '{classes[label]}', so it is either "
                "never learnt or never tested. Record it from more people, or merge or drop it "
                "with dataset.classes."
            )


VALIDATION_EVERY = 5
DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class Fold:
    train: list[str]
    val: list[str]
    test: list[str]


def holdout(subjects: Sequence[str], official_test: Collection[str]) -> list[Fold]:
    """One fold, which tests the official test subjects, or else every fifth subject."""
    _refuse_too_few(subjects)
    test = _ordered(official_test, subjects)
    return [_around(subjects, test or subjects[::DEFAULT_FOLDS])]


def with_every_class(fold: Fold, classes: Mapping[str, frozenset[int]]) -> Fold:
    """Swap people between the parts until each class that two have is both learnt and tested.

    Otherwise "never a fall" would score 100 on test people who never fall. `classes` is by person.
    """
    n_having = Counter(label for own in classes.values() for label in own)
    wanted = {label for label, count in n_having.items() if count > 1}
    parts = [list(fold.train), list(fold.val), list(fold.test)]

    def gaps(train: Sequence[str], val: Sequence[str], test: Sequence[str]) -> tuple[int, int]:
        lacking = [len(wanted.difference(*(classes[p] for p in own))) for own in (train, test, val)]
        return lacking[0] + lacking[1], lacking[2]

    def swaps() -> Iterator[list[list[str]]]:
        for one, other in combinations(parts, 2):
            # People with the same classes are as good as each other.
            for a, b in product(*({classes[p]: p for p in own}.values() for own in (one, other))):
                yield [[{a: b, b: a}.get(p, p) for p in own] for own in parts]

    while (now := gaps(*parts))[0]:
        best = min(swaps(), key=lambda swapped: gaps(*swapped))
        if gaps(*best) >= now:
            break
        parts = best
    return Fold(*(_ordered(own, list(classes)) for own in parts))


def kfold(subjects: Sequence[str], n_folds: int) -> list[Fold]:
    _refuse_too_few(subjects)
    if n_folds > len(subjects):
        raise InputError(
            f"split.folds={n_folds}: the data has only {len(subjects)} subjects. "
            "Lower it, or use split=loso."
        )
    return [_around(subjects, subjects[fold::n_folds]) for fold in range(n_folds)]


def loso(subjects: Sequence[str]) -> list[Fold]:
    return kfold(subjects, len(subjects))


def listed(
    subjects: Sequence[str],
    *,
    train: Sequence[str] | None,
    val: Sequence[str] | None,
    test: Sequence[str],
) -> list[Fold]:
    """One fold from explicit lists. A missing `val` or `train` is chosen as in the other splits."""
    for subject, count in Counter([*(train or []), *(val or []), *test]).items():
        if subject not in subjects:
            raise unknown_name("subject in split", subject, subjects)
        if count > 1:
            raise InputError(
                f"Subject {subject} is listed twice among split.train, split.val and split.test. "
                "Give each person one role."
            )
    unlisted = [s for s in subjects if s not in {*(train or []), *(val or []), *test}]
    rest = unlisted if train is None else _ordered(train, subjects)
    if val is None:
        val = _validation(rest)
    fold = Fold(
        [s for s in rest if s not in val], _ordered(val, subjects), _ordered(test, subjects)
    )
    if not fold.train or not fold.val:
        raise InputError("split.train and split.val each need a subject. Move one there.")
    return [fold]


def by_session(subjects: Sequence[str]) -> list[Fold]:
    """One fold that holds out sessions. `subjects` are sessions, named by `datasets.sessions`."""
    val, test = (
        [subject for subject in subjects if sessions.session_of(subject) == number]
        for number in (sessions.VALIDATED, sessions.TESTED)
    )
    train = [subject for subject in subjects if subject not in {*val, *test}]
    if not (train and val and test):
        raise InputError("split=sessions has too little labelled signal to split. Record more.")
    return [Fold(train, val, test)]


def with_fewer(fold: Fold, share: float, draw: int) -> Fold:
    """Keep a random `share` of a fold's training subjects.

    With the same `draw`, a smaller group is part of each larger one.
    """
    order = np.random.default_rng(draw).permutation(len(fold.train))
    kept = sorted(order[: max(1, round(share * len(order)))])
    return Fold([fold.train[index] for index in kept], fold.val, fold.test)


def cross_validation(people: Sequence[str], n_folds: int) -> list[Fold]:
    """Folds in which each of `people` validates once, and nobody is tested."""
    held_out = [list(people[fold::n_folds]) for fold in range(n_folds)]
    return [Fold([person for person in people if person not in val], val, []) for val in held_out]


def shuffled(n_examples: int, val_share: float, test_share: float) -> dict[str, NDArray[np.int64]]:
    """The leaky protocol of some papers: each part's rows, dealt out whoever they come from."""
    order = np.random.default_rng(0).permutation(n_examples)
    cuts = np.cumsum([round(test_share * n_examples), round(val_share * n_examples)])
    return dict(zip(("test", "val", "train"), map(np.sort, np.split(order, cuts)), strict=True))


def _refuse_too_few(subjects: Sequence[str]) -> None:
    for fault in too_few_subjects(subjects):
        raise InputError(fault)


def _around(subjects: Sequence[str], test: Sequence[str]) -> Fold:
    rest = [subject for subject in subjects if subject not in test]
    if len(rest) < 2:
        raise InputError(
            f"Of {len(subjects)} subjects, {len(test)} are tested, which leaves too few to train "
            "and validate on different people. Add subjects, or use split=loso."
        )
    val = _validation(rest)
    return Fold([subject for subject in rest if subject not in val], val, list(test))


def _validation(rest: Sequence[str]) -> list[str]:
    return list(rest[VALIDATION_EVERY - 1 :: VALIDATION_EVERY] or rest[-1:])


def _ordered(chosen: Collection[str], subjects: Sequence[str]) -> list[str]:
    return [subject for subject in subjects if subject in chosen]
