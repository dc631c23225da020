"""Ridge regression on hand-made features and, as in ROCKET, on random convolution kernels."""

import math
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.data.recording import find_triads
from har.models import SelfFitting, Shape
from har.signals.features import window_features
from har.validation import Positive, checked_settings

TAPS = 9
MAX_DILATIONS = 5
POOLED_HZ = 25  # kernels read means of neighbouring samples, at about this rate
SOFTNESS = 0.25  # of "above the bias": a hard step would differ between runtimes
FURTHEST = 4.0  # deviations that a feature may lie from its mean, as on a new person
MARGIN_GAIN = 6.0  # from regression targets of 0 and 1 to logits that calibration can reach


class Ridge(SelfFitting):
    """Ridge regression. Each epoch adds its examples to those before, and solves again."""

    mean: Tensor
    deviation: Tensor

    @checked_settings
    def __init__(
        self, shape: Shape, *, kernels: Annotated[int, Field(ge=0, le=5000)], alpha: Positive
    ) -> None:
        super().__init__()
        shape.require_samples(4, "Ridge regression")
        self._shape, self._triads, self._alpha = shape, find_triads(shape.channels), alpha
        self.kernels = _RandomKernels(shape, kernels) if kernels else None
        blank = torch.zeros(1, len(shape.channels), shape.n_samples, device="cpu")
        n_features = window_features(blank, self._triads, shape.rate_hz).shape[1] + 2 * kernels
        self.margins = nn.Linear(n_features, shape.n_classes)
        self.register_buffer("mean", torch.zeros(n_features))
        self.register_buffer("deviation", torch.ones(n_features))
        self._seen: list[tuple[Tensor, Tensor, Tensor]] = []

    def features(self, crops: Tensor) -> Tensor:
        exact = crops.cpu().double() if crops.is_mps else crops.double()
        own = window_features(exact, self._triads, self._shape.rate_hz).float().to(crops.device)
        own = torch.cat([own, self.kernels(crops)], dim=1) if self.kernels else own
        return own.sign() * own.abs().log1p()  # tames moments and peaks

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.margins(self._standardised(self.features(crops)))

    def _standardised(self, features: Tensor) -> Tensor:
        return ((features - self.mean) / self.deviation).clamp(-FURTHEST, FURTHEST)

    @torch.no_grad()
    def learn(self, features: Tensor, labels: Tensor, weights: Tensor | None) -> Tensor:
        own = self.features(features)
        self._seen.append((own, labels, torch.ones_like(own[:, 0]) if weights is None else weights))
        return self.margins(self._standardised(own))

    @torch.no_grad()
    def end_epoch(self) -> None:
        from sklearn import linear_model

        features, labels, weights = map(torch.cat, zip(*self._seen, strict=True))
        self.mean.copy_(features.mean(dim=0))
        self.deviation.copy_(features.std(dim=0, correction=0).clamp_min(1e-2))
        targets = MARGIN_GAIN * functional.one_hot(labels, self._shape.n_classes).float()
        weights = weights / weights.mean()
        solved = linear_model.Ridge(self._alpha * len(labels), solver="cholesky").fit(
            *(part.cpu().numpy() for part in (self._standardised(features), targets, weights))
        )
        self.margins.weight.copy_(torch.from_numpy(solved.coef_))
        self.margins.bias.copy_(torch.as_tensor(solved.intercept_))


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
                _draw(group)

    def forward(self, crops: Tensor) -> Tensor:
        pooled = functional.avg_pool1d(crops, self._pool)
        pooled = pooled - pooled.mean(dim=2, keepdim=True)  # posture is in the other features
        parts = []
        for group in self.groups:
            excess = group(pooled).relu_()
            parts += [excess.mean(dim=2), excess.clamp(max=SOFTNESS).mean(dim=2) / SOFTNESS]
        return torch.cat(parts, dim=1)


def _draw(group: nn.Conv1d) -> None:
    """Draw kernels that read one to three channels, with gains for faint and strong movement."""
    n_kernels, n_channels, _ = group.weight.shape
    rank = torch.rand(n_kernels, n_channels).argsort(dim=1)
    reads = rank < torch.randint(1, 4, (n_kernels, 1))
    taps = torch.randn_like(group.weight)
    taps = (taps - taps.mean(dim=2, keepdim=True)) * reads[..., None]
    gain = (torch.rand(n_kernels, 1, 1) * math.log(30)).exp()
    group.weight.copy_(gain * taps / taps.square().sum(dim=(1, 2), keepdim=True).sqrt())
    assert group.bias is not None
    group.bias.uniform_(-1, 1)


NETWORK = Ridge
