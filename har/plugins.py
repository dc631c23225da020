"""Models, datasets and losses by name: har's own, and those of installed plugins.

A config or a bundle can only name a module in these places, so it cannot make us import other code.
"""

import importlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from har.errors import InputError, unknown_name

GROUP = "har.plugins"
FROM_SCRIPT = "script:"  # before the name of a model that is neither, as its architecture
ESTIMATOR = "estimator"  # the architecture of a script's scikit-learn classifier
EXPORTS = {"models": "NETWORK", "datasets": "READER", "losses": "LOSS"}

Kind = Literal["models", "datasets", "losses"]


@cache
def folders() -> dict[str, Path]:
    """The folder of each plugin's package, found without importing the package."""
    specs = (find_spec(entry.module) for entry in entry_points(group=GROUP))
    places = ((spec.name, spec.submodule_search_locations) for spec in specs if spec)
    return {name: Path(next(iter(locations))) for name, locations in places if locations}


def names(kind: Kind) -> list[str]:
    """The names of all models, datasets or losses. A plugin's are written PACKAGE.MODULE."""
    return sorted(_modules(kind))


def _modules(kind: Kind) -> dict[str, str]:
    """By name, the path to import."""
    own = ["models.networks", "models.heads"] if kind == "models" else [kind]
    places = [("", f"har.{at}", Path(__file__).parent.joinpath(*at.split("."))) for at in own]
    places += [(f"{name}.", f"{name}.{kind}", at / kind) for name, at in folders().items()]
    return {
        prefix + module.name: f"{package}.{module.name}"
        for prefix, package, folder in places
        for module in pkgutil.iter_modules([str(folder)])
        if not module.ispkg
    }


def is_from_script(architecture: str) -> bool:
    """Whether only Python can give the model to train."""
    return architecture.startswith(FROM_SCRIPT) or architecture == ESTIMATOR


def load(kind: Kind, name: str, key: str) -> Any:
    """Import a model, dataset reader or loss by name. Errors name `key`, the name's setting."""
    package = name.rpartition(".")[0]
    if (path := _modules(kind).get(name)) is None:
        error = unknown_name(key, name, names(kind))
        if package and package not in folders():
            error.add_note(f"If {package} is a plugin of har, install it.")
        raise error
    found = getattr(importlib.import_module(path), EXPORTS[kind], None)
    if found is None:
        raise InputError(f"{key}={name}: the module {path} has no {EXPORTS[kind]}. Define it.")
    return found
