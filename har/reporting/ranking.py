"""Runs in the order of their score, with what can be said of their differences."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from har.evaluation import statistics
from har.evaluation.statistics import Difference
from har.inference.costs import measure_costs
from har.reporting.entries import Entry
from har.reporting.page import TextTable
from har.tracking.facts import caveats

NO_DIFFERENCE = "no detectable difference"
STRESS = {
    "as worn": "timeline_",
    "turned": "turned_timeline_",
    "unspliced": "unspliced_",
    "spliced": "spliced_",
}


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.1f}"


class Ranking:
    def __init__(self, entries: Sequence[Entry], metric: str) -> None:
        self.metric = metric
        self.entries = sorted(entries, key=lambda entry: -entry.score(metric))
        self.subjects = list(self.entries[0].subjects)
        self._scored = {entry: entry.scored(metric, self.subjects) for entry in self.entries}
        self.pairs = statistics.compare(list(self._scored.values()))

    @cached_property
    def costs(self) -> list[dict[str, float]]:
        """Each entry's size and latency, measured now so that all are timed on one machine."""
        return [measure_costs(entry.bundle) for entry in self.entries]

    def interval(self, entry: Entry) -> Sequence[float] | None:
        """Made anew where it can be, since earlier releases stored too narrow ones over folds."""
        if scored := self._scored[entry]:
            return statistics.interval(scored)
        is_one_fold = len(entry.result.folds) == 1
        return entry.result.intervals.get(f"test/{self.metric}") if is_one_fold else None

    def cautions(self) -> list[str]:
        lines, entries = [], self.entries
        if any(entry.shared for entry in entries):
            lines.append(
                f"These runs were not tested alike, so all scores here are on the "
                f"{len(self.subjects)} test subjects whose signal they share."
            )
        if len(self.subjects) < statistics.FEWEST_SUBJECTS:
            lines.append(
                f"With {len(self.subjects)} test subjects there is no interval, and no test of a "
                "difference. Read each one's score, and use split=loso to test everyone."
            )
        if self.pairs and any(entry.config["repeats"] == 1 for entry in entries):
            lines.append(
                "For a run of one seed, the test allows for the usual luck of a seed. With "
                "repeats=3 it measures that, and finds smaller differences."
            )
        if len(entries) > 1 and (bare := [e.label for e in entries if not self._scored[e]]):
            lines.append(
                f"{', '.join(bare)}: not tested against the others, for lack of a fit's "
                "outcomes.npz. Restore it, or train again."
            )
        if len(entries) > 2:
            lines.append("The best of many test scores is optimistic. Choose with har.sweep.")
        return lines + self.caveats()

    def caveats(self) -> list[str]:
        """Which runs' scores may not hold on new people, and why."""
        marked = defaultdict(list)
        for entry in self.entries:
            stored = (entry.search or entry.record).read() | {"tags": entry.result.tags}
            for meaning in caveats(stored).values():
                marked[meaning].append(entry.label)
        return [f"{', '.join(labels)}: {meaning}." for meaning, labels in marked.items()]

    def run_warnings(self) -> list[str]:
        return [f"{entry.label}: {line}" for entry in self.entries for line in entry.warnings]

    def for_a_page(self) -> TextTable:
        """The ranking without commands, and with the score next, so that a phone shows it."""
        full = self._ranking()
        order = [0, 1, 3, 4, 5, 2, *range(6, len(full.header) - 1)]
        header, *rows = ([row[column] for column in order] for row in (full.header, *full.rows))
        header[2] = "score"
        return TextTable(header, rows, 2)

    def tables(self) -> dict[str, TextTable]:
        tables = {"ranking": self._ranking(), "differences": self._differences()}
        tables |= {"stress": self._stress(), "classes": self._classes(), "subjects": self._people()}
        return {name: table for name, table in tables.items() if table.rows}

    def _ranking(self) -> TextTable:
        header = ["#", "run", "against #1", self.metric, "95% from", "to", "seeds", "seed sd"]
        header += ["context (s)", "size (kB)", "ms a minute", "command"]
        rows = []
        for index, (entry, costs) in enumerate(zip(self.entries, self.costs, strict=True)):
            untested = "not tested" if index else ""
            verdict = (
                _verdict(self.pairs[0, index], 0, index) if (0, index) in self.pairs else untested
            )
            context_s = entry.result.context_s
            rows.append(
                [
                    str(index + 1),
                    entry.name,
                    verdict,
                    percent(entry.score(self.metric)),
                    *map(percent, self.interval(entry) or (None, None)),
                    str(entry.config["repeats"]),
                    percent(entry.result.metrics_std.get(f"test/{self.metric}")),
                    "" if context_s is None else f"{context_s:.1f}",
                    f"{costs['cost/size_kb']:.0f}",
                    f"{costs['cost/latency_ms']:.1f}",
                    entry.command,
                ]
            )
        return TextTable(header, rows, 3)

    def _differences(self) -> TextTable:
        rows = [
            [
                f"#{i + 1} {self.entries[i].label} minus #{j + 1} {self.entries[j].label}",
                _verdict(found, i, j),
                *map(percent, (found.mean, found.low, found.high)),
                f"{found.p_value:#.2g}",
            ]
            for (i, j), found in self.pairs.items()
        ]
        return TextTable(
            ["pair", "verdict", "mean difference", "95% from", "to", "corrected p"], rows, 2
        )

    def _stress(self) -> TextTable:
        names = [f"test/{view}{self.metric.removeprefix('timeline_')}" for view in STRESS.values()]
        rows = [
            [str(rank), entry.name, *(percent(entry.result.metrics.get(n)) for n in names)]
            for rank, entry in enumerate(self.entries, 1)
        ]
        return TextTable(["#", "run", *STRESS], rows, 2)

    def _classes(self) -> TextTable:
        view = "timeline_f1" if self.metric.startswith("timeline_") else "f1"
        tables = [entry.result.per_class["test"] for entry in self.entries]
        names = dict.fromkeys(name for table in tables for name in table)
        rows = [[name, *(percent(t.get(name, {}).get(view)) for t in tables)] for name in names]
        return TextTable(["class", *self._labels()], rows)

    def _people(self) -> TextTable:
        rows = [
            [subject, *(percent(entry.subjects[subject][self.metric]) for entry in self.entries)]
            for subject in self.subjects
        ]
        return TextTable(["subject", *self._labels()], rows)

    def _labels(self) -> list[str]:
        """The runs' column headings. None may be the same as the first column's."""
        labels = (entry.label for entry in self.entries)
        return [f"run {label}" if label in ("class", "subject") else label for label in labels]


def _verdict(found: Difference, first: int, second: int) -> str:
    if not found.is_detected:
        return NO_DIFFERENCE
    return f"#{(first if found.mean > 0 else second) + 1} is better"
