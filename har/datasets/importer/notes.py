"""What the importer inferred and what it left out, said once for all the files that it concerns."""

from collections import defaultdict
from dataclasses import dataclass, field

SHOWN_TABLES = 30


@dataclass
class Tally:
    amount: float = 0
    first: str = ""  # where it was first seen
    files: set[str] = field(default_factory=set)


class Notes:
    def __init__(self) -> None:
        self._inferred: dict[str, set[str]] = defaultdict(set)
        self._tallies: dict[str, Tally] = defaultdict(Tally)
        self.doubts: list[str] = []  # sensors and units that physics speaks against
        self.cautions: list[str] = []  # about the subjects' names
        self.landings: list[str] = []  # for each label table, how much of it lies on signal

    def infer(self, text: str, location: str = "") -> None:
        self._inferred[text].add(location)

    def count(self, what: str, amount: float, location: str, at: int | str | None = None) -> None:
        """Add `amount` to the warning `what`, which has a `{}` for the total.

        `at` is the first line or time that the warning concerns.
        """
        if amount:
            tally = self._tallies[what]
            tally.amount += amount
            where = "" if at is None else f", line {at}" if isinstance(at, int) else f", at {at}"
            tally.first = tally.first or location + where
            tally.files.add(location)

    def add(self, other: "Notes") -> None:
        for text, places in other._inferred.items():
            self._inferred[text] |= places
        for what, theirs in other._tallies.items():
            tally = self._tallies[what]
            tally.amount += theirs.amount
            tally.first = tally.first or theirs.first
            tally.files |= theirs.files

    @property
    def inferred(self) -> list[str]:
        lines = [
            text if len(places) == 1 else f"{text} ({len(places)} files)"
            for text, places in self._inferred.items()
        ]
        lines += self.landings[:SHOWN_TABLES]
        if (more := len(self.landings) - SHOWN_TABLES) > 0:
            lines.append(f"{more} more label tables; any of which under 90% lands has a warning")
        return lines

    @property
    def counts(self) -> list[str]:
        lines = []
        for what, tally in self._tallies.items():
            amount = f"{tally.amount:,.0f}" if tally.amount % 1 == 0 else f"{tally.amount:,.1f}"
            where = f"In {len(tally.files)} files; first" if len(tally.files) > 1 else "First"
            lines.append(f"{what.replace('{}', amount, 1)}. {where}: {tally.first}")
        return lines

    @property
    def warnings(self) -> list[str]:
        return [*self.doubts, *self.cautions, *self.counts]
