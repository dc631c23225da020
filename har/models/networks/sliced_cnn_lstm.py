"""Bonetto and Rigotto's CNN-LSTM: a CNN reads each slice of the window, and an LSTM the slices."""

from typing import Annotated

from pydantic import Field
from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout, as_strip, flatten_strip
from har.models.layers.recurrent import Recurrent
from har.validation import Share, Units, checked_settings

MIN_SLICE_SAMPLES = 4


class SlicedCNNLSTM(nn.Module):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        slices: Annotated[int, Field(ge=2)],
        filters: Units,
        units: Units,
        dropout: Share,
    ) -> None:
        super().__init__()
        shape.require_samples(MIN_SLICE_SAMPLES * slices, f"CNN-LSTM with model.slices={slices}")
        self.layout = slices, shape.n_samples // slices  # the few samples left over are not read
        self.blocks = nn.Sequential(
            nn.Conv2d(len(shape.channels), filters, 1),
            nn.ReLU(inplace=True),
            nn.Conv2d(filters, filters, (1, 3)),
            nn.ReLU(inplace=True),
            ByteDropout(dropout),
            nn.MaxPool2d((1, 2)),
        )
        self.lstm = Recurrent(filters * ((self.layout[1] - 2) // 2), units)
        self.head = nn.Linear(units, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        n_slices, length = self.layout
        slices = crops[..., : n_slices * length].reshape(*crops.shape[:2], *self.layout)
        maps = self.blocks(as_strip(slices.permute(2, 0, 3, 1).flatten(0, 1)))
        steps = flatten_strip(maps).reshape(n_slices, crops.shape[0], -1)
        return self.head(self.lstm.final(steps))


NETWORK = SlicedCNNLSTM
