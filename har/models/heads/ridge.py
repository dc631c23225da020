"""Ridge regression on hand-made features and, as in ROCKET, on random convolution kernels."""

import math
from typing import Annotated

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.models import Shape
from har.models.heads import FeatureSet, StandardisedHead, Table
from har.validation import Positive, checked_settings

TAPS = 9
MAX_DILATIONS = 5
POOLED_HZ = 25  # kernels read means of neighbouring samples, at about this rate
SOFTNESS = 0.25  # of "above the bias": a hard step would differ between runtimes
USUAL_SIZES = {"acc": 4.0, "gravity": 4.0, "linear_acc": 2.0, "mag": 25.0}  # 1 for other sensors
MARGIN_GAIN = 6.0  # from regression targets of 0 and 1 to logits that calibration can reach


class Ridge(StandardisedHead):
    @checked_settings
    def __init__(
        self, shape: Shape, *, kernels: Annotated[int, Field(ge=0, le=5000)], alpha: Positive
    ) -> None:
        super().__init__(shape, n_added_features=2 * kernels)
        self._alpha = alpha
        self.kernels = _RandomKernels(shape, kernels) if kernels else None
        self.margins = nn.Linear(len(self.mean), shape.n_classes)

    def feature_sets(self) -> list[FeatureSet]:
        if self.kernels is None:
            return super().feature_sets()
        return [*super().feature_sets(), FeatureSet(self.kernels, key=self.kernels.identity)]

    @torch.no_grad()
    def fit(self, table: Table, labels: NDArray[np.int64], weights: Table, seed: int) -> None:
        inputs = self.fit_standardised(table).cpu()
        shares = torch.from_numpy(weights / weights.sum())
        targets = MARGIN_GAIN * functional.one_hot(torch.from_numpy(labels), self.shape.n_classes)
        # Solved here, since importing scikit-learn takes longer than the whole fit.
        centre, priors = shares @ inputs, shares @ targets
        weighted = ((inputs - centre) * shares[:, None]).T
        gram = (weighted @ (inputs - centre)).double() + self._alpha * torch.eye(len(centre))
        solved = torch.linalg.solve(gram, (weighted @ targets).double()).float()
        self.margins.weight.copy_(solved.T)
        self.margins.bias.copy_(priors - centre @ solved)

    def logits(self, table: Tensor) -> Tensor:
        return self.margins(self.standardised(table))


class _RandomKernels(nn.Module):
    """Two features of each kernel's response: the share above its bias, and the mean excess."""

    def __init__(self, shape: Shape, count: int) -> None:
        super().__init__()
        self._pool = max(1, min(round(shape.rate_hz / POOLED_HZ), shape.n_samples // TAPS))
        widest = max(1, (shape.n_samples // self._pool - 1) // (TAPS - 1))
        n_groups = min(MAX_DILATIONS, widest, count)
        self.groups = nn.ModuleList()
        for index in range(n_groups):
            dilation = round(widest ** (index / max(n_groups - 1, 1)))
            n_own = (count + index) // n_groups
            group = nn.Conv1d(len(shape.channels), n_own, TAPS, 2, TAPS // 2 * dilation, dilation)
            self.groups.append(group.requires_grad_(False))
            if not group.weight.is_meta:  # as when settings are only checked
                _draw(group, shape)

    def identity(self) -> tuple[float, ...]:
        """What tells these kernels from those of another seed."""
        return tuple(torch.cat([group.get_parameter("bias") for group in self.groups]).tolist())

    def forward(self, crops: Tensor) -> Tensor:
        pooled = functional.avg_pool1d(crops, self._pool)
        pooled = pooled - pooled.mean(dim=2, keepdim=True)  # posture is in the other features
        parts = []
        for group in self.groups:
            excess = group(pooled).relu_()
            parts += [excess.mean(dim=2), excess.clamp(max=SOFTNESS).mean(dim=2) / SOFTNESS]
        return torch.cat(parts, dim=1)


def _draw(group: nn.Conv1d, shape: Shape) -> None:
    """Draw kernels that read one to three channels, with gains for faint and strong movement."""
    n_kernels, n_channels, _ = group.weight.shape
    rank = torch.rand(n_kernels, n_channels).argsort(dim=1)
    reads = rank < torch.randint(1, 4, (n_kernels, 1))
    taps = torch.randn_like(group.weight)
    taps = (taps - taps.mean(dim=2, keepdim=True)) * reads[..., None]
    gain = (torch.rand(n_kernels, 1, 1) * math.log(30)).exp()
    sizes = torch.tensor([[USUAL_SIZES.get(channel.sensor, 1.0)] for channel in shape.channels])
    group.weight.copy_(gain * taps / taps.square().sum(dim=(1, 2), keepdim=True).sqrt() / sizes)
    assert group.bias is not None
    group.bias.uniform_(-1, 1)


NETWORK = Ridge
