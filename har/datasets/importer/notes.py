"""What the importer inferred and what it left out, said once for all the files that it concerns."""

from collections import defaultdict
from dataclasses import dataclass, field

from har import terminal


@dataclass
class Tally:
    amount: float = 0
    first: str = ""  # where it was first seen
    files: set[str] = field(default_factory=set)


class Notes:
    def __init__(self) -> None:
        self._inferred: dict[str, set[str]] = defaultdict(set)
        self._tallies: dict[str, Tally] = defaultdict(Tally)

    def infer(self, text: str, location: str = "") -> None:
        self._inferred[text].add(location)

    def count(self, what: str, amount: float, location: str, line: int | None = None) -> None:
        """`what` has a `{}` for the amount."""
        if amount:
            tally = self._tallies[what]
            tally.amount += amount
            tally.first = tally.first or (location if line is None else f"{location}, line {line}")
            tally.files.add(location)

    @property
    def inferred(self) -> list[str]:
        return [
            text if len(places) == 1 else f"{text} ({len(places)} files)"
            for text, places in self._inferred.items()
        ]

    @property
    def warnings(self) -> list[str]:
        lines = []
        for what, tally in self._tallies.items():
            amount = f"{tally.amount:,.0f}" if tally.amount % 1 == 0 else f"{tally.amount:,.1f}"
            where = f"In {len(tally.files)} files; first" if len(tally.files) > 1 else "First"
            lines.append(f"{what.replace('{}', amount, 1)}. {where}: {tally.first}")
        return lines

    def show(self) -> None:
        for line in self.inferred:
            terminal.say(f"  {line}")
        for line in self.warnings:
            terminal.warn(line)
