"""A network together with all that it needs to label raw signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from torch import Tensor, nn

from har.data.paging import slices
from har.data.recording import UNLABELLED, Channel, Recording
from har.errors import InputError
from har.inference.card import Card
from har.inference.novelty import Memory
from har.inference.prints import Seen
from har.models import Convolutional, Network, Shape, build_network
from har.models.layers.recurrent import Autoencoder
from har.signals.crops import Cropper, covering_crops
from har.signals.features import WindowReader
from har.signals.framing import Examples, Framing
from har.signals.preprocess import Preprocessing, prepare
from har.signals.scale import Scale

BATCH_SAMPLES = 64 * 256  # larger batches fall out of the CPU's cache
OVERLAP = 4  # sliding crops that cover each sample of a timeline


@dataclass(frozen=True)
class Blueprint:
    architecture: str
    settings: Mapping[str, Any]
    channels: tuple[Channel, ...]  # those that it reads from a recording
    rate_hz: float  # to which a recording is resampled
    classes: tuple[str, ...]
    framing: Framing
    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    autoencoder: Mapping[str, Any] | None = None
    network: Network | None = None  # a script's own, which a bundle can only name


class Classifier(nn.Module):
    """A network with its preprocessing. It maps a `cropper`'s crops to logits.

    Crops are (batch, channels, time). Logits are (batch, classes), or (batch, classes, time) for a
    stream.
    """

    def __init__(self, blueprint: Blueprint, network: nn.Module | None = None) -> None:
        """Build the blueprint's network, or use `network`, which cannot be built by name."""
        super().__init__()
        self.blueprint, self.card = blueprint, Card()
        self.decisions = ""  # how its training data's devices were read, as a mapping file's text
        self.memory: Memory | None = None  # only of a model that is handed to a user
        self.seen: Seen = {}  # of the signal that it has learnt from
        steps = blueprint.preprocessing
        self.channels = channels = steps.outputs(blueprint.channels, blueprint.rate_hz)
        self.scale = Scale(len(channels), steps.scale, steps.scale_to)
        self.autoencoder = None
        if blueprint.autoencoder is not None:
            self.autoencoder = Autoencoder(len(channels), **blueprint.autoencoder)
            channels = self.autoencoder.code_channels
        shape = Shape(channels, blueprint.framing.length, len(blueprint.classes), blueprint.rate_hz)
        self.network = network or build_network(
            blueprint.architecture, shape, blueprint.settings, blueprint.network
        )
        _check_framing(getattr(self.network, "labels_each_sample", False), blueprint.framing)

    @property
    def device(self) -> torch.device:
        return self.scale.mean.device

    @property
    def members(self) -> list["Classifier"]:
        """The classifiers that an ensemble or an adapted model combines; otherwise empty."""
        own = getattr(self.network, "members", ())
        return [member for member in own if isinstance(member, Classifier)]

    @property
    def parts(self) -> list["Classifier"]:
        """The single classifiers inside this one at any depth, or else this one alone."""
        return [part for member in self.members for part in member.parts] or [self]

    @property
    def ignores_orientation(self) -> bool:
        return all(part.blueprint.preprocessing.ignores_orientation for part in self.parts)

    @property
    def window_reader(self) -> WindowReader:
        """The reader that makes the window features which `memory` holds."""
        channels, rate_hz = self.blueprint.channels, self.blueprint.rate_hz
        return WindowReader.of(channels, rate_hz, any_orientation=self.ignores_orientation)

    @property
    def whole(self) -> Convolutional | None:
        """The network, if it reads a recording in one piece rather than crop by crop."""
        by_crop = self.autoencoder is not None or self.scale.by == "example"
        return self.network if isinstance(self.network, Convolutional) and not by_crop else None

    @property
    def reach(self) -> int:
        """How many raw samples on each side a sample's label in the timeline depends on."""
        framing, steps = self.blueprint.framing, self.blueprint.preprocessing
        own = framing.length if self.whole is None else self.whole.reach
        return own + framing.smoothing + steps.reach(self.blueprint.rate_hz)

    @property
    def step(self) -> int:
        """The stride in samples: shifting the signal by a multiple only shifts the timeline."""
        if self.whole is not None:
            return self.whole.stride
        return max(1, self.blueprint.framing.length // OVERLAP)

    def whole_steps(self, n_samples: int) -> int:
        """Round `n_samples` up to a multiple of `step`, so that a cut there changes no label."""
        return -(-n_samples // self.step) * self.step

    @property
    def context_s(self) -> float:
        return 2 * self.reach / self.blueprint.rate_hz

    def prepare(self, recordings: Sequence[Recording]) -> list[Recording]:
        plan = self.blueprint
        return prepare(recordings, plan.preprocessing, plan.channels, plan.rate_hz)

    def cropper(self, recordings: Sequence[Recording]) -> Cropper:
        """Preprocess raw recordings into a `Cropper`.

        For scaling by subject, give all of a person's recordings at once.
        """
        return self.cropper_of_prepared(self.prepare(recordings))

    def cropper_of_prepared(
        self, prepared: Sequence[Recording], joined: NDArray[np.float32] | None = None
    ) -> Cropper:
        framing, by_subject = self.blueprint.framing, self.scale.by == "subject"
        return Cropper(prepared, framing, self.device, scale_by_subject=by_subject, joined=joined)

    def features(self, crops: Tensor) -> Tensor:
        scaled = self.scale(crops)
        if self.autoencoder is None:
            return scaled
        with torch.no_grad():  # the code is frozen
            return self.autoencoder.encode(scaled)

    def forward(self, crops: Tensor) -> Tensor:
        return self.network(self.features(crops))

    def votes(self, crops: Tensor) -> NDArray[np.float32]:
        """Probabilities in the shape of the logits, with dropout off even during training."""
        was_training = self.training
        if was_training:
            self.eval()
        with torch.no_grad():
            votes = self(crops).softmax(dim=1).cpu().numpy()
        if was_training:
            self.train()
        return votes

    def probabilities(self, cropper: Cropper, examples: Examples) -> NDArray[np.float64]:
        """Probabilities as (examples, classes). A long example gets the mean over its crops."""
        totals = np.zeros((len(examples), len(self.blueprint.classes)))
        for owners, crops in crop_batches(cropper, examples):
            np.add.at(totals, owners, self.votes(crops))
        return totals / totals.sum(axis=1, keepdims=True)


def crop_batches(
    cropper: Cropper, examples: Examples
) -> Iterator[tuple[NDArray[np.int64], Tensor]]:
    """Crops that cover the examples, a few at a time, each with the row of its example."""
    owner, position = covering_crops(examples, cropper.framing)
    if cropper.framing.labels_each_sample:
        position[:] = 0  # step k of the output is then sample k of the example, however short
    size = max(1, BATCH_SAMPLES // cropper.framing.length)
    for start in range(0, len(owner), size):
        batch = slice(start, start + size)
        yield owner[batch], cropper.cut(examples[owner[batch]], position[batch])


def _check_framing(labels_each_sample: bool, framing: Framing) -> None:
    if labels_each_sample and not framing.labels_each_sample:
        raise InputError(
            f"This model labels every sample, and framing={framing.name} has one label per "
            "example. Use framing=stream, or a model such as gul_s2l."
        )
    if framing.labels_each_sample and not labels_each_sample:
        raise InputError(
            "framing=stream needs a label for every sample, and this model gives one per example. "
            "Use framing=window, or model=gul_s2s."
        )


SPAN_SAMPLES = 2**16  # longer ones fall out of the CPU's cache


def timeline_probabilities(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> NDArray[np.float32]:
    """Probabilities of one of the cropper's recordings: (time, classes) at the model's rate."""
    return _timeline_of(classifier, cropper, index, slice(0, len(cropper.recordings[index])))


def timeline_parts(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> Iterator[NDArray[np.float32]]:
    """`timeline_probabilities` in consecutive parts, one for each of `paging.slices`."""
    for rows in slices(len(cropper.recordings[index])):
        yield _timeline_of(classifier, cropper, index, rows)


def _timeline_of(
    classifier: Classifier, cropper: Cropper, index: int, rows: slice
) -> NDArray[np.float32]:
    read, reach = _sliding if classifier.whole is None else _in_spans, cropper.framing.smoothing
    first, stop = max(rows.start - reach, 0), min(rows.stop + reach, len(cropper.recordings[index]))
    timeline = smoothed(read(classifier, cropper, index, first, stop), reach)
    return timeline[rows.start - first : rows.stop - first]


def smoothed(timeline: NDArray[np.float32], reach: int) -> NDArray[np.float32]:
    if not reach:
        return timeline
    return uniform_filter1d(timeline, 2 * reach + 1, axis=0, mode="nearest").clip(0)


def _sliding(
    classifier: Classifier, cropper: Cropper, index: int, first: int, stop: int
) -> NDArray[np.float32]:
    """Average the votes of sliding crops into a timeline. A crop counts most at its centre."""
    n_samples, step = len(cropper.recordings[index]), classifier.step
    length = min(cropper.framing.length, n_samples)
    last_start = n_samples - length
    starts = np.arange(max(first - length, 0) // step * step, min(stop, last_start), step)
    if last_start < stop:
        starts = np.r_[starts, last_start]
    examples = Examples(
        np.full_like(starts, index), starts, starts + length, np.full_like(starts, UNLABELLED)
    )

    weight, offsets = crop_weights(length), starts - starts[0]
    totals = np.zeros((offsets[-1] + length, len(classifier.blueprint.classes)))
    for rows, crops in crop_batches(cropper, examples):
        for offset, vote in zip(offsets[rows], classifier.votes(crops), strict=True):
            totals[offset : offset + length] += weight * np.atleast_2d(vote.T)[:length]
    totals = totals[first - starts[0] : stop - starts[0]]
    return (totals / totals.sum(axis=1, keepdims=True)).astype(np.float32)


def _in_spans(
    classifier: Classifier, cropper: Cropper, index: int, first: int, stop: int
) -> NDArray[np.float32]:
    """Run a convolutional network span by span, with the same result as in one whole pass."""
    network, n_samples = classifier.whole, len(cropper.recordings[index])
    assert network is not None
    margin, span = classifier.whole_steps(network.reach), classifier.whole_steps(SPAN_SAMPLES)
    origin = first // classifier.step * classifier.step
    # Class by class in memory, where numpy sums and compares across the classes fastest.
    timeline = np.empty((stop - origin, len(classifier.blueprint.classes)), np.float32, order="F")
    for start in range(origin, stop, span):
        lead, end = max(start - margin, 0), min(start + span, stop)
        votes = classifier.votes(cropper.span(index, lead, min(end + margin, n_samples)))
        timeline[start - origin : end - origin] = votes[0].T[start - lead : end - lead]
    return timeline[first - origin :]


def crop_weights(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends


@dataclass(frozen=True)
class ClassifierReadout:
    classifier: Classifier
    cropper: Cropper

    def timeline(self, index: int) -> Iterator[NDArray[np.float32]]:
        return timeline_parts(self.classifier, self.cropper, index)

    def of_examples(self, examples: Examples) -> NDArray[np.float64] | None:
        if self.cropper.framing.scores_from_timeline:
            return None
        return self.classifier.probabilities(self.cropper, examples)


class SinglePredictor:
    def __init__(self, classifier: Classifier) -> None:
        blueprint, self._classifier = classifier.blueprint, classifier
        self.classes, self.rate_hz = blueprint.classes, blueprint.rate_hz
        self.scored_framing = blueprint.framing.scored(blueprint.rate_hz)

    def read(self, recordings: Sequence[Recording]) -> ClassifierReadout:
        return ClassifierReadout(self._classifier, self._classifier.cropper(recordings))
