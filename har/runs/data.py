"""The recordings that a run's settings name, and their folds. Nothing here imports torch."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from har import privacy
from har.config.settings import DatasetSettings, Settings, SplitSettings
from har.data import unlabelled
from har.data.copies import labelled_copies, without_copies
from har.data.recording import OTHER, Dataset, Recording
from har.data.selecting import AUTO, drop
from har.data.sessions import by_session
from har.data.spelling import spelling_key
from har.datasets.loading import READERS, load_dataset, sources_of
from har.datasets.pooling import pair
from har.errors import InputError, first_few
from har.evaluation import splits
from har.evaluation.splits import Fold
from har.runs.inheriting import inherited_unlabelled
from har.runs.lookup import find_bundle
from har.runs.workspace import Workspace

logger = logging.getLogger(__name__)

SHOWN_SUBJECTS = 20


def load_data(
    settings: Settings, in_memory: Dataset | None = None, decided: str | None = None
) -> Dataset:
    """Load a run's dataset, joined with any test dataset, and refuse leaks between subjects.

    `in_memory` is the dataset that `settings.dataset` names, if the caller has read it already.
    `decided` is the `auto_unlabelled` of earlier work on it, with which this must agree.
    What the command writes from here on is as private as the data.
    """
    is_by_session = settings.split.name == "sessions"
    dataset = in_memory or _load(settings.dataset, "dataset", needs_subjects=not is_by_session)
    dataset = without_copies(dataset) if settings.dataset.drop_copies else dataset
    is_auto = _is_auto(settings, dataset)
    if is_auto and len(dataset.classes) == 1:
        dataset, is_auto = _as_detector(settings, dataset, decided), False
    _refuse_one_class(dataset, settings.dataset)
    own = set(dataset.subjects if settings.dataset.name == "csv" else ())
    if settings.test_dataset is not None:
        trained, tested = dataset, _load(settings.test_dataset, "test_dataset")
        tested = without_copies(tested) if settings.test_dataset.drop_copies else tested
        dataset = pair(trained, tested)
        if own and settings.test_dataset.name == "csv":
            refuse_shared_subjects(_fitted_subjects(trained, settings.split), tested.subjects)
        own.update(dataset.official_test_subjects if settings.test_dataset.name == "csv" else ())
    if own and settings.split.name != "shuffled":  # which is tagged as leaky anyway
        refuse_copies(dataset, own)
    privacy.keep_private(_sources(settings), _targets(settings))
    dataset = by_session(dataset) if is_by_session else dataset
    if is_auto:
        dataset = unlabelled.with_class(dataset, _decide(settings, dataset, decided))
    return dataset


def _is_auto(settings: Settings, dataset: Dataset) -> bool:
    """Some people of a published dataset come as `dataset=csv` too, and keep its protocol."""
    is_published = settings.dataset.name == "csv" and dataset.name in READERS
    return settings.dataset.unlabelled == AUTO and not dataset.unlabelled and not is_published


def _as_detector(settings: Settings, dataset: Dataset, decided: str | None) -> Dataset:
    """One labelled class can only be told from the time around it, however alike they are."""
    if not unlabelled.unlabelled_share(unlabelled.without_slivers(dataset.recordings)):
        return dataset
    name = decided or (settings.init and inherited_unlabelled(settings.init)) or OTHER
    _tell(name, f"is all that '{dataset.classes[0]}' can be told from", overrule="=NAME renames it")
    return unlabelled.with_class(dataset, name)


def _decide(settings: Settings, dataset: Dataset, decided: str | None) -> str:
    """The class that `auto` makes of unlabelled time, or "". Test people have no say."""
    if decided is not None:
        if decided:
            _tell(decided, "is treated as in the stored run")
        return decided
    if settings.init and (name := inherited_unlabelled(settings.init)):
        _tell(name, "is treated as in the model of init")
        return name
    fold, inherited = make_folds(settings, dataset)[0], {*map(str, settings.split.test or ())}
    untested = dataset.only({*fold.train, *fold.val} - inherited).recordings
    spans = unlabelled.without_slivers(untested)
    if unlabelled.unlabelled_share(spans) < unlabelled.LEAST_SHARE:
        return ""
    name = OTHER if unlabelled.unlikeness(untested, spans).is_something_else else ""
    _tell(name, "is unlike the activities" if name else "looks like more of the activities")
    return name


def _tell(name: str, finding: str, overrule: str = "") -> None:
    outcome = f"is learnt as '{name}'" if name else "is not scored"
    overrule = overrule or ("=null ignores it" if name else f"={OTHER} makes it a class")
    logger.info(f"Unlabelled time {finding}, so it {outcome}. dataset.unlabelled{overrule}.")


def _refuse_one_class(dataset: Dataset, own: DatasetSettings) -> None:
    if len(dataset.classes) < 2:
        how = (
            "Add a column `label`, or a table of start, end and label, or name the files by "
            "activity."
            if own.path
            else "Give it a column `label`, a label table, or labels in har.from_arrays."
        )
        rest = " If all other time is rest, add dataset.unlabelled=rest." if dataset.classes else ""
        raise InputError(
            f"{own.path or 'The data'} has {len(dataset.classes)} different labels, and a model "
            f"needs two. {how}{rest}"
        )


def _sources(settings: Settings) -> Iterator[Path | None]:
    for own in filter(None, (settings.dataset, settings.test_dataset)):
        yield from sources_of(own.name, own.path, own.mapping)
    if settings.init:
        # The plan says what is wrong, unless a resumed run can do without.
        with suppress(InputError):
            yield find_bundle(settings.init)


def _targets(settings: Settings) -> Iterator[Path]:
    yield from Workspace.current().places
    if settings.run_dir:
        yield Path(settings.run_dir).expanduser()


def refuse_shared_subjects(trained: Collection[str], tested: Collection[str]) -> None:
    """Stop if two sets of the user's own data name the same people, in any spelling."""
    known = set(map(spelling_key, trained))
    if shared := [subject for subject in tested if spelling_key(subject) in known]:
        listed = first_few(shared, SHOWN_SUBJECTS)
        raise InputError(
            f"test_dataset has subjects that are also in the training data: {listed}. They would "
            "be scored as unseen people. Remove them from one of the two. If they are other "
            "people, rename them in the test folder's mapping.yaml: "
            '`files: {"FILE": {subject: NAME}}`.'
        )


