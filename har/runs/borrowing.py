"""What a run takes from elsewhere: other datasets' recordings, and a stored model's weights."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import lru_cache

from har.config.settings import Settings
from har.data.copies import labelled_copies
from har.data.recording import Channel, Dataset, Recording
from har.data.sessions import session_of
from har.datasets.pooling import borrow
from har.errors import InputError
from har.inference.bundle import load_bundle
from har.inference.card import OWN_DATA
from har.inference.model import Model, Single
from har.inference.recognising import recognise_dataset
from har.models.classifier import Blueprint
from har.models.heads import Head
from har.models.heads.stack import Stack
from har.runs.lookup import find_bundle


def borrowed(
    settings: Settings, dataset: Dataset, blueprint: Blueprint
) -> list[Sequence[Recording]]:
    """The recordings of each dataset in `also_train_on`. Refuses one with the run's own people."""
    own = {settings.dataset.name, settings.test_dataset and settings.test_dataset.name}
    lent: list[Sequence[Recording]] = []
    for name in dict.fromkeys(settings.also_train_on):
        if name in own:
            raise InputError(
                f"also_train_on: {name} holds people who validate or are tested. Leave it out."
            )
        if name in (*OWN_DATA, "demo"):
            raise InputError(
                "also_train_on takes the names of published datasets. Put more of your own "
                "recordings into the folder of dataset.path."
            )
        lent.append(_lent(name, blueprint.classes, blueprint.frontend.channels))
        if own & OWN_DATA:
            _refuse_copies(dataset, name, blueprint.frontend.channels)
    return lent


@lru_cache(8)  # a search plans many trials
def _lent(name: str, classes: tuple[str, ...], channels: tuple[Channel, ...]) -> list[Recording]:
    return borrow(name, classes, channels)


@lru_cache(8)
def _refuse_copies(dataset: Dataset, name: str, channels: tuple[Channel, ...]) -> None:
    """The user's files may be an export of that very dataset."""
    ours = [replace(r, subject="ours") for r in dataset.recordings]
    theirs = [replace(r, subject="theirs") for r in _lent(name, dataset.classes, channels)]
    for copy in labelled_copies([*ours, *theirs]):
        recording = dataset.recordings[copy.first]
        raise InputError(
            f"also_train_on: {name} holds the signal of {recording.name} (subject "
            f"{recording.subject}), so a model could be tested on what it learnt. Leave it out."
        )


def starting_model(run: str, blueprint: Blueprint) -> Single:
    """Load the model of `init`. Refuse it if it cannot be fine-tuned."""
    start = load_bundle(find_bundle(run), blueprint.network)
    if (
        not isinstance(start, Single)
        or isinstance(start.classifier.network, Head | Stack)
        or start.classifier.autoencoder
    ):
        raise InputError(
            f"init={run}: only a single network without an autoencoder can be trained further, "
            f"and this is a {start.architecture}. Use python -m har.adapt."
        )
    theirs, ours = _network_facts(start.classifier.blueprint), _network_facts(blueprint)
    if differ := [f"{k} is {theirs[k]}, not {v}" for k, v in ours.items() if theirs.get(k, v) != v]:
        raise InputError(
            f"init={run} is another network: its {'; '.join(differ[:3])}. Leave out the settings "
            "that change it, or choose its channels with dataset.sensors and dataset.placements."
        )
    return start


def refuse_known(run: str | None, start: Model, tested: Dataset) -> None:
    known = recognise_dataset(start, tested)
    if start.seen and all(map(session_of, tested.subjects)):  # whose people are meant to be known
        known = replace(known, people=[])
    if known.learnt:
        raise InputError(
            f"init={run} was trained or validated on {known.learnt}, which this run would score as "
            "unseen. Test others with split=subjects"
            + ("." if known.trained_on else ", or rename them if they are other people.")
        )


def _network_facts(blueprint: Blueprint) -> dict[str, object]:
    """The settings that must match for two networks to share weights.

    A lone device's placement is left out, so it may have any name.
    """
    is_lone = len({channel.placement for channel in blueprint.frontend.channels}) == 1
    channels = (f"{c.sensor}_{c.axis}" if is_lone else str(c) for c in blueprint.frontend.channels)
    return {
        "model.architecture": blueprint.architecture,
        "input": " ".join(channels),
        "preprocess.rate_hz": blueprint.frontend.rate_hz,
        "framing.length_s": blueprint.frontend.framing.length / blueprint.frontend.rate_hz,
        "autoencoder": blueprint.autoencoder,
        **{
            f"preprocess.{key}": value
            for key, value in asdict(blueprint.frontend.preprocessing).items()
        },
        **{f"model.{key}": value for key, value in blueprint.settings.items() if key != "dropout"},
    }
