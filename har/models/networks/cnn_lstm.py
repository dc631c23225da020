"""The Dhaka report's CNN-LSTM: the same CNN reads each channel, then two bidirectional LSTMs.

The report averages time away, and its LSTMs step through the CNN's filters. With `keep_time` they
step through time. Its Keras file also skips every second channel, as `channel_stride=2` does.
"""

from typing import Annotated

from pydantic import Field
from torch import Tensor, nn

from har.models import Shape
from har.models.layers.basic import RidgeLinear, as_image
from har.models.layers.recurrent import Recurrent, as_steps
from har.validation import Units, checked_settings

MIN_SAMPLES = 15  # two steps are left of them


class CNNLSTM(nn.Module):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        filters: Annotated[int, Field(ge=8, le=4096)],
        units: Units,
        keep_time: bool,
        output_l2: Annotated[float, Field(ge=0)],
        channel_stride: Annotated[int, Field(ge=1)] = 1,
    ) -> None:
        super().__init__()
        shape.require_samples(MIN_SAMPLES, "CNN-LSTM")
        self.keep_time = keep_time
        self.blocks = nn.Sequential(
            nn.Conv2d(1, filters, (1, 5), stride=(channel_stride, 2), padding=(0, 2)),
            nn.ReLU(),
            nn.MaxPool2d((1, 2)),
            nn.Conv2d(filters, filters // 2, (1, 3), padding=(0, 1)),
            nn.ReLU(),
            nn.MaxPool2d((1, 2)),
            nn.Conv2d(filters // 2, filters // 4, (1, 3), padding=(0, 1)),
            nn.ReLU(),
            nn.BatchNorm2d(filters // 4),
        )
        n_inputs = filters // 4 * len(shape.channels[::channel_stride]) if keep_time else 1
        self.first = Recurrent(n_inputs, units, both_ways=True)
        self.second = Recurrent(2 * units, units, both_ways=True)
        self.head = RidgeLinear(2 * units, shape.n_classes, output_l2)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        maps = self.blocks(as_image(crops))  # (batch, filters, channels, time)
        sequence = maps.flatten(1, 2) if self.keep_time else maps.mean(dim=(2, 3))[:, None]
        states = self.first(as_steps(sequence)).relu()
        return self.head(self.second.final(states).relu())


NETWORK = CNNLSTM
