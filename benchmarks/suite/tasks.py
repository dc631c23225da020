"""The suite's tasks: at most nine people to learn from, and fixed test people."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from har.config.compose import compose_config
from har.config.overrides import as_text
from har.config.settings import Settings
from har.data.recording import Dataset
from har.runs.data import load_data
from har.validation import checked

MOST_LEARNERS = 9
MOST_SPARE = 8


@dataclass(frozen=True)
class Task:
    name: str
    source: str  # the dataset's name
    placement: str | None = None
    tests_everyone: bool = False  # in turn, where there are too few people to set some aside
    person: str | None = None  # whose turn it is

    @property
    def data_overrides(self) -> list[str]:
        placements = [f"dataset.placements=[{self.placement}]"] if self.placement else []
        return [f"dataset={self.source}", *placements]

    @property
    def dataset(self) -> Dataset:
        return _load(*self.data_overrides)

    @property
    def turns(self) -> list["Task"]:
        """A method runs one command for each."""
        if not self.tests_everyone:
            return [self]
        return [replace(self, tests_everyone=False, person=s) for s in self.dataset.subjects]

    @property
    def test(self) -> list[str]:
        tested = [self.person] if self.person else self.dataset.official_test_subjects
        return [s for s in self.dataset.subjects if s in tested]

    @property
    def learners(self) -> list[str]:
        """Those whom a method is given."""
        return _spread([s for s in self.dataset.subjects if s not in self.test], MOST_LEARNERS)

    @property
    def spare(self) -> list[str]:
        """Neither learnt from nor tested. Portfolios and rules are developed on them."""
        taken = {*self.test, *self.learners}
        return _spread([s for s in self.dataset.subjects if s not in taken], MOST_SPARE)

    def split_overrides(self) -> list[str]:
        people = {"train": self.learners, "test": self.test}
        return ["split=subjects", *(f"split.{k}={as_text([*v])}" for k, v in people.items())]


@cache
def _load(*overrides: str) -> Dataset:
    return load_data(checked(Settings, compose_config(overrides)))


def _spread(people: list[str], count: int) -> list[str]:
    """Evenly over the list, since datasets number their young and old people apart."""
    places = np.linspace(0, len(people) - 1, min(count, len(people)))
    return [people[round(place)] for place in places]


TASKS = (
    Task("swimming", "swimming"),
    Task("wisdm_watch", "wisdm2019", "watch"),
    Task("umafall", "umafall", "wrist"),
    Task("spsw", "spsw", "watch"),
    Task("weda_fall", "weda_fall"),
    Task("wisdm_phone", "wisdm2019", "phone"),
    Task("sbhar", "sbhar"),
    Task("daphnet", "daphnet", tests_everyone=True),
    Task("ulift", "ulift"),
    Task("sphere", "sphere"),
)
