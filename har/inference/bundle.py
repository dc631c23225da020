"""A model on disk, as JSON and safetensors. Opening one runs no code from it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch

from har import __version__, files
from har.data.recording import UNITS, Channel
from har.errors import InputError
from har.inference import prints
from har.inference.bundle_fields import check_description, check_weights
from har.inference.card import Card, marks_of, nameless_devices
from har.inference.mix import ADAPTED, Adapted, Ensemble
from har.inference.model import Model, Single
from har.inference.novelty import read_memory
from har.models import Network
from har.models.classifier import Blueprint, Classifier
from har.signals.alignment import Alignment
from har.signals.framing import Framing
from har.signals.frontend import Frontend
from har.signals.preprocess import Preprocessing

# 2 adds fields to `card`, `members`, and the files of decisions and of the memory.
# 3 has marks in place of the names of people, the file of prints, and `alignment`.
FORMAT = 3
DESCRIPTION = "bundle.json"
WEIGHTS = "weights.safetensors"
DECISIONS = "decisions.yaml"  # only of a model that was trained on a user's files
MEMORY = "memory.safetensors"
PRINTS = "prints.safetensors"


def save_bundle(model: Model, folder: Path) -> None:
    description = {"format": FORMAT, "har_version": __version__, **_describe(model)}
    weights = {
        name: value.cpu().contiguous()
        for prefix, part in _parts(model)
        for name, value in part.state_dict(prefix=prefix).items()
    }
    with files.replacing(folder) as scratch:
        files.write_json(scratch / DESCRIPTION, description)
        (scratch / WEIGHTS).write_bytes(safetensors.torch.save(weights))
        if model.decisions:
            marks = chain(model.card.adapted_to, *model.card.people("").values())
            files.write_text(scratch / DECISIONS, nameless_devices(model.decisions, [*marks]))
        if model.memory:
            (scratch / MEMORY).write_bytes(model.memory.as_bytes())
        if model.seen:
            (scratch / PRINTS).write_bytes(prints.as_bytes(model.seen))


def _parts(model: Model, prefix: str = "") -> Iterator[tuple[str, Classifier]]:
    """Each classifier in a model, with what the names of its weights start with."""
    if isinstance(model, Single):
        yield prefix, model.classifier
    for index, member in enumerate(model.members):
        yield from _parts(member, f"{prefix}network.members.{index}.")


def save_new_bundle(model: Model, folder: Path) -> None:
    """Save a bundle to a folder that the user names, and refuse one that is not empty."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty, so it is kept. Give a new folder.")
    save_bundle(model, folder.resolve())


def load_bundle(folder: Path, network: Network | None = None) -> Model:
    """Load a bundle's model. Give `network` if a script trained it with a class of its own.

    Stored MLflow models import this from here.
    """
    try:
        stored = _read_description(folder)
        model = _build(folder, stored, network)
        weights = safetensors.torch.load((folder / WEIGHTS).read_bytes())
        check_weights(folder / WEIGHTS, weights)
        for prefix, part in _parts(model):
            own = {n.removeprefix(prefix): v for n, v in weights.items() if n.startswith(prefix)}
            part.eval().load_state_dict(own)
    except (FileNotFoundError, KeyError, TypeError, RuntimeError, safetensors.SafetensorError) as e:
        raise InputError(
            f"{folder} is not a whole model bundle: {DESCRIPTION} or {WEIGHTS} is missing or "
            "damaged. Restore it, or train again."
        ) from e
    if (folder / DECISIONS).is_file():
        model.decisions = (folder / DECISIONS).read_text(encoding="utf-8", errors="replace")
    if (folder / MEMORY).is_file():
        model.memory = read_memory(folder / MEMORY, model.window_reader, len(model.classes))
        model.seen = prints.of_format_2(folder / MEMORY)
    if (folder / PRINTS).is_file():
        model.seen = prints.read_prints(folder / PRINTS)
    return model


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


def _describe(model: Model) -> dict[str, Any]:
    described = {
        "architecture": model.architecture,
        "settings": dict(model.settings),
        "channels": [c._asdict() | {"unit": UNITS[c.sensor]} for c in model.channels],
        "rate_hz": model.rate_hz,
        "classes": model.classes,
        "framing": asdict(model.framing),
        "card": asdict(model.card),
    }
    if model.alignment:
        described["alignment"] = {key: own.tolist() for key, own in model.alignment.usual.items()}
    if not isinstance(model, Single):
        return described | {"members": list(map(_describe, model.members))}
    autoencoder = model.classifier.blueprint.autoencoder
    steps = asdict(model.frontend.preprocessing)
    return described | {"preprocessing": steps, "autoencoder": autoencoder and dict(autoencoder)}


def _build(folder: Path, stored: Mapping[str, Any], network: Network | None) -> Model:
    """Build the model that a bundle describes, without its weights."""
    members = [_build(folder, member, network) for member in stored.get("members", ())]
    model: Model
    if not members:
        try:
            model = Single(Classifier(_blueprint(stored, network)))
        except InputError as error:  # the network refuses its settings, or is not installed
            error.args = (f"{folder / DESCRIPTION}: {error}",)  # its notes stay
            raise
    elif stored["architecture"] == ADAPTED:
        model = Adapted(members[0], members[1], **stored["settings"])
    else:
        model = Ensemble(members, stored["settings"]["weights"], stored["rate_hz"])
    model.card = Card(**stored["card"])
    if usual := stored.get("alignment"):
        model.alignment = Alignment({key: np.array(own, float) for key, own in usual.items()})
    return model


def _blueprint(stored: Mapping[str, Any], network: Network | None) -> Blueprint:
    channels = tuple(Channel(c["placement"], c["sensor"], c["axis"]) for c in stored["channels"])
    steps = Preprocessing(**stored["preprocessing"])
    return Blueprint(
        architecture=stored["architecture"],
        settings=stored["settings"],
        frontend=Frontend(channels, stored["rate_hz"], Framing(**stored["framing"]), steps),
        classes=tuple(stored["classes"]),
        autoencoder=stored["autoencoder"],
        network=network,
    )
