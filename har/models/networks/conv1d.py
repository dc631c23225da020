"""Bonetto and Rigotto's Conv1D: two convolutions over time, then one dense layer."""

from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout, as_strip, flatten_strip
from har.validation import Count, Share, Units, checked_settings


class Conv1D(nn.Module):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        first_filters: Units,
        second_filters: Units,
        kernel: Count,
        dropout: Share,
    ) -> None:
        super().__init__()
        shape.require_samples(3 * kernel + 1, f"Conv1D with model.kernel={kernel}")
        self.blocks = nn.Sequential()
        width, length = len(shape.channels), shape.n_samples
        for filters in (first_filters, second_filters):
            self.blocks += nn.Sequential(
                nn.Conv2d(width, filters, (1, kernel), bias=False),  # the norm would undo a bias
                nn.BatchNorm2d(filters),
                nn.ReLU(inplace=True),
                ByteDropout(dropout),
                nn.MaxPool2d((1, 2)),
            )
            width, length = filters, (length - kernel + 1) // 2
        self.head = nn.Linear(width * length, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.head(flatten_strip(self.blocks(as_strip(crops.transpose(1, 2)))))


NETWORK = Conv1D
