"""Models made of models: an ensemble's weighted mean, and a stored model beside an adapting forest.

Each member keeps its own rate, preprocessing, framing and calibration.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from har.data.recording import Recording
from har.inference.model import Model, Readout
from har.inference.timeline import SMALLEST_PROBABILITY, Timeline
from har.signals.alignment import with_postures
from har.signals.framing import Framing
from har.signals.resample import filter_reach, rate_ratio, resampled_length

ENSEMBLE, ADAPTED = "ensemble", "adapted"  # their architectures


class Mix(Model):
    """A model made of models, with all their channels and the last one's classes."""

    def __init__(self, members: Sequence[Model], rate_hz: float) -> None:
        super().__init__()
        self.members, self.rate_hz, self.classes = members, rate_hz, members[-1].classes
        self.channels = tuple(dict.fromkeys(c for member in members for c in member.channels))
        length = max(round(own.framing.length * rate_hz / own.rate_hz) for own in members)
        self.framing, self.step, self.reach = Framing("stream", length, length), 1, 0
        for member in members:
            ratio = rate_ratio(rate_hz, member.rate_hz)
            self.step = math.lcm(self.step, (member.step / ratio).numerator, ratio.denominator)
            filtered = 0 if ratio == 1 else filter_reach(rate_hz, member.rate_hz) + 1
            self.reach = max(self.reach, math.ceil(member.reach / ratio) + filtered)

    @abstractmethod
    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        """Merge the members' probabilities, each (time, classes). The export traces this too."""

    def nearest(self, member: Model, steps: Tensor, last: Tensor) -> Tensor:
        """The member's sample that is nearest to each of the mix's `steps`, up to `last`."""
        up, down = rate_ratio(self.rate_hz, member.rate_hz).as_integer_ratio()
        return torch.minimum(
            torch.div(2 * steps * up + down, 2 * down, rounding_mode="floor"), last
        )

    def read_as_is(self, recordings: Sequence[Recording]) -> Readout:
        return _MixReadout(self, with_postures(recordings) if self.alignments else recordings)


class _MixReadout(Readout):
    def __init__(self, mix: Mix, recordings: Sequence[Recording]) -> None:
        self._mix, self._recordings = mix, recordings
        self._readouts = [member.read(recordings) for member in mix.members]

    def length(self, index: int) -> int:
        recording = self._recordings[index]
        return resampled_length(len(recording), recording.rate_hz, self._mix.rate_hz)

    def timeline(self, index: int, rows: slice) -> Timeline:
        mix, steps, found = self._mix, torch.arange(rows.start, rows.stop), []
        for member, readout in zip(mix.members, self._readouts, strict=True):
            nearest = mix.nearest(member, steps, torch.tensor(readout.length(index) - 1))
            own = readout.timeline(index, slice(int(nearest[0]), int(nearest[-1]) + 1))
            values = torch.from_numpy(own.calibrated(member.card.temperature).probabilities)
            found.append(values if member.rate_hz == mix.rate_hz else values[nearest - nearest[0]])
        mixed = mix.combine(found).numpy().clip(SMALLEST_PROBABILITY)
        mixed /= mixed.sum(axis=1, keepdims=True)
        return Timeline(np.asarray(mixed, np.float32), mix.rate_hz, rows.start / mix.rate_hz)


class Ensemble(Mix):
    architecture = ENSEMBLE

    def __init__(self, members: Sequence[Model], weights: Sequence[float], rate_hz: float) -> None:
        super().__init__(members, rate_hz)
        self.settings = {"weights": list(weights)}

    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        weights = self.settings["weights"]
        first, *others = (w / sum(weights) * own for w, own in zip(weights, timelines, strict=True))
        return sum(others, first)


class Adapted(Mix):
    """A stored model, unchanged, beside a forest that has its classes and then any new ones."""

    architecture = ADAPTED

    def __init__(
        self,
        stored: Model,
        forest: Model,
        *,
        share: float,  # of the forest's opinion, among the stored model's classes
        given: Sequence[int],  # the classes that had new labels
        knows_others: bool,  # whether the forest has met the other classes, in the model's memory
    ) -> None:
        super().__init__([stored, forest], stored.rate_hz)
        self.settings = {"share": share, "given": list(given), "knows_others": knows_others}

    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        stored, forest = timelines
        share, given, n_old = self.settings["share"], self.settings["given"], int(stored.shape[1])
        is_given = torch.tensor([float(c in given) for c in range(n_old)]).to(stored)
        of_old, of_new = forest[:, :n_old], forest[:, n_old:]
        # The forest tells the given classes from each other and from the rest. Which of the rest
        # it is, the stored model knows better.
        others = (stored + SMALLEST_PROBABILITY) * (1 - is_given)
        if self.settings["knows_others"]:
            to_others = (of_old * (1 - is_given)).sum(dim=1, keepdim=True)
            total = others.sum(dim=1, keepdim=True).clamp_min(SMALLEST_PROBABILITY)
            own = of_old * is_given + to_others * others / total
        else:
            own = of_old * (stored * is_given).sum(dim=1, keepdim=True) + others
        old = (1 - share) * stored * of_old.sum(dim=1, keepdim=True) + share * own
        return torch.cat([old, of_new], dim=1) if int(of_new.shape[1]) else old
