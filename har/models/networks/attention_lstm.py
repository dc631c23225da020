"""Gül and Schönpflug's LSTM: a label per step, or one from the last step or through attention."""

from typing import Annotated, Literal

from pydantic import Field
from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout, dense_head
from har.models.layers.recurrent import Recurrent, as_crops, as_steps
from har.validation import Share, Units, checked_settings


class AttentionLSTM(nn.Module):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        readout: Literal["sequence", "last", "attention"],
        layers: Annotated[int, Field(ge=1, le=2)],
        units: Units,
        dense_layers: Annotated[int, Field(ge=0, le=2)],
        dense: Units,
        dropout: Share,
    ) -> None:
        super().__init__()
        self.labels_each_sample = readout == "sequence"
        widths = [len(shape.channels), units][:layers]
        self.lstms = nn.Sequential(*(Recurrent(width, units) for width in widths))
        self.attention = nn.Linear(units, 1) if readout == "attention" else None
        self.dropout = ByteDropout(dropout)
        self.head = dense_head([units, *[dense] * dense_layers], shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        states = self.lstms(as_steps(crops))
        if self.labels_each_sample:
            return as_crops(self.head(self.dropout(states)))
        if self.attention is None:
            return self.head(self.dropout(states[-1]))
        weights = self.attention(states).tanh().softmax(dim=0)
        return self.head(self.dropout((weights * states).sum(dim=0)))


NETWORK = AttentionLSTM
