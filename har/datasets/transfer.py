"""Training on one dataset and testing on another, over what the two have in common."""

from dataclasses import replace

from har.datasets.channels import counterparts
from har.datasets.classes import choose_classes, label_the_rest
from har.errors import InputError
from har.recording import Channel, Dataset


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
    target = label_the_rest(target, source.unlabelled)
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
