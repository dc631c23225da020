"""From a user's recordings to their intervals, scores and warnings."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.api.inputs import Input, InputRecording, PredictInput, read_input
from har.api.states import STATES, WORN, Rows, with_states
from har.api.summary import Course, courses_of, minutes_by_code, summarise
from har.errors import first_few
from har.evaluation import metrics
from har.importer.labels.label_tables import UNKNOWN
from har.importer.rules.notes import Notes
from har.inference.labelling import Labelled, Labeller, Options
from har.inference.model import Model
from har.inference.recognising import SHOWN_NAMES, recognise
from har.signals.alignment import in_words
from har.signals.profile import Blocks, differences

SLOWEST_RATE_SHARE = 0.7
LEAST_OVERLAP_MINUTES = 0.01  # that is worth a word


@dataclass(frozen=True)
class Prediction:
    intervals: pd.DataFrame
    minutes: dict[str, float]  # of worn time, by label
    doubtful_minutes: dict[str, float]  # of the other time, by state
    scores: dict[str, float]  # per sample; empty where the recording has no label of the model's
    timelines: Sequence[Labelled[InputRecording]]
    rows: Sequence[Rows]  # of each timeline, with its states
    courses: Sequence[Course]
    true_classes: Sequence[str]  # the model's, then the recording's others
    notes: Notes
    warnings: list[str]


class FileLabeller:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.card = model.card
        self.classes, self.rate_hz = model.classes, model.rate_hz
        self.channels = list(map(str, model.channels))

    def predict(
        self,
        source: PredictInput,
        options: Options,
        keys: Mapping[str, Any],
        *,
        by_person: bool = False,
    ) -> Prediction:
        """`keys` say how to read the source. A `summary` needs `by_person`."""
        labeller = Labeller(self._model, options)
        given = read_input(source, self._model, by_person=by_person, **keys)
        classes, timelines = given.classes, labeller.label(given.recordings)
        blocks = list(map(self._blocks, timelines))
        cautions = [
            f"{recording.name} is unlike the training data: {why}."
            for recording, timeline, own in zip(given.recordings, timelines, blocks, strict=True)
            for why in self._unlike(recording.rate_hz, timeline, own)
        ]
        for line in self._flipped(timelines):
            given.notes.infer(line)
        rows = [
            with_states(*own, self._model, options) for own in zip(timelines, blocks, strict=True)
        ]
        courses = courses_of(given.recordings, rows)
        minutes = minutes_by_code(courses)
        twice = sum(np.diff(own[:, :2]).sum() for own in rows) / 60 - sum(minutes.values())
        if twice > LEAST_OVERLAP_MINUTES:
            cautions.append(
                f"Recordings of one person overlap, for {twice:,.2f} minutes. Each has its "
                "intervals, and that time counts once in the minutes and the summary."
            )
        pairs = sum((Counter(timeline.pairs) for timeline in timelines), Counter())
        cautions += self._met_before(given, is_scored=bool(pairs))
        if strange := sorted({classes.names[t] for t, _ in pairs if t >= len(self.classes)}):
            cautions.append(
                f"These labels are not among the model's, and are not scored: "
                f"{', '.join(strange[:10])}. To match them, use `rename` in mapping.yaml."
            )
        return Prediction(
            self._intervals(timelines, rows),
            {[*self.classes, UNKNOWN][c]: m for c, m in minutes.items() if c not in STATES},
            {STATES[code]: m for code, m in minutes.items() if code in STATES},
            self._scores(pairs),
            timelines,
            rows,
            courses,
            classes.names,
            given.notes,
            cautions,
        )

    def summary(self, found: Prediction) -> pd.DataFrame:
        return summarise(found.courses, [*self.classes, UNKNOWN])

    def _blocks(self, timeline: Labelled[InputRecording]) -> Blocks:
        """The timeline's blocks, turned as the model reads them."""
        blocks = Blocks.joined(timeline.blocks)
        if alignment := self._model.main_alignment:
            signs = alignment.signs(timeline.postures, self._model.channels)
            blocks = Blocks(blocks.means * signs, blocks.variances)
        return blocks

    def _met_before(self, given: Input, *, is_scored: bool) -> Iterator[str]:
        # A file may be an export of the dataset that the model was trained on.
        datasets = [self.card.dataset or "csv", "csv"]
        known = recognise(self._model, given.recordings, datasets, labelled_only=False)
        if known.trained_on or (is_scored and known.people):
            yield (
                f"The model was trained or validated on {known.learnt}, so how well it does here "
                "says nothing about new people."
            )
        if known.adapted_on:
            yield (
                f"The model was adapted on signal in {first_few(known.adapted_on, SHOWN_NAMES)}, "
                "so it does better there than on new signal."
            )

    def _flipped(self, timelines: Sequence[Labelled[InputRecording]]) -> Iterator[str]:
        names = defaultdict(list)
        for timeline in timelines:
            for flip in self._model.flips(timeline.postures).items():
                names[in_words(*flip)].append(timeline.source.name)
        for words, own in names.items():
            yield f"Flipped, as worn the other way round: {words} in {first_few(own, SHOWN_NAMES)}"

    def _unlike(
        self, rate_hz: float, timeline: Labelled[InputRecording], blocks: Blocks
    ) -> Iterator[str]:
        if rate_hz < SLOWEST_RATE_SHARE * self.rate_hz:
            yield f"its {rate_hz:.3g} Hz miss the fast movement in the model's {self.rate_hz:g} Hz"
        framing = self._model.framing
        if not framing.labels_each_sample and timeline.longest < framing.length:
            window_s = framing.length / self.rate_hz
            yield f"it is shorter than the {window_s:g} s that the model reads"
        yield from differences(
            self.card.profile,
            blocks,
            self._model.channels,
            any_orientation=self._model.ignores_orientation,
        )

    def _intervals(
        self, timelines: Sequence[Labelled[InputRecording]], rows: Sequence[Rows]
    ) -> pd.DataFrame:
        texts, tables = np.array([*self.classes, UNKNOWN], object), []
        any_is_dated = any(timeline.source.local for timeline in timelines)
        for timeline, own in zip(timelines, rows, strict=True):
            start, end, codes, confidence = own.T
            columns = {
                "start_s": start.round(4),
                "end_s": end.round(4),
                "label": texts[codes.astype(int).clip(-1)],
                "confidence": confidence.round(4),
            }
            recording = {"recording": timeline.source.name} if len(timelines) > 1 else {}
            bounds = {"local_start": start, "local_end": end} if any_is_dated else {}
            local = {name: _local_times(timeline, seconds) for name, seconds in bounds.items()}
            state = {"state": [STATES.get(code, WORN) for code in codes.tolist()]}
            tables.append(pd.DataFrame(columns | recording | local | state))
        return pd.concat(tables, ignore_index=True)

    def _scores(self, pairs: Counter[tuple[int, int]]) -> dict[str, float]:
        """Headline scores from sample counts by (true, predicted). "unknown" counts as wrong."""
        confusion = np.zeros((len(self.classes) + 1,) * 2, np.int64)
        for (true, predicted), count in pairs.items():
            if true < len(self.classes):
                confusion[true, predicted] += count
        if not confusion.any():
            return {}
        return {name: metrics.headline(confusion, name) for name in metrics.SCORES}


def _local_times(timeline: Labelled[InputRecording], seconds: NDArray[np.float64]) -> list[str]:
    if timeline.source.local is None:
        return [""] * len(seconds)
    milliseconds = np.rint(
        1000 * timeline.source.local.of(timeline.source.start_s + seconds)
    ).astype(np.int64)
    texts = np.datetime_as_string(milliseconds.astype("datetime64[ms]"))
    return [text.replace("T", " ") for text in texts.tolist()]
