"""A trained model: all that it takes to give probabilities for each sample of raw signal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data.paging import slices
from har.data.recording import UNLABELLED, Channel, Recording
from har.inference.card import Card
from har.inference.novelty import Memory
from har.inference.prints import Seen
from har.inference.timeline import Timeline
from har.models.classifier import Classifier
from har.models.heads import Head
from har.signals.alignment import Alignment, Postures
from har.signals.features import WindowReader
from har.signals.framing import Examples, Framing
from har.signals.frontend import Signal

SPAN_SAMPLES = 2**16  # that are labelled at once; more fall out of the CPU's cache
OVERLAP = 4  # sliding crops that cover each sample of a timeline


class Readout(ABC):
    """A model at work on some recordings. Samples are at its rate, and nothing is calibrated."""

    @abstractmethod
    def length(self, index: int) -> int: ...

    @abstractmethod
    def timeline(self, index: int, rows: slice) -> Timeline:
        """Some samples of one recording. They are the same however the recording is divided."""

    def timelines(self, index: int) -> Iterator[Timeline]:
        """All of one recording, in consecutive parts."""
        return (self.timeline(index, r) for r in slices(self.length(index), size=SPAN_SAMPLES))

    def of_examples(self, examples: Examples) -> NDArray[np.float64] | None:
        """Probabilities as (examples, classes), or None to use the timeline's mean over each."""
        return None


