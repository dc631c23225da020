"""A classifier on disk, as JSON and safetensors. Opening one runs no code from it."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch

from har import __version__, files
from har.data.recording import UNITS, Channel
from har.errors import InputError
from har.inference import prints
from har.inference.bundle_fields import check_description, check_weights
from har.inference.card import Card, marks_of, nameless_devices
from har.inference.mix import ADAPTED, Blend, make_adapted, make_ensemble
from har.inference.model import Blueprint, Classifier
from har.inference.novelty import read_memory
from har.models import Network
from har.signals.framing import Framing
from har.signals.preprocess import Preprocessing

# 2 adds fields to `card`, `members`, and the files of decisions and of the memory.
# 3 has marks in place of the names of people, and the file of prints.
FORMAT = 3
DESCRIPTION = "bundle.json"
WEIGHTS = "weights.safetensors"
DECISIONS = "decisions.yaml"  # only of a model that was trained on a user's files
MEMORY = "memory.safetensors"
PRINTS = "prints.safetensors"


def save_bundle(classifier: Classifier, folder: Path) -> None:
    description = {"format": FORMAT, "har_version": __version__, **_describe(classifier)}
    weights = {name: value.cpu().contiguous() for name, value in classifier.state_dict().items()}
    with files.replacing(folder) as scratch:
        files.write_json(scratch / DESCRIPTION, description)
        (scratch / WEIGHTS).write_bytes(safetensors.torch.save(weights))
        if classifier.decisions:
            card = classifier.card
            marks = chain(card.adapted_to, *card.people("").values())
            files.write_text(scratch / DECISIONS, nameless_devices(classifier.decisions, [*marks]))
        if classifier.memory:
            (scratch / MEMORY).write_bytes(classifier.memory.as_bytes())
        if classifier.seen:
            (scratch / PRINTS).write_bytes(prints.as_bytes(classifier.seen))


def save_new_bundle(classifier: Classifier, folder: Path) -> None:
    """Save a bundle to a folder that the user names, and refuse one that is not empty."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty, so it is kept. Give a new folder.")
    save_bundle(classifier, folder.resolve())


def read_card(folder: Path) -> Card:
    return Card(**_read_description(folder)["card"])


def load_bundle(folder: Path, network: Network | None = None) -> Classifier:
    """Load a bundle's classifier. Give `network` if a script trained it with a class of its own."""
    try:
        stored = _read_description(folder)
        classifier = _build(folder, stored, network)
        weights = safetensors.torch.load((folder / WEIGHTS).read_bytes())
        check_weights(folder / WEIGHTS, weights)
        classifier.load_state_dict(weights)
    except (FileNotFoundError, KeyError, TypeError, RuntimeError, safetensors.SafetensorError) as e:
        raise InputError(
            f"{folder} is not a whole model bundle: {DESCRIPTION} or {WEIGHTS} is missing or "
            "damaged. Restore it, or train again."
        ) from e
    if (folder / DECISIONS).is_file():
        classifier.decisions = (folder / DECISIONS).read_text(encoding="utf-8", errors="replace")
    if (folder / MEMORY).is_file():
        classifier.memory = read_memory(
            folder / MEMORY, classifier.window_reader, len(classifier.blueprint.classes)
        )
        classifier.seen = prints.of_format_2(folder / MEMORY)
    if (folder / PRINTS).is_file():
        classifier.seen = prints.read_prints(folder / PRINTS)
    return classifier.eval()


def _read_description(folder: Path) -> dict[str, Any]:
    stored = files.read_json(folder / DESCRIPTION, FORMAT)
    check_description(folder / DESCRIPTION, stored)
    if stored["format"] < 3:
        _mark_people(stored)
    return stored


def _mark_people(stored: Mapping[str, Any]) -> None:
    card = stored["card"]
    for key in ("subjects", "adapted_to"):
        card[key] = marks_of(card.get(key, ()), card["profile"])
    others = card.get("other_subjects", {}).items()
    card["other_subjects"] = {source: marks_of(own, card["profile"]) for source, own in others}
    for member in stored.get("members", ()):
        _mark_people(member)


def _describe(classifier: Classifier) -> dict[str, Any]:
    blueprint = classifier.blueprint
    return {
        "architecture": blueprint.architecture,
        "settings": dict(blueprint.settings),
        "channels": [c._asdict() | {"unit": UNITS[c.sensor]} for c in blueprint.channels],
        "rate_hz": blueprint.rate_hz,
        "classes": blueprint.classes,
        "framing": asdict(blueprint.framing),
        "preprocessing": asdict(blueprint.preprocessing),
        "autoencoder": blueprint.autoencoder and dict(blueprint.autoencoder),
        "card": asdict(classifier.card),
    } | ({"members": list(map(_describe, classifier.members))} if classifier.members else {})


def _build(folder: Path, stored: Mapping[str, Any], network: Network | None) -> Classifier:
    """Build the classifier that a bundle describes, without its weights."""
    if stored.get("members"):
        members = [_build(folder, member, network) for member in stored["members"]]
        if stored["architecture"] == ADAPTED:
            classifier = make_adapted(members[0], members[1], Blend(**stored["settings"]))
        else:
            classifier = make_ensemble(members, stored["settings"]["weights"], stored["rate_hz"])
    else:
        try:
            classifier = Classifier(_blueprint(stored, network))
        except InputError as error:  # the network refuses its settings, or is not installed
            error.args = (f"{folder / DESCRIPTION}: {error}",)  # its notes stay
            raise
    classifier.card = Card(**stored["card"])
    return classifier


def _blueprint(stored: Mapping[str, Any], network: Network | None) -> Blueprint:
    return Blueprint(
        architecture=stored["architecture"],
        settings=stored["settings"],
        channels=tuple(Channel(c["placement"], c["sensor"], c["axis"]) for c in stored["channels"]),
        rate_hz=stored["rate_hz"],
        classes=tuple(stored["classes"]),
        framing=Framing(**stored["framing"]),
        preprocessing=Preprocessing(**stored["preprocessing"]),
        autoencoder=stored["autoencoder"],
        network=network,
    )
