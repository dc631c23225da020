"""What a model reads: signal at its rate, preprocessed, as crops or as features of crops.

Nothing here is fitted. So a recording's features are computed once, and kept for every fold, seed
and model that has the same frontend.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data import paging
from har.data.recording import Channel, Recording
from har.signals.crops import Cropper, covering_crops
from har.signals.framing import Examples, Framing
from har.signals.preprocess import Preprocessing, prepare
from har.signals.resample import resampled_length

BATCH_SAMPLES = 64 * 256  # larger batches fall out of the CPU's cache
BLOCK_SAMPLES = 2**16  # whose crops' features are kept, and dropped, together
KEPT_BYTES = 512 * 2**20  # of features, in one process
CPU = torch.device("cpu")


@dataclass(frozen=True)
class Frontend:
    channels: tuple[Channel, ...]  # those that it reads from a recording
    rate_hz: float  # to which a recording is resampled
    framing: Framing
    preprocessing: Preprocessing = field(default_factory=Preprocessing)

    @cached_property
    def outputs(self) -> tuple[Channel, ...]:
        return self.preprocessing.outputs(self.channels, self.rate_hz)

    @property
    def reach(self) -> int:
        """The samples on each side of a crop that its filters read."""
        return self.preprocessing.reach(self.rate_hz)

    def prepare(self, recordings: Sequence[Recording]) -> list[Recording]:
        return prepare(recordings, self.preprocessing, self.channels, self.rate_hz)

    def cropper(self, recordings: Sequence[Recording], device: torch.device = CPU) -> Cropper:
        """A cropper of raw recordings. To scale by subject, give all of a person's at once."""
        return self.cropper_of_prepared(self.prepare(recordings), device)

    def cropper_of_prepared(
        self,
        prepared: Sequence[Recording],
        device: torch.device,
        joined: NDArray[np.float32] | None = None,
    ) -> Cropper:
        by_subject = self.preprocessing.scale == "subject"
        return Cropper(prepared, self.framing, device, scale_by_subject=by_subject, joined=joined)


MakeCropper = Callable[[Frontend, Sequence[Recording], torch.device], Cropper]


@dataclass
class Signal:
    """Raw recordings as a frontend sees them. They are preprocessed once a crop is needed."""

    frontend: Frontend
    recordings: Sequence[Recording]
    device: torch.device = CPU
    make_cropper: MakeCropper = Frontend.cropper

    @cached_property
    def cropper(self) -> Cropper:
        return self.make_cropper(self.frontend, self.recordings, self.device)

    def length(self, index: int) -> int:
        recording = self.recordings[index]
        return resampled_length(len(recording), recording.rate_hz, self.frontend.rate_hz)

    def crops(self, examples: Examples, position: NDArray[np.float64]) -> Iterator[Tensor]:
        """A crop of each example, a few at a time."""
        size = max(1, BATCH_SAMPLES // self.frontend.framing.length)
        for start in range(0, len(examples), size):
            yield self.cropper.cut(examples[start : start + size], position[start : start + size])

    def covering(self, examples: Examples) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The crops that cover the examples: each one's example, and its position there."""
        owner, position = covering_crops(examples, self.frontend.framing)
        if self.frontend.framing.labels_each_sample:
            position[:] = 0  # step k of the output is then sample k of the example, however short
        return owner, position

    @torch.no_grad()
    def features(
        self,
        compute: Callable[[Tensor], Tensor],
        kind: Hashable,
        examples: Examples,
        position: NDArray[np.float64],
    ) -> Tensor:
        """What `compute` makes of each example's crop at `position`, as (examples, features).

        `kind` is equal for functions that compute the same. With None, nothing is kept.
        """

        def computed(rows: NDArray[np.int64]) -> Tensor:
            crops = self.crops(examples[rows], position[rows])
            return torch.cat([compute(own).cpu() for own in crops])

        frontend, length = self.frontend, self.frontend.framing.length
        if kind is None or frontend.preprocessing.scale == "subject":  # which other recordings move
            return computed(np.arange(len(examples)))
        if all(self.length(index) <= length for index in np.unique(examples.recording).tolist()):
            return computed(np.arange(len(examples)))  # faster than a table for each lone window
        # A crop is known by its first sample, or where its example is shorter, by that example.
        slack = examples.stop - examples.start - length
        first = examples.start + np.trunc(position * slack.clip(0)).astype(np.int64)
        names = first * length - slack.clip(max=0)
        crop = Framing("window", length, length, frontend.framing.fill)
        key, blocks = (replace(frontend, framing=crop), kind), first // BLOCK_SAMPLES
        cuts, parts = np.flatnonzero(np.diff(examples.recording) | np.diff(blocks)) + 1, []
        for rows in np.split(np.arange(len(examples)), cuts):
            recording, block = self.recordings[examples.recording[rows[0]]], int(blocks[rows[0]])
            if not recording.name:  # a piece that is being labelled, and will not come again
                parts.append(computed(rows))
                continue
            own = key, block, _content(recording, block, frontend.rate_hz)
            parts.append(_KEPT.rows(own, names[rows], rows, computed))
        return torch.cat(parts)


def _content(recording: Recording, block: int, rate_hz: float) -> Hashable:
    """All that a block's features depend on, so a copy shares them and an edit does not."""
    size = round(BLOCK_SAMPLES * recording.rate_hz / rate_hz)
    raw = np.ascontiguousarray(recording.signal[max(block - 1, 0) * size : (block + 2) * size])
    digest = hashlib.sha256(raw.data).digest()
    paging.release(recording.signal)
    return recording.channels, recording.rate_hz, len(recording), digest


class _KeptFeatures:
    """Tables of features. When there are too many, the longest unused goes."""

    def __init__(self) -> None:
        self._tables: OrderedDict[Hashable, tuple[NDArray[np.int64], Tensor]] = OrderedDict()
        self.n_bytes = 0

    def rows(
        self,
        key: Hashable,
        names: NDArray[np.int64],
        places: NDArray[np.int64],
        compute: Callable[[NDArray[np.int64]], Tensor],
    ) -> Tensor:
        """A row for each name. `compute` is given the `places` of those that are missing."""
        known, table = self._tables.pop(key, (names[:0], torch.empty(0)))
        self.n_bytes -= table.nbytes
        if len(missing := np.flatnonzero(~np.isin(names, known))):
            known, order = np.unique(np.r_[known, names[missing]], return_index=True)
            table = torch.cat([table, compute(places[missing])])[order]
        self._tables[key] = known, table
        self.n_bytes += table.nbytes
        while self.n_bytes > KEPT_BYTES:
            self.n_bytes -= self._tables.popitem(last=False)[1][1].nbytes
        return table[known.searchsorted(names)]


_KEPT = _KeptFeatures()
