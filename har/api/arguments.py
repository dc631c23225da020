"""A Python call as the command line that means the same, which is what a run stores and shows."""

from collections.abc import Mapping, Sequence
from typing import Any

from har.config.overrides import TEXT_KEYS, key_of
from har.config.settings import DatasetSettings
from har.errors import InputError
from har.models import FROM_SCRIPT, Network
from har.search.space import as_text


def as_arguments(
    source: DatasetSettings, overrides: Sequence[str], model: Network | str | None
) -> list[str]:
    chosen = source.model_dump(exclude={"name"}, exclude_unset=True)
    about_data = [_argument(f"dataset.{key}", value) for key, value in chosen.items()]
    arguments = [f"dataset={source.name}", *about_data, *overrides]
    if model is None:
        return arguments
    if "model" in map(key_of, overrides):
        raise InputError("The model is given twice, as model= and as text. Leave one out.")
    if isinstance(model, str):
        return [*arguments, f"model={model}"]
    if not callable(model) or (hasattr(model, "state_dict") and not isinstance(model, type)):
        raise InputError(
            f"model= got a {type(model).__name__}. Give the class itself, or a function from a "
            "Shape to an nn.Module, since each fit needs a new network."
        )
    name = "".join(c for c in getattr(model, "__name__", "network") if c.isalnum() or c == "_")
    # With no model's file, the recipe is the standard one, and each `model.KEY` is new.
    own = [f"++{a.lstrip('+')}" if key_of(a).startswith("model.") else a for a in arguments]
    named = {"name": name, "architecture": FROM_SCRIPT + name}
    return ["~model", *own, *(f"+model.{key}={as_text(value)}" for key, value in named.items())]


def _argument(key: str, value: Any) -> str:
    return f"{key}={value if key in TEXT_KEYS and value else _as_override(value)}"


def _as_override(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{_as_override(own)}' for key, own in value.items())}}}"
    return f"[{','.join(map(_as_override, value))}]" if isinstance(value, list) else as_text(value)
