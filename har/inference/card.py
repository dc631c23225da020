"""What a bundle says about itself, beside what it computes."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from har.data.spelling import spelling_key
from har.inference.decoding import Decoder, LeastDurations
from har.signals.profile import Profile

OWN_DATA = {"csv", "arrays"}


def source_of(dataset_name: str) -> str:
    """The group within which a subject's name means one person.

    Two published datasets both have a subject 1, but a user's files and arrays may hold the same.
    """
    return "csv" if dataset_name in OWN_DATA else dataset_name


def marks_of(people: Iterable[str], profile: Profile) -> list[str]:
    """One-way marks of names, salted by the training signal so that a rerun writes the same."""
    salt = _digest(json.dumps(profile, sort_keys=True))
    return sorted({_mark(salt, person) for person in people})


def marked(people: Iterable[str], marks: Iterable[str]) -> list[str]:
    """The people whose name, in any spelling, has one of a model's `marks`."""
    known = set(marks)
    salts = {mark.partition(":")[0] for mark in known}
    return [person for person in people if any(_mark(salt, person) in known for salt in salts)]


def possible_names(text: str) -> list[str]:
    """The runs of words in a file's or a column's name. A lone letter or number says too little."""
    words = list(re.finditer(r"[^\W_]+", text))
    runs = (text[a.start() : b.end()] for at, a in enumerate(words) for b in words[at : at + 4])
    return [run for run in runs if len(run) > 1 and any(map(str.isalpha, run))]


def nameless_devices(decisions: str, marks: Sequence[str]) -> str:
    """A mapping's devices without what names a file or a person, such as a column `ben_acc_x`."""

    def is_plain(text: object) -> bool:
        return not marked(possible_names(str(text)), marks)

    def plain(table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if is_plain(key)}

    mapping, devices = yaml.safe_load(decisions), []
    for device in mapping.get("devices", ()):
        named = [*device.get("header", ()), *device.get("sensors", ())]
        if device.get("only_files") or not all(map(is_plain, named)):
            continue
        if isinstance(device.get("columns"), dict):
            device["columns"] = plain(device["columns"])
        if "codes" in device:
            device["codes"] = {role: plain(codes) for role, codes in device["codes"].items()}
        devices.append(device)
    kept = {"format": mapping["format"], "devices": devices}
    return yaml.safe_dump(kept, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _mark(salt: str, person: str) -> str:
    return f"{salt}:{_digest(f'{salt}:{spelling_key(person)}')}"


def _digest(text: str) -> str:
    # In decimal, since hexadecimal would now and then spell Ada or Bea.
    return str(int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8]))


@dataclass(frozen=True)
class Card:
    """People stand in it as their `marks_of`, never by name."""

    temperature: float = 1.0  # fitted on validation subjects
    final: bool = False  # fitted on everyone
    scores: Mapping[str, float] = field(default_factory=dict)  # on test subjects, never validation
    tags: Sequence[str] = ()  # of its run: leaky, same_people, simulated, transductive; adapted
    subjects: Sequence[str] = ()  # that it was trained or validated on
    adapted_to: Sequence[str] = ()  # the subjects whose labels it was adapted with
    dataset: str = ""  # the name of the one that they belong to
    # By `source_of`: the people of `also_train_on`, and those whom `init` had learnt from.
    other_subjects: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unlabelled: str = ""  # the class that stood for unlabelled time, if any
    unlabelled_is_auto: bool = False  # as in `Dataset`
    class_weights: Sequence[float] = ()  # these two are the decoder's, if it has one
    bout_costs_s: Sequence[float] = ()
    least_s: Sequence[float] = ()  # in their place, in a bundle that release 0.2.0 decoded
    profile: Profile = field(default_factory=dict)  # of the training signal

    @property
    def decoder(self) -> Decoder:
        if self.least_s:
            return LeastDurations(least_s=self.least_s)
        return Decoder(self.class_weights, self.bout_costs_s)

    def people(self, if_unnamed: str) -> dict[str, list[str]]:
        """All whom the model has learnt from, by source. Release 0.1.0 named no dataset."""
        known = {source: list(own) for source, own in self.other_subjects.items()}
        known.setdefault(source_of(self.dataset or if_unnamed), []).extend(self.subjects)
        return known

    def summary(self) -> str:
        if "adapted" in self.tags:
            return "This model was adapted, and has no score. Get one with har.evaluate."
        if not self.scores:
            return "This model has no score on people it has not seen."
        scores = (
            f"accuracy {self.scores['test/timeline_accuracy']:.1%} and macro-F1 "
            f"{self.scores['test/timeline_macro_f1']:.1%}, sample by sample"
        )
        whom = "people seen in training" if "leaky" in self.tags else "unseen people"
        if "same_people" in self.tags:
            whom = "other sessions of the people it was trained on"
        note = f" ({', '.join(self.tags)})" if self.tags else ""
        if self.final:
            return (
                "This model was fitted on everyone, so its score comes from the held-out fits: "
                f"{scores}, on {whom}{note}."
            )
        return f"On {whom}, this model's run had {scores}{note}."
