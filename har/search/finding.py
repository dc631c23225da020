"""Finding the stored searches that a command line may mean. Nothing here imports Optuna."""

import hashlib
import json
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from har.config.compose import ConfigSource, load_config
from har.config.overrides import (
    FOR_OBJECTS,
    NO_MODEL,
    NO_OPTIMIZER,
    PLACE_KEYS,
    absolute,
    is_among,
    key_of,
    last_of_each,
    take_text,
)
from har.config.stored import FIRST_RELEASE, Snapshot, own_options, typed_values
from har.config.sweep import own_sweep_file, take_dimensions, typed_sweep
from har.errors import InputError
from har.runs.record import CONFIG, Record, readable
from har.runs.resume import BUDGET_KEYS, FREE_KEYS, refuse_lost_record
from har.runs.workspace import Workspace

DEFAULTS = "defaults.yaml"
LIMITS = {"sweep.trials", "sweep.minutes"}
# `har.tune` writes these itself, for the data and the model that it is given.


@dataclass(frozen=True)
class StoredSearch:
    record: Record
    arguments: Sequence[str]  # of its command
    extra_options: Path | None

    def source(self, typed: ConfigSource) -> ConfigSource:
        """The configuration source with the defaults that the search was begun with."""
        path = self.record.folder / DEFAULTS
        if self.record.result.arguments is None:
            path = FIRST_RELEASE
        snapshot = Snapshot(path) if path.exists() else None  # unless it was killed as it began
        extra_options = typed.extra_options or self.extra_options
        return ConfigSource(extra_options=extra_options, snapshot=snapshot)

    def arguments_with(self, typed: Sequence[str], *, from_python: bool) -> list[str]:
        """The arguments that are typed now, on top of those stored with the search.

        The stored budget holds only for a search that is named and not described again.
        """
        harmless = {*BUDGET_KEYS, "tracking", *(FOR_OBJECTS if from_python else ())} - LIMITS
        keeps_budget = all(
            a in (NO_MODEL, NO_OPTIMIZER) or is_among(key_of(a), harmless) for a in typed
        )
        kept = [a for a in self.arguments if keeps_budget or key_of(a) not in LIMITS]
        # Lists with no budget are a grid, but another budget must not change the sampler.
        then, now = typed_sweep(self.arguments)[0], typed_sweep([*kept, *typed])[0]
        path = self.record.folder / CONFIG
        if then.get("sampler") != now.get("sampler") and path.exists():
            kept.append(f"sweep.sampler={load_config(path)['sweep']['sampler']}")
        return last_of_each([*kept, *typed])


def given_name(arguments: Sequence[str]) -> str | None:
    """The search's name, if the command line or the user's own sweep file gives one."""
    path = own_sweep_file(arguments)
    name = load_config(path).get("name") if path else None
    return take_text(arguments)[0].get("sweep.name", name if isinstance(name, str) else None)


def stored_searches(arguments: Sequence[str], workspace: Workspace) -> list[StoredSearch]:
    """The search that `arguments` name, or else the unnamed ones begun by the same command."""
    if name := given_name(arguments):
        record = Record(workspace.searches / name)
        if not os.path.isdir(record.folder):
            return []
        refuse_lost_record(record)
        return [read_search(record)] if record.exists() and record.result.kind == "search" else []
    found, identity = [], _identity(arguments)
    for record, result in readable(sorted(workspace.searches.glob("*"))):
        with suppress(InputError):  # a damaged search must not stop the others
            stored = read_search(record)
            was_renamed = result.tags.get("search") != record.folder.name
            is_named = "sweep.name" in map(key_of, stored.arguments)
            if not was_renamed and not is_named and _identity(stored.arguments) == identity:
                found.append(stored)
    return found


def command_digest(arguments: Sequence[str], source: ConfigSource, data: str | None) -> str:
    """A hash that tells unnamed searches apart by what the user wrote, their own files included."""
    own = {g: p.read_text(encoding="utf-8") for g, p in own_options(arguments, source).items()}
    sweep = load_config(path) if (path := own_sweep_file(arguments)) else {}
    fixed = {key: value for key, value in sweep.items() if f"sweep.{key}" not in BUDGET_KEYS}
    identity = json.dumps([_identity(arguments), sorted(own.items()), fixed, data])
    return hashlib.sha256(identity.encode()).hexdigest()[:6]


def with_absolute_places(arguments: Sequence[str]) -> list[str]:
    """`arguments` with absolute paths, so that the stored command works from any folder."""
    places = {k: v for k, v in take_text(arguments)[0].items() if k in PLACE_KEYS and v}
    if path := own_sweep_file(arguments):
        places["sweep"] = str(path)
    return last_of_each([*arguments, *(f"{key}={absolute(at)}" for key, at in places.items())])


def _identity(arguments: Sequence[str]) -> str:
    """A command line without its budget and its places, however it is ordered or spelt."""
    settings, _, shared = typed_sweep(arguments)
    kept = {f"sweep.{key}": value for key, value in settings.items()}
    kept |= typed_values(shared, ConfigSource())
    choice = take_text(arguments)[0].get("sweep") or ""
    kept["sweep"] = Path(choice).name
    kept = {k: v for k, v in kept.items() if not is_among(k, (*FREE_KEYS, *BUDGET_KEYS))}
    # A grid's cells are known by their places, so the order of the dimensions counts.
    space, _ = take_dimensions([a for a in arguments if key_of(a).partition(".")[0] != "sweep"])
    globs = {key_of(a): a for a in arguments if "glob(" in a}  # whose choices grow with conf/
    return json.dumps([sorted(kept.items()), {k: globs.get(k, d) for k, d in space.items()}])


def read_search(record: Record) -> StoredSearch:
    if (words := record.result.arguments) is None:
        # Release 0.1.0 kept only the printed command, whose paths may be relative
        words = _split(record.result.search_command)[4:]
        words += [place for place in _stored_places(record) if key_of(place) in map(key_of, words)]
    if words[:1] == ["--config-dir"]:
        return StoredSearch(record, last_of_each(words[2:]), Path(words[1]))
    return StoredSearch(record, last_of_each(words), None)


def _stored_places(record: Record) -> list[str]:
    config = load_config(path) if (path := record.folder / CONFIG).exists() else {}
    parts = (key.split(".") for key in PLACE_KEYS)
    return [f"{a}.{b}={at}" for a, b in parts if (at := (config.get(a) or {}).get(b))]


def _split(command: str) -> list[str]:
    if os.name == "nt":
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)
