"""Bonetto and Rigotto's 2LSTM and 2GRU: two recurrent layers, classified from the last step."""

from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout
from har.models.layers.recurrent import Cell, Recurrent, as_steps
from har.validation import Share, Units, checked_settings


class TwoLayerRNN(nn.Module):
    @checked_settings
    def __init__(self, shape: Shape, *, cell: Cell, units: Units, dropout: Share) -> None:
        super().__init__()
        self.first = Recurrent(len(shape.channels), units, cell)
        self.dropout = ByteDropout(dropout)
        self.second = Recurrent(units, units, cell)
        self.head = nn.Linear(units, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.head(self.second.final(self.dropout(self.first(as_steps(crops)))))


NETWORK = TwoLayerRNN