def _fitted_subjects(dataset: Dataset, split: SplitSettings) -> list[str]:
    if split.name == "subjects" and split.train and split.val:
        return list(map(str, [*split.train, *split.val]))
    return dataset.subjects


def refuse_copies(dataset: Dataset, own_subjects: Collection[str]) -> None:
    """Stop if labelled signal of one of the user's own subjects also stands under another."""
    recordings = dataset.recordings
    copies = [
        copy
        for copy in labelled_copies(recordings)
        if any(recordings[index].subject in own_subjects for index in (copy.first, copy.second))
    ]
    if not copies:
        return
    copy, n_others = copies[0], len({(c.first, c.second) for c in copies}) - 1
    first = _place(recordings[copy.first], copy.first_start, copy.n_samples)
    second = _place(recordings[copy.second], copy.second_start, copy.n_samples)
    others = f" Other pairs of recordings that share signal: {n_others}." if n_others else ""
    raise InputError(
        f"{first} and {second} hold the same labelled signal, so a model could be tested on what "
        "it was trained on. Remove the copy, or give both one subject if they are one person."
        f"{others} `python -m har.audit FOLDER` lists a folder's copies with their files."
    )


def _place(recording: Recording, start: int, n_samples: int) -> str:
    start_s, end_s = start / recording.rate_hz, (start + n_samples) / recording.rate_hz
    return (
        f"{recording.name} (subject {recording.subject}, about {start_s:.0f} to {end_s:.0f} s "
        "after its first sample)"
    )


def _load(own: DatasetSettings, key: str, *, needs_subjects: bool = True) -> Dataset:
    keys = own.model_dump(exclude={"without", "drop_copies"})
    return drop(load_dataset(**keys, key=key, needs_subjects=needs_subjects), own.without)


def make_folds(settings: Settings, dataset: Dataset) -> list[Fold]:
    split, subjects = settings.split, dataset.subjects
    if split.name == "holdout":
        (fold,) = splits.holdout(subjects, dataset.official_test_subjects)
        if split.every_class and not dataset.official_test_subjects:
            # `auto` decided on the fold's untested people, so its class must not move anyone.
            made = {
                at for at, name in enumerate(dataset.classes) if name == dataset.auto_unlabelled
            }
            classes = {subject: own - made for subject, own in dataset.labels_by_subject.items()}
            fold = splits.with_every_class(fold, classes)
        return [fold]
    if split.name == "kfold":
        return splits.kfold(subjects, split.folds)
    if split.name == "loso":
        return splits.loso(subjects)
    if split.name == "sessions":
        return splits.by_session(subjects)
    if split.name == "shuffled":
        return [Fold(subjects, subjects, subjects)]
    if settings.test_dataset is None:
        return _listed(split, subjects)
    foreign = [subject for subject in subjects if subject in dataset.official_test_subjects]
    own = [subject for subject in subjects if subject not in foreign]
    if foreign and split.val_folds > 1:
        raise InputError("split.val_folds tests nobody. Leave it out, or leave test_dataset out.")
    folds = _listed(split.model_copy(update={"test": split.test or []}), own)
    return [replace(fold, test=foreign) for fold in folds]


def _listed(split: SplitSettings, subjects: Sequence[str]) -> list[Fold]:
    train, val, test = (
        None if listed is None else list(map(str, listed))
        for listed in (split.train, split.val, split.test)
    )
    if test is None:
        raise InputError(
            "split=subjects needs split.test, such as split.test=[1,2]. "
            "With split.test=[], only validation subjects are scored."
        )
    (fold,) = splits.listed(subjects, train=train, val=val, test=test)
    if split.val_folds == 1:
        return [fold]
    people = [subject for subject in subjects if subject in {*fold.train, *fold.val}]
    if test or split.val_folds > len(people):
        raise InputError(
            f"split.val_folds={split.val_folds} needs that many people and tests nobody. "
            "Lower it, and set split.test=[]."
        )
    return splits.cross_validation(people, split.val_folds)
