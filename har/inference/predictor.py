"""From a user's file or data frame to its intervals, scores and warnings."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from har.datasets.channels import counterparts
from har.datasets.importer import names
from har.datasets.importer.classes import Classes
from har.datasets.importer.label_tables import UNKNOWN
from har.datasets.importer.mapping import parse_mapping
from har.datasets.importer.notes import Notes
from har.datasets.importer.reading import Reading, read_frame, read_path
from har.datasets.importer.takes import Take
from har.errors import InputError
from har.evaluation import metrics
from har.inference.classifier import Classifier
from har.inference.labelling import Labeller, Timeline, merged
from har.memory import keep_freed_memory
from har.recording import Channel
from har.signals.profile import Blocks, differences

MAX_SMOOTH_S = 600
SLOWEST_RATE_SHARE = 0.7

PredictInput = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Prediction:
    intervals: pd.DataFrame
    minutes: dict[str, float]
    scores: dict[str, float]  # per sample; empty where the recording has no label of the model's
    timelines: Sequence[Timeline]
    true_classes: Sequence[str]  # the model's, then the recording's others
    notes: Notes
    warnings: list[str]


class Predictor:
    def __init__(self, classifier: Classifier) -> None:
        self._classifier = classifier
        self.card = classifier.card
        self.classes, self.rate_hz = classifier.blueprint.classes, classifier.blueprint.rate_hz
        self.channels = list(map(str, classifier.blueprint.channels))

    def predict(
        self,
        source: PredictInput,
        smooth_s: float,
        unknown_below: float,
        mapping: str | os.PathLike[str] | None,
        rate_hz: float | None,
    ) -> Prediction:
        if not 0 <= smooth_s <= MAX_SMOOTH_S:
            raise InputError(f"Smoothing over {smooth_s:g} s: give 0 to {MAX_SMOOTH_S} seconds.")
        if not 0 <= unknown_below <= 1:
            raise InputError(f"A threshold of {unknown_below:g}: give a confidence from 0 to 1.")
        labeller = Labeller(self._classifier, smooth_s, unknown_below)
        mapping_file = Path(mapping).expanduser() if mapping else None
        kept = self._classifier.decisions
        devices = parse_mapping(kept, "The model's decisions").devices if kept else []
        if isinstance(source, pd.DataFrame):
            reading = read_frame(source, "predict", mapping_file, rate_hz, devices)
        else:
            path = Path(source).expanduser()
            reading = read_path(path, "predict", mapping_file, rate_hz, devices)
        if any(len(track.chunks) > 1 for take in reading.takes for track in take.tracks):
            keep_freed_memory()
        return self._label(reading, labeller)

    def _label(self, reading: Reading, labeller: Labeller) -> Prediction:
        classes = Classes(reading.mapping.rename, self.classes)
        timelines, cautions, seen = [], [], list[str]()
        chosen = list(map(self._own_channels, reading.takes))  # any refusal comes before the work
        n_named = Counter(take.name for take in reading.takes)
        for take, channels in zip(reading.takes, chosen, strict=True):
            take.note_gaps(channels, reading.notes)
            name = f"{take.name}/{take.subject}" if n_named[take.name] > 1 else take.name
            pieces = take.pieces(channels, self.rate_hz, classes)
            timelines.append(labeller.label(name, pieces, take.start_s))
            cautions += [
                f"{name} is unlike the training data: {why}."
                for why in self._unlike(take, timelines[-1])
            ]
            is_known = names.key(take.subject) in map(names.key, self.card.subjects)
            seen += [take.subject] if is_known and timelines[-1].pairs else []
        if seen:
            cautions.append(
                f"The model knows the subjects {', '.join(dict.fromkeys(seen))}. If these are "
                "the same people, this score says nothing about new ones."
            )
        intervals = self._intervals(timelines)
        seconds = (intervals.end_s - intervals.start_s).groupby(intervals.label).sum()
        minutes = {str(k): v / 60 for k, v in seconds.sort_values(ascending=False).items()}
        pairs = sum((Counter(timeline.pairs) for timeline in timelines), Counter())
        if strange := sorted({classes.names[t] for t, _ in pairs if t >= len(self.classes)}):
            cautions.append(
                f"These labels are not among the model's, and are not scored: "
                f"{', '.join(strange[:10])}. To match them, use `rename` in mapping.yaml."
            )
        return Prediction(
            intervals,
            minutes,
            self._scores(pairs),
            timelines,
            classes.names,
            reading.notes,
            cautions,
        )

    def _own_channels(self, take: Take) -> list[Channel]:
        """The take's, in the model's order."""
        wanted = self._classifier.blueprint.channels
        own = counterparts(wanted, take.channels)
        if missing := [channel for channel in wanted if channel not in own]:
            are_lone = all(
                len({c.placement for c in side}) == 1 for side in (wanted, take.channels)
            )
            lacking = [f"{c.sensor}_{c.axis}" if are_lone else str(c) for c in missing]
            found = ", ".join(s if are_lone else f"{p} {s}" for p, s in take.sources)
            lacks_gravity = ", which is without gravity" if found.endswith("linear_acc") else ""
            raise InputError(
                f"{take.location} lacks channels that the model needs: {', '.join(lacking)}. "
                f"It has {found}{lacks_gravity}. If they are in other files, give the folder; "
                "or train with dataset.sensors=[...] and dataset.placements=[...]."
            )
        return list(own.values())

    def _unlike(self, take: Take, timeline: Timeline) -> Iterator[str]:
        blueprint = self._classifier.blueprint
        rate_hz = take.rate_hz(self._own_channels(take))
        if rate_hz < SLOWEST_RATE_SHARE * self.rate_hz:
            yield f"its {rate_hz:.3g} Hz miss the fast movement in the model's {self.rate_hz:g} Hz"
        longest = max(rows[:, 4].sum() for rows in timeline.intervals)
        if not blueprint.framing.labels_each_sample and longest < blueprint.framing.length:
            window_s = blueprint.framing.length / self.rate_hz
            yield f"it is shorter than the {window_s:g} s that the model reads"
        yield from differences(
            self.card.profile,
            Blocks.joined(timeline.blocks),
            blueprint.channels,
            any_orientation=blueprint.preprocessing.ignores_orientation,
        )

    def _intervals(self, timelines: Sequence[Timeline]) -> pd.DataFrame:
        texts, tables = np.array([*self.classes, UNKNOWN], object), []
        for timeline in timelines:
            start, end, label, confidence, n_samples = merged(timeline.intervals).T
            columns = {
                "start_s": start.round(4),
                "end_s": end.round(4),
                "label": texts[label.astype(int)],
                "confidence": (confidence / n_samples).round(4),
            }
            recording = {"recording": timeline.name} if len(timelines) > 1 else {}
            tables.append(pd.DataFrame(columns | recording))
        return pd.concat(tables, ignore_index=True)

    def _scores(self, pairs: Counter[tuple[int, int]]) -> dict[str, float]:
        """The last column is for "unknown", which counts as wrong."""
        confusion = np.zeros((len(self.classes) + 1,) * 2, np.int64)
        for (true, predicted), count in pairs.items():
            if true < len(self.classes):
                confusion[true, predicted] += count
        if not confusion.any():
            return {}
        return {name: metrics.scores(confusion)[name] for name in metrics.SCORES}
