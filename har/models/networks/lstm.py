"""The baseline of the HATRNet paper: stacked LSTMs, classified from the last step."""

from torch import Tensor, nn

from har.models import Shape
from har.validation import Units, checked_settings


class StackedLSTM(nn.Module):
    @checked_settings
    def __init__(self, shape: Shape, *, first_units: Units, second_units: Units) -> None:
        super().__init__()
        self.first = _lstm(len(shape.channels), first_units)
        self.second = _lstm(first_units, second_units)
        self.head = nn.Linear(second_units, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        steps, _ = self.first(crops.permute(2, 0, 1))
        steps, _ = self.second(steps)
        return self.head(steps[-1])


def _lstm(n_inputs: int, n_units: int) -> nn.LSTM:
    """An LSTM that starts with its forget gate open, as the paper's Keras layers do."""
    layer = nn.LSTM(n_inputs, n_units)
    nn.init.ones_(layer.get_parameter("bias_ih_l0")[n_units : 2 * n_units])
    return layer


NETWORK = StackedLSTM
