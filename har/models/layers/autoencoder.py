"""Bonetto and Rigotto's autoencoders. The code has one vector for each step of the input."""

from typing import Literal

from torch import Tensor, nn

from har.models.layers.recurrent import Recurrent, as_crops, as_steps
from har.recording import Channel
from har.validation import Count, Units, checked_settings

Kind = Literal["cnn", "lstm"]


class Autoencoder(nn.Module):
    @checked_settings
    def __init__(
        self, n_channels: Count, *, encoder: Kind, decoder: Kind, units: Units, code: Units
    ) -> None:
        super().__init__()
        self.code_channels = tuple(Channel("autoencoder", "code", str(i)) for i in range(code))
        layer = _pointwise if encoder == "cnn" else Recurrent
        self.encoder = nn.Sequential(layer(n_channels, units), layer(units, code))
        if decoder == "cnn":
            hidden: list[nn.Module] = [_pointwise(code, code), _pointwise(code, units)]
        else:
            hidden = [Recurrent(code, units)]
        # A linear output, since the signal has both signs.
        self.decoder = nn.Sequential(*hidden, nn.Linear(units, n_channels))

    def encode(self, crops: Tensor) -> Tensor:  # (batch, channels, time) to (batch, code, time)
        return as_crops(self.encoder(as_steps(crops)))

    def forward(self, crops: Tensor) -> Tensor:
        return as_crops(self.decoder(self.encoder(as_steps(crops))))


def _pointwise(n_inputs: int, n_outputs: int) -> nn.Module:
    """A convolution of one tap."""
    return nn.Sequential(nn.Linear(n_inputs, n_outputs), nn.ReLU())
