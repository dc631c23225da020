"""The report: one page, and its tables as CSV and LaTeX."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from har import files
from har.errors import InputError
from har.evaluation.metrics import Confusion
from har.evaluation.outcome import stacked
from har.reporting.page import TextTable, embedded, embedded_file, write_page
from har.reporting.plots import class_colours, drawing, plot_confusion, shortened
from har.reporting.report.entries import Entry
from har.reporting.report.ranking import Grid, Ranking, percent
from har.runs.record import CONFIG, Record
from har.runs.result import Result
from har.tracking import facts
from har.tracking.facts import HEADLINE, data_name

MAX_PICTURED = 12
TABLES = "ranking", "differences", "stress", "classes", "subjects", "datasets"
COSTS = {
    "cost/latency_ms": "ms to label a minute, on one core",
    "cost/size_kb": "size of the weights (kB)",
}
SEARCH_PICTURES = {
    "participants.png": "Score by number of people",
    "f1_by_class.png": "F1 by class and cell",
    "history.png": "The best score over time",
    "importance.png": "How far each setting moved the score",
    "settings.png": "Score against each setting",
    "pareto.png": "Pareto front",
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def write_report(path: Path, ranking: Ranking) -> Path:
    """Write the report on runs of one dataset. Returns the folder of its tables."""
    tables, metric, entries = ranking.tables(), ranking.metric, ranking.entries
    folder = _write_tables(path, tables)
    searches = dict.fromkeys(entry.search for entry in entries if entry.search)
    write_page(
        path,
        "report.html",
        sortable=bool(searches),
        title=f"Test scores on {data_name(entries[0].config)}",
        metric=metric,
        counted="labelled samples" if metric.startswith("timeline_") else "windows or segments",
        subjects=ranking.subjects,
        cautions=ranking.cautions(),
        tables=tables | {"ranking": ranking.for_a_page()},
        overview=_overview(ranking),
        runs=[
            _run_section(e, metric, with_pictures=i < MAX_PICTURED) for i, e in enumerate(entries)
        ],
        searches=list(map(_search_section, searches)),
    )
    return folder


def write_grid_report(path: Path, grid: Grid, rankings: Mapping[str, Ranking]) -> Path:
    """Write the report on runs of several datasets. Returns the folder of its table."""
    folder = _write_tables(path, {"datasets": grid.table()})
    write_page(
        path,
        "datasets.html",
        title=f"Test scores on {len(rankings)} datasets",
        metric=next(iter(rankings.values())).metric,
        cautions=[*grid.cautions(), *(line for own in rankings.values() for line in own.caveats())],
        grid=grid.table(),
        rankings=[
            (name, own.for_a_page(), [*own.cautions(), *own.run_warnings()])
            for name, own in rankings.items()
        ],
    )
    return folder


@dataclass(frozen=True)
class RunSection:
    entry: Entry
    worst: str  # a sentence
    pictures: dict[str, str]  # by title
    note: str = ""

    @property
    def bouts(self) -> TextTable:
        """The table of bouts by class. It has no rows for a leaky run, or one of release 0.1.0."""
        header = ["class", "bouts", "found", "false alarms an hour", "segment F1", "minutes"]
        rows = [
            [
                name,
                *(f"{own[count]:.0f}" for count in ("bouts", "found")),
                f"{own['false_alarms_per_hour']:.1f}",
                percent(own["segment_f1"]),
                *(f"{own[minutes]:.1f}" for minutes in ("minutes", "minutes_error")),
            ]
            for name, own in self.entry.result.events.items()
        ]
        return TextTable([*header, "minutes wrong"], rows)


def _run_section(entry: Entry, metric: str, *, with_pictures: bool) -> RunSection:
    worst = min(entry.subjects, key=lambda subject: entry.subjects[subject][metric])
    score = percent(entry.subjects[worst][metric])
    line = f"The worst subject is {worst}, with a {metric} of {score}."
    if not with_pictures:
        return RunSection(entry, line, {})
    on_timeline = metric.startswith("timeline_")
    try:
        classes, confusions = _confusions(entry, "timeline_" if on_timeline else "")
    except InputError:
        note = "This run kept no counts by sample. For its confusion matrix, add --metric macro_f1."
        return RunSection(entry, line, {}, note if on_timeline else "Its predictions are missing.")

    counted = "samples" if on_timeline else "examples"
    if (n_seeds := entry.config["repeats"]) > 1:
        counted += f", summed over {n_seeds} seeds"

    def matrix(confusion: Confusion, whose: str) -> str:
        title = f"{whose} {counted}"
        return embedded(partial(plot_confusion, confusion=confusion, classes=classes, title=title))

    pictures = {
        "Confusion matrix": matrix(np.sum([*confusions.values()], axis=0), "Test subjects'")
    }
    timeline = entry.record.folder / "worst_subject.png"
    if f"test/{metric}" == HEADLINE and entry.result.worst_subject == worst and timeline.exists():
        pictures[f"The worst subject, {worst}"] = embedded_file(timeline)
    else:
        pictures[f"The worst subject, {worst}"] = matrix(confusions[worst], f"Subject {worst}'s")
    return RunSection(entry, line, pictures)


def _confusions(entry: Entry, prefix: str) -> tuple[list[str], dict[str, Confusion]]:
    """The classes, and each subject's confusions over all seeds."""
    try:
        totals = stacked(entry.counts, prefix, list(entry.subjects)).sum(axis=0)
    except InputError:  # release 0.1.0 kept only its predictions
        if prefix or not (path := entry.record.folder / "predictions.parquet").exists():
            raise
    else:
        return entry.classes, dict(zip(entry.subjects, totals, strict=True))
    table, classes = pd.read_parquet(path), list(entry.classes)
    classes += sorted({*table["true"], *table["predicted"]} - set(classes))
    return classes, {
        str(subject): pd.crosstab(rows["true"], rows["predicted"])
        .reindex(index=classes, columns=classes, fill_value=0)
        .to_numpy()
        for subject, rows in table.groupby("subject")
    }


