"""An adapted model: the stored one, unchanged, beside a forest that knows the new labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from har.evaluation.metrics import SMALLEST_PROBABILITY
from har.inference.classifier import Classifier
from har.inference.ensemble import Combination, combined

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
