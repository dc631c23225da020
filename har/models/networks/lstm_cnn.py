"""The Dhaka report's LSTM-CNN: a CNN reads the states of two bidirectional LSTMs as an image."""

from typing import Annotated

from pydantic import Field
from torch import Tensor, nn

from har.errors import InputError
from har.models import Shape
from har.models.layers.basic import ByteDropout, RidgeLinear, as_image
from har.models.layers.recurrent import Recurrent, as_steps
from har.validation import Share, Units, checked_settings

KERNELS, STRIDES = (5, 3, 2), (2, 1, 1)
SMALLEST_SIDE = {2: 15, 3: 27}  # of the image, by the number of convolutions


class LSTMCNN(nn.Module):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        units: Units,
        convolutions: Annotated[int, Field(ge=2, le=3)],
        first_filters: Units,
        later_filters: Units,
        dropout: Share,
        output_l2: Annotated[float, Field(ge=0)],
    ) -> None:
        super().__init__()
        side, network = SMALLEST_SIDE[convolutions], f"LSTM-CNN with {convolutions} convolutions"
        shape.require_samples(side, network)
        if 2 * units < side:
            raise InputError(f"{network} needs model.units of at least {side // 2 + 1}. Raise it.")
        self.lstms = nn.Sequential(
            Recurrent(len(shape.channels), units, both_ways=True),
            nn.ReLU(),
            Recurrent(2 * units, units, both_ways=True),
            nn.ReLU(),
        )
        widths = [1, first_filters, later_filters, later_filters]
        self.blocks = nn.Sequential()
        for index in range(convolutions):
            self.blocks += nn.Sequential(
                ByteDropout(dropout),
                nn.Conv2d(widths[index], widths[index + 1], KERNELS[index], STRIDES[index]),
                nn.ReLU(),
                nn.MaxPool2d(2) if index < convolutions - 1 else ByteDropout(dropout),
            )
        self.norm = nn.BatchNorm1d(later_filters)
        self.head = RidgeLinear(later_filters, shape.n_classes, output_l2)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        states = self.lstms(as_steps(crops)).transpose(0, 1)  # (batch, time, states)
        maps = self.blocks(as_image(states))
        return self.head(self.norm(maps.mean(dim=(2, 3))))


NETWORK = LSTMCNN
