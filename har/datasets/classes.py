"""Choosing and merging classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from har.errors import InputError, unknown_name
from har.recording import UNLABELLED, Dataset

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
    return replace(dataset, classes=tuple(grouping), recordings=recordings)
