"""`also_train_on`: another dataset's recordings, in the classes and channels of the user's."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import names
from har.datasets.loading import load_dataset, reader_of
from har.errors import InputError
from har.recording import UNLABELLED, Channel, Dataset, Recording

# Devices in one region move alike enough to stand in for each other. A word of a name decides.
REGIONS = {
    "arm": {"wrist", "watch", "hand", "arm", "forearm", "upperarm"},
    "trunk or thigh": {"waist", "hip", "belt", "pocket", "phone", "thigh", "leg"}
    | {"torso", "trunk", "chest", "back"},
    "lower leg": {"ankle", "shin", "foot"},
    "head": {"head", "ear"},
}


def borrow(name: str, classes: Sequence[str], channels: Sequence[Channel]) -> list[Recording]:
    """The recordings of dataset `name`, from each of its devices that fits `channels`.

    Classes that are not shared become unlabelled.
    """
    borrowed = []
    for device, own in _devices(name, channels).items():
        placements = list(dict.fromkeys(channel.placement for channel in own))
        lender = load_dataset(name, placements=placements, key="also_train_on")
        new_label, columns = _matched(lender, classes), list(map(lender.channels.index, own))
        borrowed += [
            Recording(
                f"{name}/{r.subject}/{device}",
                r.name,
                r.rate_hz,
                tuple(channels),
                r.signal[:, columns],
                labels,
            )
            for r in lender.recordings
            if (labels := new_label[r.labels]).max() != UNLABELLED
        ]
    return borrowed


def _matched(lender: Dataset, classes: Sequence[str]) -> NDArray[np.int16]:
    """The index in `classes` of each of the lending dataset's classes, or UNLABELLED."""
    index = {names.key(name): at for at, name in enumerate(classes)}
    # The extra last entry is where UNLABELLED (-1) looks itself up.
    new = np.array([*(index.get(names.key(c), UNLABELLED) for c in lender.classes), UNLABELLED])
    if new.max() == UNLABELLED:
        raise InputError(
            f"also_train_on: {lender.name} has none of the classes {', '.join(classes)}, only "
            f"{', '.join(lender.classes)}. Give yours its names, as in "
            "'dataset.classes={its_name:[your_name],...}', or leave it out."
        )
    return new.astype(np.int16)


def _devices(name: str, wanted: Sequence[Channel]) -> dict[str, list[Channel]]:
    """The lender's channels in place of the wanted ones, once for each of its devices that fits."""
    available = reader_of(name, "also_train_on").channels
    ours, theirs = (list(dict.fromkeys(c.placement for c in side)) for side in (wanted, available))
    if len(ours) > 1:
        options = {"every device": list(wanted)}
    else:
        near = [place for place in theirs if _region(ours[0]) in (None, _region(place))]
        options = {place: [c._replace(placement=place) for c in wanted] for place in near}
    whole = {place: own for place, own in options.items() if set(own) <= set(available)}
    if not whole:
        needs, has = (
            ", ".join(dict.fromkeys(f"{c.placement} {c.sensor}" for c in side))
            for side in (wanted, available)
        )
        raise InputError(
            f"also_train_on: {name} has no device like yours ({needs}), only {has}. Choose "
            "what both have with dataset.sensors=[...] or dataset.placements=[...], or leave it "
            "out."
        )
    return whole


def _region(placement: str) -> str | None:
    words = set(placement.casefold().split("_"))
    return next((region for region, known in REGIONS.items() if words & known), None)


def at_most(recordings: Sequence[Recording], seconds: float) -> list[Recording]:
    """A fixed random choice of recordings, with about `seconds` of labelled time."""
    order = np.random.default_rng(0).permutation(len(recordings))
    before = np.cumsum([0, *(labelled_s([recordings[index]]) for index in order[:-1])])
    return [recordings[index] for index in sorted(order[before < seconds])]


def labelled_s(recordings: Sequence[Recording]) -> float:
    return sum(np.count_nonzero(r.labels != UNLABELLED) / r.rate_hz for r in recordings)
