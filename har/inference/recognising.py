"""Which of some recordings a model has met before: by their people's names, or by their signal."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from har.data.recording import Dataset
from har.data.sessions import people_of
from har.errors import first_few
from har.inference.card import marked, possible_names, source_of
from har.inference.model import Model
from har.inference.prints import Part, Use, parts_at

SHOWN_NAMES = 10


@dataclass(frozen=True)
class Candidate:
    name: str
    subject: str
    rate_hz: float
    read: Callable[[float], Iterable[Part]]  # at a rate, in the model's channels


@dataclass(frozen=True)
class Recognised:
    people: Sequence[str]  # whom the model was trained or validated on
    trained_on: Sequence[str]  # recordings that hold such signal
    adapted_to: Sequence[str]  # people
    adapted_on: Sequence[str]  # recordings

    @property
    def learnt(self) -> str:
        """What the model was trained or validated on, in words. Empty if all is new to it."""
        found = {"the subjects": self.people, "signal in": self.trained_on}
        named = (f"{what} {first_few(own, SHOWN_NAMES)}" for what, own in found.items() if own)
        return ", and ".join(named)


def recognise_dataset(model: Model, dataset: Dataset) -> Recognised:
    """`recognise` the labelled signal of a dataset that has the model's channels."""
    channels = model.channels
    candidates = [
        Candidate(r.name, r.subject, r.rate_hz, partial(parts_at, r, channels))
        for r in dataset.recordings
    ]
    return recognise(model, candidates, [dataset.name], labelled_only=True)


def recognise(
    model: Model,
    candidates: Sequence[Candidate],
    datasets: Sequence[str],
    *,
    labelled_only: bool,
) -> Recognised:
    """`datasets` are those whose people the candidates' names may mean."""
    has_prints = any(use == "trained" for use, _ in model.seen)
    people = people_of([name for c in candidates for name in _names_of(c, has_prints)])

    def holding(wanted: Use) -> list[str]:
        found = (
            c.name
            for (use, rate_hz), prints in model.seen.items()
            for c in candidates
            if use == wanted
            and prints.are_in(c.read(rate_hz or round(c.rate_hz, 1)), labelled_only=labelled_only)
        )
        return list(dict.fromkeys(found))

    return Recognised(
        people=known_people(model, people, datasets),
        trained_on=holding("trained"),
        adapted_to=marked(people, model.card.adapted_to),
        adapted_on=holding("adapted"),
    )


def known_people(model: Model, people: Sequence[str], datasets: Sequence[str]) -> list[str]:
    known = model.card.people(if_unnamed=datasets[0])
    seen = set(marked(people, (m for name in datasets for m in known.get(source_of(name), ()))))
    for person in people:
        other, _, own = person.partition("/")  # as a test dataset's people are named
        if own and marked([own], known.get(source_of(other), ())):
            seen.add(person)
    return [person for person in people if person in seen]


def _names_of(candidate: Candidate, has_prints: bool) -> list[str]:
    """A recording's subject, or else the parts of its path that may name one.

    Files are often just numbered, so a number counts only where the signal cannot tell.
    """
    if candidate.subject:
        return [candidate.subject]
    return ["", *possible_names(candidate.name), *([] if has_prints else candidate.name.split("/"))]
