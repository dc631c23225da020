"""The work of `har.predict`: label recordings with a stored model, and write the intervals."""

import argparse
from pathlib import Path

import numpy as np

from har import files, privacy, terminal
from har.api.predicting import UNKNOWN, FileLabeller, Prediction
from har.api.summary import COLUMNS, summarise
from har.cli.command import refuse_other_file, starts_with
from har.datasets.loading import sources_of
from har.inference.bundle import load_bundle
from har.inference.labelling import Options, merged
from har.reporting.signal_plots import Panel, is_plot_of_panels, plot_panels

MAX_DRAWN = 6
HEADER = "start_s,end_s,label,confidence"


def predict(bundle: Path, arguments: argparse.Namespace) -> None:
    output: Path = arguments.output
    picture = output.with_suffix(".png")
    refuse_other_file(output, starts_with(HEADER), "prediction")
    refuse_other_file(picture, is_plot_of_panels, "prediction's picture")
    if summary := arguments.summary:
        refuse_other_file(summary, starts_with(",".join(COLUMNS)), "summary", "--summary")
    model = FileLabeller(load_bundle(bundle))
    found = model.predict(
        arguments.file,
        Options(arguments.smooth, arguments.unknown_below, arguments.flag_unknown),
        arguments.mapping,
        arguments.rate_hz,
        by_person=summary is not None,
    )
    sources = sources_of("csv", arguments.file, arguments.mapping)
    privacy.keep_private(sources, filter(None, [output, picture, summary]))
    files.write_csv(output, found.intervals.to_dict("records"))  # type: ignore[arg-type]
    _draw(picture, model, found)

    terminal.say(f"Read {arguments.file}, and converted it to the model's {model.rate_hz:g} Hz")
    terminal.show_notes(found.notes.inferred, found.notes.warnings)
    for warning in found.warnings:
        terminal.warn(warning)
    total = sum(found.minutes.values())
    digits = 1 if total > 10 else 2
    rows = ([name, f"{m:.{digits}f}", f"{m / total:.0%}"] for name, m in found.minutes.items())
    terminal.show_table(["activity", "minutes", "share"], rows)
    if scores := found.scores:
        terminal.say(
            f"Against the file's own labels, sample by sample: accuracy {scores['accuracy']:.1%}, "
            f"balanced {scores['balanced_accuracy']:.1%}, macro-F1 {scores['macro_f1']:.1%}."
        )
    terminal.say(model.card.summary())
    some = f" (of the first {MAX_DRAWN} recordings)" if len(found.timelines) > MAX_DRAWN else ""
    written = f"{len(found.intervals):,} interval{'s' * (len(found.intervals) != 1)}"
    terminal.say(f"Wrote {written} to {output}, and {picture}{some}")
    if summary:
        days = summarise(found.timelines, [*model.classes, UNKNOWN])
        files.write_csv(summary, days.to_dict("records"))  # type: ignore[arg-type]
        terminal.say(f"Wrote minutes and bouts by person and day to {summary}")
    if any(timeline.local and timeline.local.is_assumed for timeline in found.timelines):
        terminal.say("Dates and times are in UTC. For local ones, set `timezone` in mapping.yaml.")


def _draw(path: Path, model: FileLabeller, found: Prediction) -> None:
    classes, panels = [*found.true_classes, UNKNOWN], []
    for timeline in found.timelines[:MAX_DRAWN]:
        predicted, truth = merged(timeline.intervals), merged(timeline.truth)
        predicted[predicted[:, 2] < 0, 2] = len(classes) - 1
        bands = {"predicted": predicted[:, :3]}
        if (truth[:, 2] >= 0).any():
            bands["the file's"] = truth[truth[:, 2] >= 0]
        confidence = np.c_[predicted[:, :2], predicted[:, 3] / predicted[:, 4]]
        panels.append(Panel(timeline.name, timeline.outline, model.channels[:3], bands, confidence))
    plot_panels(path, panels, classes, last_is_grey=True)
