"""The settings that `init=RUN` inherits: that run's network, framing, `decode` and split."""

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from har.config import locations
from har.config.compose import load_config
from har.config.overrides import as_text, key_of, take_text
from har.errors import InputError
from har.files import read_json
from har.runs.lookup import BUNDLE_DESCRIPTION, find_bundle
from har.runs.record import CONFIG, Record

if TYPE_CHECKING:
    from har.inference.bundle_fields import BundleFields

ANY_FORMAT = 2**31  # the plan opens the bundle, and refuses one that is too new
PEOPLE = ("train", "val", "test")


def with_initial_network(arguments: Sequence[str]) -> list[str]:
    """Expand `init=RUN` into that run's network, `decode` and split, and its bundle's path.

    The typed arguments come last, so they win.
    """
    texts = take_text(arguments)[0]
    if (run := texts.get("init")) is None:
        return list(arguments)
    bundle = find_bundle(run).resolve()
    typed = [*(a for a in arguments if key_of(a) != "init"), f"init={bundle}"]
    stored = _description(bundle)
    model = _model_option(stored.architecture, stored.settings)
    chosen = {key_of(argument): argument.partition("=")[2] for argument in typed}
    is_other_model = model is None or chosen.get("model", model) != model or "paper" in chosen
    if is_other_model or stored.preprocessing is None:  # a mix has only its members'
        return typed  # the plan says what does not fit
    if not (run_dir := texts.get("run_dir")) or not Path(run_dir, CONFIG).expanduser().exists():
        is_decoded = bool(stored.card.bout_costs_s or stored.card.least_s)
        typed = [*_protocol(bundle, is_decoded, chosen), *typed]  # a resumed run has its own
    rate_hz, framing = stored.rate_hz, stored.framing
    align = {"align": True} if stored.alignment else {}
    sections = {
        "model": stored.settings,
        "preprocess": stored.preprocessing.model_dump() | {"rate_hz": rate_hz} | align,
        "framing": {"length_s": framing.length / rate_hz, "hop_s": framing.hop / rate_hz},
    }
    return [
        f"model={model}",
        *(
            f"{group}.{key}={json.dumps(value)}"
            for group, values in sections.items()
            if group == "model" or group not in chosen
            for key, value in values.items()
        ),
        *typed,
    ]


def inherited_unlabelled(run: str) -> str:
    """The class that the model of `init` has for unlabelled time, or ""."""
    return _description(find_bundle(run)).card.unlabelled


def _description(bundle: Path) -> "BundleFields":
    from har.inference.bundle_fields import check_description  # SciPy takes a while to load

    path = bundle / BUNDLE_DESCRIPTION
    try:
        return check_description(path, read_json(path, ANY_FORMAT))
    except InputError:
        from har.inference.bundle import load_bundle

        load_bundle(bundle)  # which tells a newer format from damage
        raise


def _protocol(bundle: Path, is_decoded: bool, chosen: Collection[str]) -> list[str]:
    """The `decode` and split of the bundle's run. A bundle on its own tells only the first."""
    folder = bundle.parent
    place = re.fullmatch(r"repeat\d+_fold(\d+)", folder.name)
    record = Record(folder.parent.parent if place else folder)
    config = load_config(record.folder / CONFIG) if (record.folder / CONFIG).is_file() else {}
    inherited = [f"decode={as_text(bool(config.get('decode', is_decoded)))}"]
    if "split" not in config or not record.exists() or {"split", "test_dataset"} & {*chosen}:
        return inherited
    split = {k: v for k, v in config["split"].items() if k not in (*PEOPLE, "val_folds")}
    name = split.pop("name")
    if {f"split.{part}" for part in PEOPLE} & {*chosen}:
        return [*inherited, "split=subjects"]
    if name in ("subjects", "kfold", "loso") and "split.folds" not in chosen:
        # For `plan` to use where the data has these people: the model may know all the others.
        fold = record.result.folds[int(place[1]) if place else 0]
        split |= {"train": config["split"].get("train"), "val": fold.val, "test": fold.test}
    return [
        *inherited,
        f"split={'holdout' if name == 'subjects' else name}",
        *(
            f"++split.{key}={as_text(value)}"
            for key, value in split.items()
            if value is not None and f"split.{key}" not in chosen
        ),
    ]


def _model_option(architecture: str, settings: dict[str, Any]) -> str | None:
    """The `model=` option of this architecture that matches most of `settings`, if there is one."""
    likeness = {}
    for path in sorted((locations.CONF / "model").glob("*.yaml")):
        own = yaml.safe_load(path.read_bytes())["model"]
        if own.get("architecture") == architecture:
            likeness[path.stem] = sum(own.get(key) == value for key, value in settings.items())
    return max(likeness, key=likeness.__getitem__, default=None)
