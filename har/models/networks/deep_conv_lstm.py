"""DeepConvLSTM (Ordóñez and Roggen): four convolutions on each channel, then two LSTMs."""

from itertools import pairwise

from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import ByteDropout, as_image
from har.models.layers.recurrent import Recurrent
from har.validation import Count, Share, Units, checked_settings

CONVOLUTIONS = 4


class DeepConvLSTM(nn.Module):
    @checked_settings
    def __init__(
        self, shape: Shape, *, filters: Units, kernel: Count, units: Units, dropout: Share
    ) -> None:
        super().__init__()
        shape.require_samples(CONVOLUTIONS * (kernel - 1) + 2, "DeepConvLSTM")
        self.convolutions = nn.Sequential()
        for before, after in pairwise([1, *[filters] * CONVOLUTIONS]):
            convolution = nn.Conv2d(before, after, (1, kernel))
            # With no normalisation, torch's default would shrink the signal at every layer.
            nn.init.kaiming_uniform_(convolution.weight, nonlinearity="relu")
            self.convolutions.extend([convolution, nn.ReLU(inplace=True)])
        self.first = Recurrent(filters * len(shape.channels), units)
        self.second = Recurrent(units, units)
        self.dropout = ByteDropout(dropout)
        self.head = nn.Linear(units, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        maps = self.convolutions(as_image(crops))  # (batch, filters, channels, time)
        steps = self.first(self.dropout(maps.permute(3, 0, 2, 1).flatten(2)))
        return self.head(self.dropout(self.second(self.dropout(steps))[-1]))


NETWORK = DeepConvLSTM
