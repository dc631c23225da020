"""Choosing and merging classes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import yaml

from har.errors import InputError, unknown_name
from har.recording import UNLABELLED, Dataset

logger = logging.getLogger(__name__)

Grouping = Mapping[str, Sequence[str]]
ClassChoice = int | Sequence[str] | Grouping | None


def choose_classes(
    dataset: Dataset, choice: ClassChoice, groupings: Mapping[int, Grouping], key: str = "dataset"
) -> Dataset:
    """Relabel by a count, a list of names or new name -> old names. The rest is unlabelled."""
    if choice is None or choice == len(dataset.classes):
        return dataset
    if isinstance(choice, int):
        if choice not in groupings:
            counts = ", ".join(map(str, [len(dataset.classes), *groupings]))
            raise InputError(
                f"{key}.classes={choice}: {dataset.name} has no such grouping. "
                f"Choose from: {counts}, or list class names."
            )
        choice = groupings[choice]
    grouping = choice if isinstance(choice, Mapping) else {name: [name] for name in choice}
    if len(grouping) < 2 or not all(grouping.values()):
        raise InputError(f"{key}.classes needs at least two classes, none of them empty.")

    # The extra last entry is where UNLABELLED (-1) looks itself up.
    new_label = np.full(len(dataset.classes) + 1, UNLABELLED, np.int16)
    for index, old_names in enumerate(grouping.values()):
        for name in old_names:
            if name not in dataset.classes:
                raise unknown_name(f"class in {key}.classes", name, dataset.classes)
            if new_label[dataset.classes.index(name)] != UNLABELLED:
                raise InputError(f"{key}.classes uses '{name}' twice. Give it to one class.")
            new_label[dataset.classes.index(name)] = index
    recordings = tuple(replace(r, labels=new_label[r.labels]) for r in dataset.recordings)
    kept = dataset.unlabelled if dataset.unlabelled in grouping else ""
    return replace(dataset, classes=tuple(grouping), recordings=recordings, unlabelled=kept)


def label_the_rest(dataset: Dataset, name: str | None) -> Dataset:
    """Make unlabelled time the class `name`, which may be one that the data has already.

    Somebody with no label at all has no diary, rather than no activity, and stays unlabelled.
    """
    name = name or _renamed_from_nothing(dataset)
    if not name or name.casefold() == dataset.unlabelled.casefold():
        return dataset
    spellings = [own.casefold() for own in dataset.classes]
    is_new = name.casefold() not in spellings
    index = len(spellings) if is_new else spellings.index(name.casefold())
    labelled = {
        r.subject for r in dataset.recordings if r.labels.max(initial=UNLABELLED) != UNLABELLED
    }
    if others := [subject for subject in dataset.subjects if subject not in labelled]:
        logger.warning(
            f"These subjects have no label at all, so their time is not taken for '{name}': "
            f"{', '.join(others)}."
        )
    if not any((r.labels == UNLABELLED).any() for r in dataset.only(labelled).recordings):
        logger.info(f"All of this signal has a label, so none is taken for '{name}'.")
        return dataset
    new_label = np.array([*range(len(spellings)), index], np.int16)  # UNLABELLED finds the last
    recordings = tuple(
        replace(r, labels=new_label[r.labels]) if r.subject in labelled else r
        for r in dataset.recordings
    )
    classes = (*dataset.classes, name) if is_new else dataset.classes
    return replace(dataset, classes=classes, recordings=recordings, unlabelled=classes[index])


def _renamed_from_nothing(dataset: Dataset) -> str | None:
    """The class that a mapping file's `rename: {"": NAME}` gives to unlabelled time, if any."""
    rename = (yaml.safe_load(dataset.mapping) or {}).get("rename") or {}
    return str(rename.get("") or "").strip().lower() or None
