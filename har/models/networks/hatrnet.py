"""HATRNet (Gaudio, Levy and Messner): a time branch and a spectrum branch, each fused late."""

import math
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.errors import InputError
from har.models import Shape
from har.models.layers.basic import ByteDropout
from har.models.layers.conv import ConvBlock
from har.signals.fourier import spectrum
from har.validation import Count, Share, checked_settings

# Bins far below this magnitude hold noise, and their phase is faded out.
PHASE_FLOOR = 1.0


def block_widths(blocks: int, filters: int) -> list[int]:
    """Widths double up to the middle block and halve after it."""
    return [filters * 2 ** min(index, blocks - 1 - index) for index in range(blocks)]


class Branch(nn.Module):
    """Every row goes through the same blocks; then one convolution reads each triad of rows."""

    def __init__(
        self, widths: list[int], kernel: int, fusion_kernel: int, dropout: float, n_classes: int
    ) -> None:
        super().__init__()
        self.blocks = nn.Sequential(
            *(
                ConvBlock(before, after, taps=kernel, pool=True, dropout=dropout)
                for before, after in zip([1, *widths], widths, strict=False)
            )
        )
        width = widths[-1]
        self.fusion = ConvBlock(3 * width, width, taps=fusion_kernel, pool=False, dropout=dropout)
        self.dropout = ByteDropout(dropout)
        self.scores = nn.Linear(width, n_classes)

    def forward(self, rows: Tensor) -> Tensor:  # (batch, rows, time)
        steps = self.blocks(rows.flatten(0, 1).T[..., None])  # (time, batch * rows, width)
        # A kernel three rows high with stride 3 sees a triad's rows as one row of more channels.
        fused = self.fusion(steps.reshape(steps.shape[0], -1, 3 * steps.shape[2]))
        pooled = fused.mean(dim=0).reshape(rows.shape[0], -1, fused.shape[2]).mean(dim=1)
        return self.scores(self.dropout(pooled))


class HATRNet(nn.Module):
    columns: Tensor

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        blocks: Annotated[int, Field(ge=1, le=8)],
        filters: Annotated[int, Field(ge=1, le=512)],
        kernel: Annotated[int, Field(ge=1, le=512)],
        fusion_kernel: Annotated[int, Field(ge=1, le=512)],
        dense: Annotated[int, Field(ge=1, le=4096)],
        dropout: Share,
        time_pool: Count,
        frequency_bins: Count,
        branch_softmax: bool,
    ) -> None:
        super().__init__()
        if time_pool > shape.n_samples:
            raise InputError(
                f"model.time_pool={time_pool} is more than the input's {shape.n_samples} samples. "
                "Lower it, or raise framing.length_s."
            )
        self.register_buffer("columns", shape.triad_columns("HATRNet"), persistent=False)
        self.time_pool = time_pool
        self.frequency_bins = frequency_bins
        self.branch_softmax = branch_softmax
        sizes = block_widths(blocks, filters), kernel, fusion_kernel, dropout, shape.n_classes
        self.time = Branch(*sizes)
        self.frequency = Branch(*sizes)
        self.head = nn.Sequential(
            nn.Linear(2 * shape.n_classes, dense), nn.ReLU(), nn.Linear(dense, shape.n_classes)
        )

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        time, frequency = self.branch_inputs(crops.index_select(1, self.columns))
        scores = [self.time(functional.avg_pool1d(time, self.time_pool)), self.frequency(frequency)]
        if self.branch_softmax:
            scores = [branch.softmax(dim=1) for branch in scores]
        return self.head(torch.cat(scores, dim=1))

    def branch_inputs(self, triads: Tensor) -> tuple[Tensor, Tensor]:
        return triads, spectrum_rows(triads, self.frequency_bins)


def spectrum_rows(crops: Tensor, n_bins: int) -> Tensor:
    """The spectrum's lowest bins: for each triad, three rows of log magnitude and three of phase.

    An angle jumps by 2 pi under rounding noise, so the phase is given as cos + sin. That keeps
    the sign of gravity at 0 Hz, and the direction of a change of posture.
    """
    length = int(crops.shape[2])
    real, imaginary = (part / math.sqrt(length) for part in spectrum(crops, length, n_bins))
    magnitude = (real.square() + imaginary.square()).sqrt()
    return by_triad(magnitude.log1p(), (real + imaginary) / (magnitude + PHASE_FLOOR))


def by_triad(*kinds: Tensor) -> Tensor:
    """Interleave rows: each triad's three of one kind, then its three of the next."""
    batch, _, n_bins = kinds[0].shape
    return torch.cat([kind.reshape(batch, -1, 3, n_bins) for kind in kinds], dim=2).flatten(1, 2)


NETWORK = HATRNet
