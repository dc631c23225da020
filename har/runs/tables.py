"""Writing scores, tables and pictures into a record."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from har import files
from har.data.paging import read_slices
from har.data.recording import UNLABELLED, Dataset, label_runs, sliced_label_runs
from har.evaluation import outcome
from har.evaluation.metrics import SCORES, cross_entropy
from har.evaluation.outcome import Outcome, find_unscored, score_fields
from har.evaluation.suspects import find_suspects
from har.reporting import plots
from har.reporting.signal_plots import plot_suspects, plot_timeline
from har.runs.record import Record

DRAWN_SAMPLES = 2**22  # of the worst subject's recordings end to end


@dataclass(frozen=True)
class ResultView:
    """What tables and pictures say about the outcomes that they show."""

    classes: Sequence[str]
    examples: str  # "window" or "segment"
    is_leaky: bool
    unlabelled: str  # as in `Dataset`


def write_results(
    record: Record,
    view: ResultView,
    fits: Mapping[Record, Mapping[str, Outcome]],
) -> dict[str, float]:
    """Write the fits' scores, tables and pictures into `record`, and return the metrics.

    `fits` holds each fit's outcomes by part, "val" and "test". A trial's fits have no "test".
    """
    groups = defaultdict(list)
    for outcomes in fits.values():
        for part, own in outcomes.items():
            groups[part].append(own)
    fields = score_fields(groups, view.classes)

    part = "test" if "test" in groups else "val"
    group = groups[part]
    for column in ("class", "subject"):
        rows = ({column: name} | scores for name, scores in fields[f"per_{column}"][part].items())
        files.write_csv(record.folder / f"per_{column}.csv", rows)
    if events := fields.get("events"):
        rows = ({"class": name} | scores for name, scores in events.items())
        files.write_csv(record.folder / "events.csv", rows)
    if part == "test":
        fields["test_signal"] = _hash_by_subject(group, view.classes)
        predictions = outcome.predictions_of(group).to_parquet(index=False)
        files.write_bytes(record.folder / "predictions.parquet", predictions)
    if part == "test" or not record.is_of_a_trial():
        _draw(record, view, group, "Test" if part == "test" else "Validation")
    if part == "test":
        scores = {
            name: own["timeline_macro_f1"] for name, own in fields["per_subject"][part].items()
        }
        fields["worst_subject"] = worst = min(scores, key=scores.__getitem__)
        _draw_worst(record, group, view, worst, scores[worst])
    if part == "test" and len({own.fold for own in group}) > 1:
        fields["suspects"] = write_suspects(record, group, view)
    if all(fit.history() for fit in fits):
        fields["val_loss"] = _draw_curves(record, fits)
    elif "val" in groups:  # an ensemble has no curves of its own
        samples = (own.sample for own in groups["val"])
        fields["val_loss"] = fmean(cross_entropy(s.true, s.probabilities) for s in samples)
    record.update(**fields)
    metrics: dict[str, float] = fields["metrics"]
    return metrics


def _hash_by_subject(tested: Sequence[Outcome], classes: Sequence[str]) -> dict[str, str]:
    """A hash of each subject's signal and labels, whatever the files and the other people are."""
    digests = defaultdict(list)
    for recording in dict.fromkeys(r for own in tested for r, _ in own.timelines):
        runs = sliced_label_runs(recording.labels).tolist()
        spans = [(start, stop, classes[c]) for start, stop, c in runs if c != UNLABELLED]
        digest = hashlib.sha256(json.dumps(spans).encode())
        for rows in read_slices(recording.signal):
            digest.update(np.ascontiguousarray(rows).data)
        digests[recording.subject].append(digest.digest())
    return {s: hashlib.sha256(b"".join(sorted(own))).hexdigest()[:16] for s, own in digests.items()}


def write_unscored(record: Record, dataset: Dataset, fits: Iterable[Mapping[str, Outcome]]) -> None:
    """Record how much test signal has no label. A leaky split has no test signal, so is skipped."""
    result = record.result
    tested = dataset.only({person for fold in result.folds for person in fold.test})
    if tested.recordings and "leaky" not in result.tags:
        found = find_unscored(tested.recordings, (own["test"] for own in fits), dataset.classes)
        record.update(unscored=found)


def write_suspects(record: Record, tested: Sequence[Outcome], view: ResultView) -> int:
    """Write the table and picture of suspect labels, if there are any, and return their number."""
    if suspects := find_suspects(tested, view.classes):
        files.write_csv(record.folder / "suspect_labels.csv", (own.row() for own in suspects))
        plot_suspects(record.folder / "suspect_labels.png", suspects, view.classes, view.unlabelled)
    return len(suspects)


def headline_scores(metrics: Mapping[str, float]) -> dict[str, float]:
    """The test scores that a bundle carries."""
    names = (f"test/{view}{name}" for view in ("", "timeline_") for name in SCORES)
    return {name: metrics[name] for name in names if name in metrics}


def _draw_curves(record: Record, fits: Mapping[Record, Mapping[str, Outcome]]) -> float:
    """Draw the learning curves, and return the mean of the fits' validation losses."""
    named = {
        record.fit(own["val"].repeat, own["val"].fold).folder.name: f for f, own in fits.items()
    }
    results = {name: fit.result for name, fit in named.items()}
    histories = {name: fit.history() for name, fit in named.items()}
    kept = {name: result.best_epoch or 0 for name, result in results.items()}
    plots.plot_curves(record.folder / "curves.png", histories, kept)
    return fmean(own.val_loss for own in results.values() if own.val_loss is not None)


def _draw(record: Record, view: ResultView, group: Sequence[Outcome], part: str) -> None:
    classes, first = view.classes, group[0]
    n_repeats = len({outcome.repeat for outcome in group})
    title = f"{part} subjects' {view.examples}s"
    if view.is_leaky:
        title = f"{part} {view.examples}s of people seen in training (leaky)"
    if n_repeats > 1:
        title += f", summed over {n_repeats} seeds"
    plots.plot_confusion(record.folder / "confusion.png", outcome.pooled(group), classes, title)
    # Drawn for its variety of classes, never for how well it went.
    shown, labels = max(
        first.timelines, key=lambda pair: len({*label_runs(pair[0].labels)[:, 2]} - {UNLABELLED})
    )
    title = f"{part} subject {shown.subject}, {shown.name}: labelled with no bounds given"
    plot_timeline(record.folder / "timeline.png", shown, labels, classes, title, view.unlabelled)


def _draw_worst(
    record: Record, group: Sequence[Outcome], view: ResultView, worst: str, score: float
) -> None:
    """Draws the worst subject's recordings end to end, as the first seed labelled them."""
    first = [own for own in group if own.repeat == group[0].repeat]
    own, labels = zip(
        *(p for o in first for p in o.timelines if p[0].subject == worst), strict=True
    )
    every = sum(map(len, own)) // DRAWN_SAMPLES + 1
    joined = replace(
        own[0],
        rate_hz=own[0].rate_hz / every,
        signal=np.concatenate([r.signal[::every, :3] for r in own]),
        channels=own[0].channels[:3],
        labels=np.concatenate([r.labels[::every] for r in own]),
    )
    title = f"Test subject {worst} (timeline macro-F1 {score:.1%}), all recordings end to end"
    predicted = np.concatenate([each[::every] for each in labels])
    path = record.folder / "worst_subject.png"
    plot_timeline(path, joined, predicted, view.classes, title, view.unlabelled)
