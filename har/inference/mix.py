"""A weighted mean of classifiers, as one classifier that labels every sample.

Each member keeps its own rate, preprocessing, framing and calibration. To all other code the
ensemble is a network that reads a whole recording, so it is scored, stored and exported like one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from har.data.recording import UNLABELLED, Channel, Recording
from har.export.portable import Portable, resampled
from har.inference.decoding import SMALLEST_PROBABILITY, calibrated
from har.inference.model import Blueprint, Classifier, timeline_probabilities
from har.models import Convolutional
from har.signals.framing import Framing
from har.signals.preprocess import Preprocessing
from har.signals.resample import filter_reach, rate_ratio

ENSEMBLE = "ensemble"  # its architecture


def make_ensemble(
    members: Sequence[Classifier], weights: Sequence[float], rate_hz: float
) -> Classifier:
    """Build the weighted mean of `members`, which must all have the same classes."""
    return combined(ENSEMBLE, {"weights": list(weights)}, members, rate_hz, _Mixture)


def combined(
    architecture: str,
    settings: Mapping[str, Any],
    members: Sequence[Classifier],
    rate_hz: float,
    kind: "type[Combination]",
) -> Classifier:
    """Wrap `members` as one classifier, whose network is a `Combination` of that `kind`.

    The classifier reads all the members' channels, at `rate_hz`, and has the last member's classes.
    """
    blueprints = [member.blueprint for member in members]
    channels = tuple(dict.fromkeys(c for blueprint in blueprints for c in blueprint.channels))
    length = max(round(own.framing.length * rate_hz / own.rate_hz) for own in blueprints)
    blueprint = Blueprint(
        architecture=architecture,
        settings=settings,
        channels=channels,
        rate_hz=rate_hz,
        classes=blueprints[-1].classes,
        framing=Framing("stream", length, length),
        preprocessing=Preprocessing(scale="none"),
    )
    classifier = Classifier(blueprint, kind(members, settings, channels, rate_hz))
    return classifier.to(members[0].device).eval()


class Combination(Convolutional):
    """A network that runs each member on a recording. A subclass merges their timelines."""

    labels_each_sample = True

    def __init__(
        self,
        members: Sequence[Classifier],
        settings: Mapping[str, Any],
        channels: tuple[Channel, ...],
        rate_hz: float,
    ) -> None:
        super().__init__()
        self.members, self.settings = nn.ModuleList(members), settings
        self._channels, self._rate_hz = channels, rate_hz
        self.stride, self.reach = 1, 0
        for member in members:
            ratio = self._ratio(member)
            self.stride = math.lcm(self.stride, (member.step / ratio).numerator, ratio.denominator)
            filtered = 0 if ratio == 1 else filter_reach(rate_hz, member.blueprint.rate_hz) + 1
            self.reach = max(self.reach, math.ceil(member.reach / ratio) + filtered)

    def _ratio(self, member: Classifier) -> Fraction:
        return rate_ratio(self._rate_hz, member.blueprint.rate_hz)

    def forward(self, recording: Tensor) -> Tensor:  # (1, channels, time)
        samples = recording[0].T
        steps = torch.ones_like(samples[:, 0], dtype=torch.int64).cumsum(0) - 1
        timelines = []
        for member in self.members:
            assert isinstance(member, Classifier)
            own, ratio = self._timeline(member, samples), self._ratio(member)
            if ratio != 1:
                up, down = ratio.numerator, ratio.denominator
                nearest = torch.div(2 * steps * up + down, 2 * down, rounding_mode="floor")
                last = torch.div(steps.max() * up, down, rounding_mode="floor")
                own = own[torch.minimum(nearest, last)]
            timelines.append(own)
        return self.combine(timelines).clamp_min(SMALLEST_PROBABILITY).log().T[None]

    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        """Merge the members' timelines into one. All are probabilities, as (time, classes)."""
        raise NotImplementedError

    def _timeline(self, member: Classifier, samples: Tensor) -> Tensor:
        """One member's calibrated probabilities, as (time, classes) at the member's rate."""
        if torch.jit.is_tracing():
            own = samples[:, list(map(self._channels.index, member.blueprint.channels))]
            return Portable(member)(resampled(own, self._ratio(member)))
        signal, labels = samples.cpu().numpy(), np.full(len(samples), UNLABELLED, np.int16)
        cropper = member.cropper([Recording("", "", self._rate_hz, self._channels, signal, labels)])
        timeline = calibrated(timeline_probabilities(member, cropper), member.card.temperature)
        return torch.from_numpy(timeline).to(samples.device)


class _Mixture(Combination):
    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        weights = self.settings["weights"]
        first, *others = (w / sum(weights) * own for w, own in zip(weights, timelines, strict=True))
        return sum(others, first)


ADAPTED = "adapted"  # its architecture


@dataclass(frozen=True)
class Blend:
    share: float  # of the forest's opinion, among the stored model's classes
    given: Sequence[int]  # the classes that had new labels
    knows_others: bool  # whether the forest has met the other classes, in the model's memory


def make_adapted(stored: Classifier, forest: Classifier, blend: Blend) -> Classifier:
    """Blend a stored model with a forest that has the same classes, then any new ones."""
    settings = {"share": blend.share, "given": [*blend.given], "knows_others": blend.knows_others}
    return combined(ADAPTED, settings, [stored, forest], stored.blueprint.rate_hz, _Adapted)


class _Adapted(Combination):
    def combine(self, timelines: Sequence[Tensor]) -> Tensor:
        stored, forest = timelines
        blend, n_old = Blend(**self.settings), int(stored.shape[1])
        is_given = torch.tensor([float(c in blend.given) for c in range(n_old)]).to(stored)
        of_old, of_new = forest[:, :n_old], forest[:, n_old:]
        # The forest tells the given classes from each other and from the rest. Which of the rest
        # it is, the stored model knows better.
        others = (stored + SMALLEST_PROBABILITY) * (1 - is_given)
        if blend.knows_others:
            to_others = (of_old * (1 - is_given)).sum(dim=1, keepdim=True)
            total = others.sum(dim=1, keepdim=True).clamp_min(SMALLEST_PROBABILITY)
            own = of_old * is_given + to_others * others / total
        else:
            own = of_old * (stored * is_given).sum(dim=1, keepdim=True) + others
        old = (1 - blend.share) * stored * of_old.sum(dim=1, keepdim=True) + blend.share * own
        return torch.cat([old, of_new], dim=1) if int(of_new.shape[1]) else old