@dataclass(frozen=True)
class SearchSection:
    result: Result
    members: TextTable
    trials: TextTable
    pictures: dict[str, str]  # by title


def _search_section(record: Record) -> SearchSection:
    result, settings = record.result, facts.trial_settings(record)
    objective = facts.stored_config(record.folder / CONFIG).get("sweep", {}).get("objective")
    scale, digits = (1, 3) if objective == "val/loss" else (100, 1)
    path = record.folder / facts.TRIALS
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    # Earlier releases gave a stopped trial a value too, which is of other people.
    whole = [row for row in rows if row["state"] == "COMPLETE"]
    values = {row["number"]: _rounded(scale * row["value"], digits) for row in whole}
    keys = facts.varied_settings(record)
    trials = [
        [
            str(row["number"]),
            values.get(row["number"], ""),
            _state(row),
            row["stage"],
            _rounded(row["seconds"], 0),
            *(settings[row["number"]].get(key, "") for key in keys),
        ]
        for row in rows
    ]
    weights = result.winner.members if result.winner else {}
    members = [
        [
            " ".join(f"{key}={value}" for key, value in settings.get(number, {}).items()),
            str(number),
            f"{weight:.2f}",
            values.get(number, ""),
        ]
        for number, weight in weights.items()
    ]
    return SearchSection(
        result,
        TextTable(["settings", "trial", "weight", f"{objective} alone"], members),
        TextTable(["trial", str(objective), "state", "stage", "seconds", *keys], trials, 0),
        {
            title: embedded_file(path)
            for name, title in SEARCH_PICTURES.items()
            if (path := record.folder / name).is_file()
        },
    )


def _state(trial: Mapping[Hashable, Any]) -> str:
    if trial["state"] != "PRUNED":
        return str(trial["state"]).lower()
    return "stopped: " + ("behind" if pd.isna(trial["error"]) else str(trial["error"]))


def _rounded(value: float, digits: int) -> str:
    return "" if pd.isna(value) else f"{value:.{digits}f}"


def _write_tables(page: Path, tables: Mapping[str, TextTable]) -> Path:
    folder = page.with_name(f"{page.stem}_tables")
    for name, table in tables.items():
        rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
        for row in rows:  # as numbers, so that a minus sign is not taken for a formula
            row |= {k: _number(row[k]) for k in table.header[table.n_text_columns :]}  # type: ignore[misc]
        files.write_csv(folder / f"{name}.csv", rows)
        files.write_text(folder / f"{name}.tex", as_latex(table))
    for name, suffix in product(set(TABLES) - tables.keys(), (".csv", ".tex")):
        files.remove(folder / f"{name}{suffix}")  # of an earlier report
    return folder


def as_latex(table: TextTable) -> str:
    """A table as LaTeX. A ranking's commands are too long for a page, and go into comments."""
    width = len(table.header) - (table.header[-1] == "command")
    columns = "l" * table.n_text_columns + "r" * (width - table.n_text_columns)
    header, *lines = (
        " & ".join(map(_escaped, row[:width])) + r" \\" for row in (table.header, *table.rows)
    )
    if width < len(table.header):
        # TeX reads ^^M as the end of a line, and so of a comment.
        comments = (" ".join(row[-1].split()).replace("^^", "^ ^") for row in table.rows)
        lines = [f"{line} % {comment}" for line, comment in zip(lines, comments, strict=True)]
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *lines, r"\hline"]
    return "\n".join([*body, r"\end{tabular}", ""])


def _escaped(text: str) -> str:
    return re.sub(
        r"[\\~^<>|\[*&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), " ".join(text.split())
    )


def _number(cell: str) -> float | str:
    try:
        return float(cell) if "." in cell else int(cell)
    except ValueError:
        return cell


def _overview(ranking: Ranking) -> dict[str, str]:
    """The overview's pictures by title. They are separate, so that they can stack on a phone."""
    return {
        "Each run's score": embedded(partial(_plot_scores, ranking)),
        **{
            f"Score against {label}": embedded(partial(_plot_cost, ranking, key, label))
            for key, label in COSTS.items()
            if any(ranking.costs)
        },
    }


def _plot_scores(ranking: Ranking, target: IO[bytes]) -> None:
    entries, metric = ranking.entries, ranking.metric
    with drawing(target, 4.4, max(3.0, 1 + 0.25 * len(entries))) as figure:
        axes = figure.subplots()
        for index, colour in enumerate(class_colours(len(entries))):
            entry = entries[index]
            own = np.array([entry.subjects[subject][metric] for subject in ranking.subjects])
            axes.plot(100 * own, index + np.linspace(0.12, 0.3, len(own)), ".", c=colour, alpha=0.5)
            axes.plot(100 * entry.score(metric), index, "D", color=colour)
            if interval := ranking.interval(entry):
                axes.hlines(index, 100 * interval[0], 100 * interval[1], color=colour, lw=2)
        names = [f"#{rank} {shortened(entry.label)}" for rank, entry in enumerate(entries, 1)]
        axes.set_yticks(range(len(entries)), names)
        axes.set(xlabel=f"{metric} (%)", ylim=(len(entries) - 0.4, -0.5))
        has_interval = any(map(ranking.interval, entries))
        figure.suptitle(f"With {'its 95% interval, and ' * has_interval}a dot for each subject")
        axes.grid(alpha=0.3)


def _plot_cost(ranking: Ranking, key: str, label: str, target: IO[bytes]) -> None:
    with drawing(target, 3.1, 3.0) as figure:
        axes = figure.subplots()
        for index, colour in enumerate(class_colours(len(ranking.entries))):
            if not ranking.costs[index]:
                continue
            point = (
                max(ranking.costs[index][key], 0.01),
                100 * ranking.entries[index].score(ranking.metric),
            )
            axes.plot(*point, "D", color=colour)
            axes.annotate(f"#{index + 1}", point, (5, 3), textcoords="offset points")
        axes.set(xscale="log", xlabel=label, ylabel=f"{ranking.metric} (%)")
        low, high = axes.get_xlim()
        axes.set_xlim(low / 3.2, high * 3.2)  # so that it holds a power of ten
        axes.margins(y=0.15)
        axes.set_ylim(top=min(axes.get_ylim()[1], 101))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
