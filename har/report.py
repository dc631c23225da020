"""Compare runs, or explain a search: `python -m har.report RUN... -o OUT.html`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import add_output_flag, guarded, output_file, output_tables
from har.process import heavy_imports

METRICS = [
    view + score
    for view in ("timeline_", "")
    for score in ("macro_f1", "balanced_accuracy", "accuracy")
]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.report",
        description="Rank runs on their test subjects, and say which differences are real.",
    )
    parser.add_argument(
        "runs", metavar="RUN", nargs="+", help="a folder, an MLflow run id or models:/NAME/1"
    )
    add_output_flag(parser, "report.html", "OUT.html", "its tables go into OUT_tables/")
    parser.add_argument("--metric", choices=METRICS, default=METRICS[0], help="default: the first")
    arguments = parser.parse_intermixed_args(argv)
    return guarded(
        lambda: _report(arguments.runs, arguments.output, arguments.metric), "Reading the runs"
    )


def _report(runs: Sequence[str], output: Path, metric: str) -> None:
    from har import privacy, terminal
    from har.reporting.report.entries import by_dataset, find_entries, on_shared_subjects
    from har.runs.lookup import find_folder
    from har.runs.record import RESULT

    output_file(output, suffix=".html")
    output_tables(output)
    found = by_dataset(find_entries(runs))
    privacy.keep_private((find_folder(run) / RESULT for run in runs), [output])
    datasets = {name: on_shared_subjects(entries, metric) for name, entries in found.items()}
    with heavy_imports():
        from har.reporting.report.comparison_page import write_grid_report, write_report
        from har.reporting.report.ranking import Grid, Ranking

    rankings = {name: Ranking(entries, metric) for name, entries in datasets.items()}
    if len(rankings) > 1:
        grid = Grid(datasets, metric)
        folder, table = write_grid_report(output, grid, rankings), grid.table()
        terminal.show_wide_table(table.header, table.rows)
        marked = (line for ranking in rankings.values() for line in ranking.caveats())
        cautions = [*grid.cautions(), *marked]
    else:
        (ranking,) = rankings.values()
        folder, cautions = write_report(output, ranking), ranking.cautions()
        rows = [
            [f"#{rank} {name}", score, f"{low} to {high}" if low else "", verdict]
            for rank, name, verdict, score, low, high, *_ in ranking.tables()["ranking"].rows
        ]
        terminal.show_table(["run", f"{metric} (%)", "95% interval", "against #1"], rows)
    for caution in cautions:
        terminal.say(caution)
    terminal.say(f"Wrote {output}, and its tables as CSV and LaTeX in {folder}")


if __name__ == "__main__":
    sys.exit(main())
