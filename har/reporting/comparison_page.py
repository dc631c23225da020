"""The report: one page, and its tables as CSV and LaTeX."""

import re
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from har import files
from har.evaluation.plots import class_colours, drawing
from har.experiment.stored import read_result
from har.reporting.entries import Entry
from har.reporting.page import TextTable, embedded, write_page
from har.reporting.ranking import Ranking

MAX_PICTURED = 12
RUN_PICTURES = {"confusion.png": "Confusion matrix", "worst_subject.png": "The worst subject"}
SEARCH_PICTURES = {
    "participants.png": "Score by number of people",
    "f1_by_class.png": "F1 by class and cell",
    "history.png": "The best score over time",
    "importance.png": "Importance of the settings",
    "settings.png": "Score against each setting",
    "pareto.png": "Pareto front",
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def write_report(path: Path, ranking: Ranking) -> Path:
    """Returns the folder of its tables."""
    tables, folder = ranking.tables(), path.with_name(f"{path.stem}_tables")
    for name, table in tables.items():
        rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
        for row in rows:  # as numbers, so that a minus sign is not taken for a formula
            row |= {k: _number(row[k]) for k in table.header[table.n_text_columns :]}  # type: ignore[misc]
        files.write_csv(folder / f"{name}.csv", rows)
        files.write_text(folder / f"{name}.tex", as_latex(table))
    if "differences" not in tables:  # of an earlier report
        for suffix in (".csv", ".tex"):
            files.remove(folder / f"differences{suffix}")
    searches = dict.fromkeys(entry.search for entry in ranking.entries if entry.search)
    full = tables["ranking"]
    write_page(
        path,
        "report.html",
        title=f"Test scores on {_data(ranking.entries[0])}",
        metric=ranking.metric,
        subjects=ranking.subjects,
        cautions=ranking.cautions(),
        tables=tables | {"ranking": TextTable(full.header[:-1], [r[:-1] for r in full.rows], 3)},
        overview=embedded(partial(_plot_overview, ranking)),
        runs=[
            (entry, _pictures(entry.record.folder, RUN_PICTURES) if index < MAX_PICTURED else {})
            for index, entry in enumerate(ranking.entries)
        ],
        searches=[(read_result(s), _pictures(s.folder, SEARCH_PICTURES)) for s in searches],
    )
    return folder


def as_latex(table: TextTable) -> str:
    """A ranking's commands are too long for a page, and go into comments."""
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


def _data(entry: Entry) -> str:
    return str((entry.config["test_dataset"] or entry.config["dataset"])["name"])


def _pictures(folder: Path, wanted: dict[str, str]) -> dict[str, str]:
    return {
        title: embedded(lambda target, name=name: target.write((folder / name).read_bytes()))  # type: ignore[misc]
        for name, title in wanted.items()
        if (folder / name).is_file()
    }


def _plot_overview(ranking: Ranking, target: IO[bytes]) -> None:
    entries, metric = ranking.entries, ranking.metric
    colours = class_colours(len(entries))
    with drawing(target, 11.5, max(3.4, 1 + 0.25 * len(entries))) as figure:
        people, by_time, by_size = figure.subplots(1, 3, width_ratios=[3, 2, 2])
        for index, (entry, colour) in enumerate(zip(entries, colours, strict=True)):
            score, own = (
                100 * entry.score(metric),
                entry.scored(metric, ranking.subjects).by_subject,
            )
            spread = np.linspace(0.12, 0.3, len(own))
            people.plot(100 * own, index + spread, ".", color=colour, alpha=0.5)
            people.plot(score, index, "D", color=colour)
            if interval := ranking.interval(entry):
                people.hlines(index, 100 * interval[0], 100 * interval[1], color=colour, lw=2)
            for axes, key in ((by_time, "cost/latency_ms"), (by_size, "cost/size_kb")):
                cost = max(ranking.costs[index][key], 0.01)
                axes.plot(cost, score, "D", color=colour)
                axes.annotate(f"#{index + 1}", (cost, score), (5, 3), textcoords="offset points")
        people.set_yticks(range(len(entries)), [f"#{i + 1}" for i in range(len(entries))])
        people.set(xlabel=f"{metric} (%)", ylim=(len(entries) - 0.4, -0.5))
        people.set_title("With its 95% interval, and a dot for each subject")
        by_time.set(xlabel="ms to label a minute, on one core", title="Against time")
        by_size.set(xlabel="size of the weights (kB)", title="Against size")
        for axes in (by_time, by_size):
            axes.set(xscale="log", ylabel=f"{metric} (%)")
            low, high = axes.get_xlim()
            axes.set_xlim(low / 3.2, high * 3.2)  # so that it holds a power of ten
            axes.margins(y=0.15)
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        for axes in figure.axes:
            axes.grid(alpha=0.3)