class Model(ABC):
    """Either a `Single` frontend with its classifier, or a mix of models."""

    architecture: str
    settings: Mapping[str, Any]
    classes: tuple[str, ...]
    channels: tuple[Channel, ...]
    rate_hz: float
    framing: Framing
    reach: int  # the samples on each side that a sample's probabilities depend on
    step: int  # shifting the signal by a multiple of this only shifts the timeline
    members: Sequence["Model"] = ()

    def __init__(self) -> None:
        self.card = Card()
        self.decisions = ""  # how its training data's devices were read, as a mapping file's text
        self.memory: Memory | None = None  # only of a model that is handed to a user
        self.seen: Seen = {}  # of the signal that it has learnt from
        self.alignment: Alignment | None = None  # by which it flips devices before it reads them

    def read(self, recordings: Sequence[Recording]) -> Readout:
        """The model's readout of raw recordings.

        To scale by subject, give all of a person's. To align, give all the parts of a take.
        """
        return self.read_as_is(self.alignment.aligned(recordings) if self.alignment else recordings)

    @abstractmethod
    def read_as_is(self, recordings: Sequence[Recording]) -> Readout:
        """The readout of recordings that this model has aligned already, if it aligns."""

    @property
    def alignments(self) -> list[Alignment]:
        """Its own, or else its members'. Each of those learnt from its own people."""
        return (
            [self.alignment] if self.alignment else [a for m in self.members for a in m.alignments]
        )

    @property
    def main_alignment(self) -> Alignment | None:
        """How the signal of its `memory` and profile was aligned: not at all, unless all is."""
        theirs = [member.main_alignment for member in self.members]
        return self.alignment or (theirs[0] if theirs and all(theirs) else None)

    def aligned(self, recordings: Sequence[Recording]) -> Sequence[Recording]:
        """Recordings as its `memory` and profile know them."""
        return alignment.aligned(recordings) if (alignment := self.main_alignment) else recordings

    def flips(self, postures: Postures) -> dict[str, str]:
        """Each device's flip, by its own alignment or else the first member's that has one."""
        return {k: v for own in reversed(self.alignments) for k, v in own.flips(postures).items()}

    @property
    def parts(self) -> list["Single"]:
        """The single models inside this one, at any depth."""
        return [part for member in self.members for part in member.parts]

    @property
    def scored_framing(self) -> Framing:
        return self.framing.scored(self.rate_hz)

    @property
    def context_s(self) -> float:
        return 2 * self.reach / self.rate_hz

    @property
    def n_parameters(self) -> int:
        weights = (weight for part in self.parts for weight in part.classifier.parameters())
        return sum(weight.numel() for weight in weights if weight.requires_grad)

    @property
    def scales_by_subject(self) -> bool:
        return any(part.frontend.preprocessing.scale == "subject" for part in self.parts)

    @property
    def ignores_orientation(self) -> bool:
        return all(part.frontend.preprocessing.ignores_orientation for part in self.parts)

    @property
    def window_reader(self) -> WindowReader:
        """The reader that makes the window features which `memory` holds."""
        return WindowReader.of(
            self.channels, self.rate_hz, any_orientation=self.ignores_orientation
        )

    def whole_steps(self, n_samples: int) -> int:
        """Round `n_samples` up to a multiple of `step`, so that a cut there changes no label."""
        return -(-n_samples // self.step) * self.step

    def as_recording(self, signal: NDArray[np.float32]) -> Recording:
        """`signal` is in the model's channels, rate and units."""
        labels = np.full(len(signal), UNLABELLED, np.int16)
        return Recording("", "", self.rate_hz, self.channels, signal, labels)

    def to(self, device: torch.device | str) -> Self:
        for part in self.parts:
            part.classifier.to(device)
        return self


class Single(Model):
    def __init__(self, classifier: Classifier) -> None:
        super().__init__()
        self.classifier, blueprint = classifier, classifier.blueprint
        self.architecture, self.settings = blueprint.architecture, blueprint.settings
        self.classes, self.frontend = blueprint.classes, (frontend := blueprint.frontend)
        self.channels, self.rate_hz = frontend.channels, frontend.rate_hz
        self.framing, whole = frontend.framing, classifier.whole
        self.step = whole.stride if whole else max(1, self.framing.length // OVERLAP)
        own = whole.reach if whole else self.framing.length
        self.reach = own + self.framing.smoothing + frontend.reach

    @property
    def parts(self) -> list["Single"]:
        return [self]

    def read_as_is(self, recordings: Sequence[Recording]) -> "SingleReadout":
        return SingleReadout(self, Signal(self.frontend, recordings, self.classifier.device))


class SingleReadout(Readout):
    def __init__(self, model: Single, signal: Signal) -> None:
        self._model, self._classifier, self.signal = model, model.classifier, signal

    def length(self, index: int) -> int:
        return self.signal.length(index)

    def timeline(self, index: int, rows: slice) -> Timeline:
        read = self._in_one_pass if self._classifier.whole else self._sliding
        reach, rate_hz = self._model.framing.smoothing, self._model.rate_hz
        first, stop = max(rows.start - reach, 0), min(rows.stop + reach, self.length(index))
        wider = Timeline(read(index, first, stop), rate_hz, first / rate_hz)
        return wider.smoothed(reach)[rows.start - first : rows.stop - first]

    def of_examples(self, examples: Examples) -> NDArray[np.float64] | None:
        return None if self._model.framing.scores_from_timeline else self.mean_votes(examples)

    def mean_votes(self, examples: Examples) -> NDArray[np.float64]:
        """Probabilities as (examples, classes). A long example gets the mean over its crops."""
        totals = np.zeros((len(examples), len(self._model.classes)))
        for owners, votes in self.votes(examples):
            np.add.at(totals, owners, votes)
        return totals / totals.sum(axis=1, keepdims=True)

    def votes(self, examples: Examples) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float32]]]:
        """The probabilities of the crops that cover the examples, each with its example's row."""
        classifier, (owner, position) = self._classifier, self.signal.covering(examples)
        if isinstance(head := classifier.network, Head):
            for rows in slices(len(owner), size=head.ROWS_AT_ONCE):
                table = classifier.table(self.signal, examples[owner[rows]], position[rows])
                with torch.no_grad():
                    votes = _probabilities(head.logits(table.to(classifier.device)))
                yield owner[rows], votes
            return
        for crops in self.signal.crops(examples[owner], position):
            yield owner[: len(crops)], _probabilities(classifier.evaluated(crops))
            owner = owner[len(crops) :]

    def _sliding(self, index: int, first: int, stop: int) -> NDArray[np.float32]:
        """Average the votes of sliding crops. A crop counts most at its centre."""
        n_samples, step = self.length(index), self._model.step
        length = min(self._model.framing.length, n_samples)
        last_start = n_samples - length
        starts = np.arange(max(first - length, 0) // step * step, min(stop, last_start), step)
        if last_start < stop:
            starts = np.r_[starts, last_start]
        examples = Examples(
            np.full_like(starts, index), starts, starts + length, np.full_like(starts, UNLABELLED)
        )
        weight, offsets = crop_weights(length), starts - starts[0]
        totals = np.zeros((offsets[-1] + length, len(self._model.classes)))
        for rows, votes in self.votes(examples):
            for offset, vote in zip(offsets[rows].tolist(), votes, strict=True):
                totals[offset : offset + length] += weight * np.atleast_2d(vote.T)[:length]
        totals = totals[first - starts[0] : stop - starts[0]]
        return (totals / totals.sum(axis=1, keepdims=True)).astype(np.float32)

    def _in_one_pass(self, index: int, first: int, stop: int) -> NDArray[np.float32]:
        """Class by class in memory, where numpy sums and compares across the classes fastest."""
        network, step = self._classifier.whole, self._model.step
        assert network is not None
        lead = max(first - network.reach, 0) // step * step
        end = min(self._model.whole_steps(stop + network.reach), self.length(index))
        logits = self._classifier.evaluated(self.signal.cropper.span(index, lead, end))
        return _probabilities(logits)[0].T[first - lead : stop - lead]


def _probabilities(logits: Tensor) -> NDArray[np.float32]:
    return logits.softmax(dim=1).cpu().numpy()


def crop_weights(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends
