"""Label a raw recording: `python -m har.predict RUN FILE -o OUT.csv`."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from har import privacy, terminal
from har.cli.command import (
    RUN_HELP,
    add_import_flags,
    add_output_flag,
    bundle_of,
    guarded,
    output_file,
    refuse_other_file,
    starts_with,
)
from har.errors import InputError
from har.process import exit_after, heavy_imports

HEADER = "start_s,end_s,label,confidence"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.predict",
        description=f"Label a recording with {HEADER},state, and draw its timeline.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument("file", metavar="FILE", type=Path, help="a file, a folder or a zip")
    add_output_flag(parser, "predicted.csv", "OUT.csv", "the picture is put beside it")
    parser.add_argument(
        "--smooth", type=float, default=0, metavar="SECONDS", help="average over this long"
    )
    parser.add_argument(
        "--unknown-below",
        type=float,
        default=0,
        metavar="CONFIDENCE",
        help="say 'unknown' where it is less sure than this, from 0 to 1",
    )
    parser.add_argument(
        "--flag-unknown",
        action="store_true",
        help="take movement unlike any that was trained on out of the activities; about a tenth "
        "of known movement is lost",
    )
    parser.add_argument(
        "--summary",
        type=Path,
        metavar="FILE",
        help="also write minutes and bouts by person, day and activity, as CSV",
    )
    add_import_flags(parser)
    arguments = parser.parse_args(argv)
    return guarded(lambda: _predict(arguments))


def _predict(arguments: argparse.Namespace) -> None:
    output_file(output := arguments.output, not_suffix=".png")
    picture, summary = output.with_suffix(".png"), arguments.summary
    if summary and (summary.is_dir() or summary.resolve() in (output.resolve(), picture.resolve())):
        raise InputError(f"--summary {summary}: give a file of its own, such as days.csv.")
    bundle = bundle_of(arguments.run)
    with heavy_imports():
        from har import files
        from har.api.options import labelling_options, reading_keys
        from har.api.predicting import UNKNOWN, FileLabeller
        from har.api.states import STATES
        from har.api.summary import COLUMNS
        from har.datasets.loading import sources_of
        from har.datasets.notes import few_decisions, few_warnings
        from har.inference.bundle import load_bundle
        from har.reporting.signal_plots import MOST_DRAWN, is_plot_of_panels, plot_timelines

    options = labelling_options(arguments.smooth, arguments.unknown_below, arguments.flag_unknown)
    keys = reading_keys(arguments.mapping, arguments.rate_hz)
    refuse_other_file(output, starts_with(HEADER), "prediction")
    refuse_other_file(picture, is_plot_of_panels, "prediction's picture")
    if summary:
        refuse_other_file(summary, starts_with(",".join(COLUMNS)), "summary", "--summary")
    model = FileLabeller(load_bundle(bundle))
    found = model.predict(arguments.file, options, keys, by_person=summary is not None)
    sources = sources_of("csv", arguments.file, arguments.mapping)
    privacy.keep_private(sources, filter(None, [output, picture, summary]))
    cells = found.intervals.astype(object).where(found.intervals.notna(), None)
    files.write_csv(output, cells.to_dict("records"))  # type: ignore[arg-type]
    classes = [*found.true_classes, UNKNOWN]
    plot_timelines(
        picture, found.timelines, found.rows, classes, STATES, model.channels, model.card.unlabelled
    )

    terminal.say(f"Read {arguments.file}, and converted it to the model's {model.rate_hz:g} Hz")
    for line in few_decisions(found.notes.inferred):
        terminal.say(f"  {line}")
    for warning in (*few_warnings(found.notes.warnings), *found.warnings):
        terminal.warn(warning)
    _show_minutes(found.minutes, found.doubtful_minutes)
    if scores := found.scores:
        terminal.say(
            f"Against the file's own labels, sample by sample: accuracy {scores['accuracy']:.1%}, "
            f"balanced {scores['balanced_accuracy']:.1%}, macro-F1 {scores['macro_f1']:.1%}."
        )
    terminal.say(model.card.summary())
    some = f" (of the first {MOST_DRAWN} recordings)" if len(found.timelines) > MOST_DRAWN else ""
    written = f"{len(found.intervals):,} interval{'s' * (len(found.intervals) != 1)}"
    terminal.say(f"Wrote {written} to {output}, and {picture}{some}")
    if summary:
        files.write_csv(summary, model.summary(found).to_dict("records"))  # type: ignore[arg-type]
        terminal.say(f"Wrote minutes and bouts by person and day to {summary}")
    if any(
        timeline.source.local and timeline.source.local.is_assumed for timeline in found.timelines
    ):
        terminal.say("Dates and times are in UTC. For local ones, set `timezone` in mapping.yaml.")


def _show_minutes(minutes: Mapping[str, float], doubtful: Mapping[str, float]) -> None:
    worn = sum(minutes.values())
    digits = 1 if worn + sum(doubtful.values()) > 10 else 2
    if minutes:
        rows = ([name, f"{m:.{digits}f}", f"{m / worn:.0%}"] for name, m in minutes.items())
        terminal.show_table(["activity", "minutes", "share"], rows)
    for state, own in doubtful.items():
        terminal.say(f"{state.capitalize()}: {own:.{digits}f} minutes, which are in no activity.")


if __name__ == "__main__":
    exit_after(main)
