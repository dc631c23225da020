"""PerceptionNet (Kasnesis et al.), HATRNet's forerunner: rows apart, then each triad fused."""

from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout
from har.models.layers.conv import TimeConv, pool_pairs
from har.validation import Share, Units, checked_settings

MIN_SAMPLES = 4


class PerceptionNet(nn.Module):
    columns: Tensor

    @checked_settings
    def __init__(self, shape: Shape, *, filters: Units, kernel: Units, dropout: Share) -> None:
        super().__init__()
        shape.require_samples(MIN_SAMPLES, "PerceptionNet")
        self.register_buffer("columns", shape.triad_columns("PerceptionNet"), persistent=False)
        wide = 2 * filters
        self.convs = nn.ModuleList([TimeConv(1, filters, kernel), TimeConv(filters, wide, kernel)])
        self.fusion = TimeConv(3 * wide, wide, kernel)
        self.dropout = ByteDropout(dropout)
        self.head = nn.Linear(wide, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        steps = crops.index_select(1, self.columns).flatten(0, 1).T[..., None]
        for conv in self.convs:  # (time, batch * rows, width)
            steps = self.dropout(pool_pairs(conv(steps), round_up=False).relu())
        fused = self.fusion(steps.reshape(steps.shape[0], -1, 3 * steps.shape[2])).relu()
        pooled = fused.mean(dim=0).reshape(crops.shape[0], -1, fused.shape[2]).mean(dim=1)
        return self.head(self.dropout(pooled))


NETWORK = PerceptionNet
