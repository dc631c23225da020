"""The report: one page, and its tables as CSV and LaTeX."""

import re
from collections.abc import Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from har import files
from har.reporting.page import TextTable, embedded, write_page
from har.reporting.plots import class_colours, drawing, shortened
from har.reporting.report.ranking import Grid, Ranking
from har.reporting.report.sections import run_section, search_section
from har.tracking.facts import data_name

MAX_PICTURED = 12
TABLES = "ranking", "differences", "stress", "classes", "subjects", "datasets"
COSTS = {
    "cost/latency_ms": "ms to label a minute, on one core",
    "cost/size_kb": "size of the weights (kB)",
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
            run_section(e, metric, with_pictures=i < MAX_PICTURED) for i, e in enumerate(entries)
        ],
        searches=list(map(search_section, searches)),
    )
    return folder


def write_grid_report(path: Path, grid: Grid, rankings: Mapping[str, Ranking]) -> Path:
    """Writes the report on runs of several datasets. Returns the folder of its table."""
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
        "Each run's score, with its interval": embedded(partial(_plot_scores, ranking)),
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
        figure.suptitle("With its 95% interval, and a dot for each subject")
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
