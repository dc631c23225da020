"""`init=RUN`: the settings that build the stored model's network again."""

import json
from collections.abc import Sequence
from typing import Any

import yaml

from har.config import locations
from har.config.overrides import key_of, take_text
from har.errors import InputError
from har.files import read_json
from har.tracking.lookup import BUNDLE_DESCRIPTION, find_bundle

ANY_FORMAT = 2**31  # the plan opens the bundle, and refuses one that is too new


def with_initial_network(arguments: Sequence[str]) -> list[str]:
    """Expand `init=RUN` into the overrides that build that run's network, and its bundle's path.

    The typed arguments come last, so they win.
    """
    run = take_text(arguments)[0].get("init")
    if run is None:
        return list(arguments)
    bundle = find_bundle(run).resolve()
    typed = [*(a for a in arguments if key_of(a) != "init"), f"init={bundle}"]
    stored = read_json(bundle / BUNDLE_DESCRIPTION, ANY_FORMAT)
    try:
        model = _model_option(stored["architecture"], stored["settings"])
        rate_hz, framing = stored["rate_hz"], stored["framing"]
        sections = {
            "model": stored["settings"],
            "preprocess": stored["preprocessing"] | {"rate_hz": rate_hz},
            "framing": {"length_s": framing["length"] / rate_hz, "hop_s": framing["hop"] / rate_hz},
        }
    except (KeyError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"init={run}: {bundle} is damaged. Restore it.") from error
    chosen = {key_of(argument): argument.partition("=")[2] for argument in typed}
    if model is None or chosen.get("model", model) != model or "paper" in chosen:
        return typed  # the plan says what does not fit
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


def _model_option(architecture: str, settings: dict[str, Any]) -> str | None:
    """The `model=` option of this architecture that matches most of `settings`, if there is one."""
    likeness = {}
    for path in sorted((locations.CONF / "model").glob("*.yaml")):
        own = yaml.safe_load(path.read_bytes())["model"]
        if own.get("architecture") == architecture:
            likeness[path.stem] = sum(own.get(key) == value for key, value in settings.items())
    return max(likeness, key=likeness.__getitem__, default=None)
