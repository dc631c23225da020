"""What stands for a person, a path or a setting outside the workspace."""

import hmac
import os
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from har import files
from har.config import overrides
from har.config.settings import Settings
from har.data.sessions import people_of
from har.errors import InputError
from har.runs.record import readable
from har.runs.workspace import Workspace

KEY_FILE, KEY_BYTES = "pseudonyms.key", 32
PEOPLE_KEYS = ("split.train", "split.val", "split.test")
# The settings whose text describes the method. The text of any other is hidden.
PUBLIC_KEYS = (
    *("model", "preprocess", "framing", "augment", "loss", "optimizer", "autoencoder", "paper"),
    *("trainer", "also_train_on", "split.name"),
    *(
        f"{dataset}.{key}"
        for dataset in ("dataset", "test_dataset")
        for key in ("name", "classes", "sensors", "placements", "without", "unlabelled")
    ),
    *(f"sweep.{key}" for key in ("mode", "sampler", "cost", "inner_folds", "engine", "pruning")),
    "sweep.stages",
)
GROUPS = ("dataset", "test_dataset", "split")  # as in split=loso


def secret_of(workspace: Workspace) -> bytes:
    """The workspace's key. Without it, nobody can test a guessed name against a pseudonym."""
    path = workspace.root / KEY_FILE
    if not path.exists():
        with FileLock(workspace.root / "mlflow.db.lock"):
            if not path.exists():
                with files.replacing(path) as scratch:
                    scratch.touch(0o600)
                    scratch.write_bytes(secrets.token_bytes(KEY_BYTES))
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} is another user's. Set HAR_HOME to a folder of your own.")
    if len(secret := path.read_bytes()) != KEY_BYTES:
        raise InputError(f"{path} is damaged. Restore it, or delete it to get new pseudonyms.")
    return secret


def people_in(folders: Iterable[Path]) -> set[str]:
    """Everyone in the folds of the runs and searches in `folders`."""
    folds = (fold for _, result in readable(folders) for fold in result.folds)
    return {person for fold in folds for person in people_of(fold.everyone)}


class Pseudonyms:
    """`people` are looked for in the labels that a user types. `sweep` is a search's section."""

    def __init__(
        self, secret: bytes, people: Iterable[str] = (), sweep: Mapping[str, Any] | None = None
    ) -> None:
        self._secret = secret
        self._people = _by_spelling(people)
        self._variant_keys = _variant_keys((sweep or {}).get("space", {}))

    def person(self, subject: str) -> str:
        """A subject's pseudonym. A session keeps its number."""
        (name,) = people_of([subject])
        return f"person-{self._digest(name)}{subject.removeprefix(name)}"

    def hidden(self, text: str) -> str:
        return f"hidden-{self._digest(text)}"

    def _digest(self, text: str) -> str:
        return hmac.digest(self._secret, text.encode(errors="replace"), "sha256").hex()[:10]

    def label(self, text: str) -> str:
        """`text` with a pseudonym for each name that is a word in it, in any case."""
        if not self._people:
            return text
        names = dict[int | None, str](enumerate(self._people.values(), 1))  # by their groups
        pattern = "|".join(map(_as_whole_word, self._people))
        return re.sub(pattern, lambda found: self.person(names[found.lastindex]), text)

    def setting(self, key: str, value: Any) -> Any:
        """What may be shown of the setting with the dotted `key`. The key "" is the whole."""
        if key == "model.members":  # each holds whole sections
            return [self.setting("", member) for member in value]
        if key in ("sweep.space", "sweep.stages.ranges"):
            return {name: self._dimension(name, own) for name, own in value.items()}
        if key == "sweep.portfolio":
            return [self.setting("", point) for point in value]
        if key == "sweep.base":
            return list(map(self.override, value))
        if isinstance(value, Mapping):
            inside = {name: f"{key}.{name}".lstrip(".") for name in value if name != "tracking"}
            return {name: self.setting(own, value[name]) for name, own in inside.items()}
        if isinstance(value, list):
            shown = [self.setting(key, each) for each in value]
            return sorted(shown) if key in PEOPLE_KEYS else shown
        if key in PEOPLE_KEYS and value is not None:
            return self.person(str(value))
        if not isinstance(value, str) or key == "sweep.objective":
            return value
        if key == "sweep.name" or key in self._variant_keys:
            return self.label(value)
        is_public = key in GROUPS or overrides.is_among(key, PUBLIC_KEYS)
        is_path = re.search(r"[/\\]", value) and not re.search(r"\.(classes|exempt)", key)
        return value if is_public and not is_path else self.hidden(value)

    def override(self, argument: str) -> str:
        """What may be shown of a `key=value` argument."""
        key = overrides.key_of(argument)
        if key in self._variant_keys:
            return f"{key}={self.label(argument.partition('=')[2])}"
        if key.partition(".")[0] in Settings.model_fields:
            with suppress(InputError):
                value = overrides.as_values([argument])[key]
                if (shown := self.setting(key, value)) == value:
                    return argument
                return f"{key}={shown}".replace("'", "").replace(", ", ",")
        return self.hidden(argument)

    def _dimension(self, key: str, dimension: Mapping[str, Any]) -> dict[str, Any]:
        shown = dict(dimension)
        if choices := dimension.get("choices"):
            shown["choices"] = [self.setting(key, choice) for choice in choices]
        if variants := dimension.get("variants"):
            shown["variants"] = {
                self.label(name): list(map(self.override, own)) for name, own in variants.items()
            }
        if branches := dimension.get("branches"):
            shown["branches"] = {
                self.setting(key, name): self.setting("sweep.space", space)
                for name, space in branches.items()
            }
        return shown


def _by_spelling(people: Iterable[str]) -> dict[str, str]:
    """Whom each spelling means, longest first. "Anna Smith" is also "Anna" and "Smith"."""
    words = {name: re.findall(r"[^\W_]+", name) for name in sorted(people)}
    counts = Counter(word for own in words.values() for word in own)
    found = {
        word: name
        for name, own in words.items()
        for word in own
        if word.isalpha() and len(word) > 2 and counts[word] == 1
    }
    for name, own in words.items():
        # A subject "1" or "a" cannot be told from any other use of that character.
        if len(letters := "".join(own)) >= (4 if letters.isdigit() else 2):
            found[" ".join(own)] = name
    return dict(sorted(found.items(), key=lambda pair: -len(pair[0])))


def _as_whole_word(spelling: str) -> str:
    """A pattern with one group, which finds anna in no_anna2 and noAnna, but not in savanna."""
    hump, letter = r"(?<=[a-z])(?=[A-Z])", r"[^\W\d_]"
    start = r"(?<![^\W_])" if spelling[0].isdigit() else f"(?:(?<!{letter})|{hump})"
    end = r"(?!\d)" if spelling[-1].isdigit() else f"(?:(?!{letter})|{hump})"
    words = spelling.replace(" ", r"[\W_]*")
    return f"{start}((?i:{words})){end}"


def _variant_keys(space: Mapping[str, Any]) -> set[str]:
    """The searched keys whose values are the names of variants."""
    branches = (inner for own in space.values() for inner in (own.get("branches") or {}).values())
    keys = {key for key, own in space.items() if own.get("variants")}
    return keys.union(*map(_variant_keys, branches))
