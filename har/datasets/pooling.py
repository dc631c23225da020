"""Another dataset's recordings, to train on as well or to test on, in what both have."""

from collections.abc import Sequence
from dataclasses import replace

from har.data.recording import UNLABELLED, Channel, Dataset, Recording
from har.data.selecting import choose_classes, counterparts, labels_among
from har.data.unlabelled import labelled_alike
from har.datasets.loading import load_dataset, reader_of
from har.errors import InputError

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
        new_label = labels_among(lender.classes, classes)
        if new_label.max() == UNLABELLED:
            raise InputError(
                f"also_train_on: {lender.name} has none of the classes {', '.join(classes)}, only "
                f"{', '.join(lender.classes)}. Give yours its names, as in "
                "'dataset.classes={its_name:[your_name],...}', or leave it out."
            )
        columns = list(map(lender.channels.index, own))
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


def pair(source: Dataset, target: Dataset) -> Dataset:
    """Join two datasets. The target's people, named `target/subject`, are the official test set.

    Each recording keeps its own rate, at which its timeline is scored.
    """
    is_other_folder = source.name == "csv" and source.fingerprint() != target.fingerprint()
    if source.name == target.name and not is_other_folder:
        raise InputError(
            f"test_dataset={target.name} holds the people that would be trained on. "
            "Choose another dataset, or leave test_dataset out."
        )
    target = labelled_alike(target, source.unlabelled, is_auto=source.unlabelled_is_auto)
    classes = [name for name in source.classes if name in target.classes]
    if len(classes) < 2:
        raise InputError(
            f"{source.name} and {target.name} share fewer than two classes. Give classes the same "
            "names, as in 'test_dataset.classes={new_name:[old_name],...}'."
        )
    matched = _match_channels(source, target)
    channels, recordings = tuple(matched), []
    sides = (source, list(matched), ""), (target, list(matched.values()), f"{target.name}/")
    for dataset, own_channels, prefix in sides:
        columns = [dataset.channels.index(channel) for channel in own_channels]
        recordings += [
            replace(r, subject=prefix + r.subject, channels=channels, signal=r.signal[:, columns])
            for r in choose_classes(dataset, classes, {}).recordings
        ]
    tested = tuple(f"{target.name}/{subject}" for subject in target.subjects)
    simulated = source.simulated or target.simulated
    unlabelled = source.unlabelled if source.unlabelled in classes else ""
    return Dataset(
        source.name,
        tuple(classes),
        tuple(recordings),
        tested,
        simulated,
        source.mapping,
        unlabelled,
        source.unlabelled_is_auto,
    )


def _match_channels(source: Dataset, target: Dataset) -> dict[Channel, Channel]:
    matched = counterparts(source.channels, target.channels)
    if all(channel.sensor == "attitude" for channel in matched):
        ours, theirs = (
            f"{d.name} ({', '.join(sorted({channel.placement for channel in d.channels}))})"
            for d in (source, target)
        )
        raise InputError(
            f"{ours} and {theirs} share no sensor at the same placement. Choose one of "
            "each, with dataset.placements=[NAME] and test_dataset.placements=[NAME]."
        )
    return matched
