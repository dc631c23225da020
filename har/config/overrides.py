"""Hydra's `key=value` arguments, with paths and names taken exactly as typed."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from har.errors import InputError

if TYPE_CHECKING:  # labelling a file needs only the helpers here that do without Hydra
    from hydra.core.override_parser.types import Override

# Hydra's grammar refuses accents and brackets, splits at commas, and reads 2024_01 as a number.
TEXT_KEYS = frozenset(
    {"run_dir", "init", "sweep", "sweep.name"}
    | {"tracking.experiment", "tracking.name", "tracking.register"}
    | {f"{d}.{place}" for d in ("dataset", "test_dataset") for place in ("path", "url", "mapping")}
)
# Leaves out every model's file, for a script's own model. Any `model.KEY` may then be set.
NO_MODEL = "~model"
NO_OPTIMIZER = "optimizer=none"
# The keys that stand for the objects of a Python call.
FOR_OBJECTS = ("dataset", "model.name", "model.architecture", "model.given")
HYDRAS_WORDS = ("null", "true", "false", "inf", "nan")
PLACE_KEYS = ("dataset.path", "dataset.mapping", "test_dataset.path", "test_dataset.mapping")


def absolute(place: str) -> str:
    return os.path.abspath(Path(place).expanduser())


def key_of(argument: str) -> str:
    return argument.partition("=")[0].lstrip("+~")


def take_text(arguments: Iterable[str]) -> tuple[dict[str, str | None], list[str]]:
    """Split off the values that Hydra must not see."""
    texts: dict[str, str | None] = {}
    rest = []
    for argument in arguments:
        key, (_, has_value, value) = key_of(argument), argument.partition("=")
        if key.endswith(".url") and re.search(r"://[^/]*@", value):  # settings are stored and shown
            raise InputError(
                f"{key} may not hold a user name or password. Download the archive yourself, and "
                f"set {key.removesuffix('url')}path."
            )
        if key not in TEXT_KEYS or not has_value:
            rest.append(argument)
        elif len(value) > 2 and value[0] == value[-1] and value[0] in "'\"":
            texts[key] = value[1:-1]  # quoted for Hydra, out of habit
        elif value:
            texts[key] = None if value == "null" else value
        else:
            raise InputError(f"{key}= has no value. Give it one, or leave it out.")
    return texts, rest


def parse_any(argument: str) -> "Override":
    """Parse an override that gives one value, or several in Hydra's sweep syntax."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        return OverridesParser.create().parse_overrides([argument])[0]
    except HydraException as error:
        raise InputError(
            f"Cannot read '{argument}'. Write settings as key=value, lists as key=[a,b], and put "
            "text with accents or punctuation in quotes: \"key='text'\"."
        ) from error


def parse(argument: str) -> "Override":
    override = parse_any(argument)
    if override.is_sweep_override():
        raise InputError(
            f"'{argument}' gives several values, and a setting takes one. To try several values "
            "of a run's setting, give them to `python -m har.sweep -m`."
        )
    return override


def as_values(arguments: Iterable[str]) -> dict[str, Any]:
    """Each argument's value by its dotted key. A deleted key's is None."""
    texts, rest = take_text(arguments)
    parsed = {key_of(argument): parse(argument) for argument in rest}
    return {key: None if o.is_delete() else o.value() for key, o in parsed.items()} | texts


def last_of_each(arguments: Iterable[str]) -> list[str]:
    return list({key_of(argument): argument for argument in arguments}.values())


def command_line(command: str, arguments: Iterable[str]) -> str:
    """A command that can be pasted into this system's shell."""
    return shell_words(["python", "-m", f"har.{command}", *arguments])


def as_call(arguments: Iterable[str], model: str) -> str:
    """The call of `har.fit` that means the same as `arguments`, with a script's own `model`."""
    own = (a for a in arguments if a not in (NO_MODEL, NO_OPTIMIZER))
    typed = (a.lstrip("+") for a in own if not is_among(key_of(a), FOR_OBJECTS))
    return f"har.fit({', '.join(['data', *map(repr, typed)])}, model={model})"


def shell_words(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def is_among(key: str, keys: Iterable[str]) -> bool:
    """Whether a dotted key is one of `keys`, or lies inside one."""
    return any(key == other or key.startswith(f"{other}.") for other in keys)


def as_text(value: Any) -> str:
    """A value as text that Hydra reads back, for a printed command."""
    from hydra.core.override_parser.types import Quote, QuotedString

    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{as_text(own)}' for key, own in value.items())}}}"
    if isinstance(value, list):
        return f"[{','.join(map(as_text, value))}]"
    if isinstance(value, str):
        is_plain = value.isidentifier() and value.isascii() and value.lower() not in HYDRAS_WORDS
        return value if is_plain else QuotedString(escaped(value), Quote.single).with_quotes()
    return "null" if value is None else str(value).lower()


def escaped(node: Any) -> Any:
    """`node` with each '${' escaped, so that a path does not come back as an interpolation."""
    if isinstance(node, Mapping):
        return {key: escaped(value) for key, value in node.items()}
    if isinstance(node, list):
        return list(map(escaped, node))
    if isinstance(node, str):
        return re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", node)
    return node
