"""Recurrent layers as Keras, and so the papers, build them, and autoencoders made of them.

Steps are (time, batch, features).
"""

from typing import Literal

import torch
from torch import Tensor, nn

from har.data.recording import Channel
from har.models.layers.matmul import goes_through_onednn, matmul
from har.validation import Count, Units, checked_settings

Cell = Literal["lstm", "gru"]


class Recurrent(nn.Module):
    """An LSTM or GRU with Glorot input weights and orthogonal recurrent ones.

    An LSTM has one bias, not torch's two, and starts with its forget gate open.
    """

    def __init__(
        self, n_inputs: int, units: int, cell: Cell = "lstm", *, both_ways: bool = False
    ) -> None:
        super().__init__()
        self.units = units
        self.rnn = (nn.LSTM if cell == "lstm" else nn.GRU)(n_inputs, units, bidirectional=both_ways)
        for name, weight in self.rnn.named_parameters():
            if name.startswith("weight_ih"):
                nn.init.xavier_uniform_(weight)
            elif name.startswith("weight_hh"):
                if not weight.is_meta:  # there it takes seconds, and means nothing
                    nn.init.orthogonal_(weight)
            else:
                nn.init.zeros_(weight)
                if cell == "lstm" and name.startswith("bias_ih"):
                    nn.init.ones_(weight[units : 2 * units])
                elif cell == "lstm":
                    weight.requires_grad_(False)

    def forward(self, steps: Tensor) -> Tensor:
        is_gru = isinstance(self.rnn, nn.GRU) and not self.rnn.bidirectional
        if is_gru and not torch.onnx.is_in_onnx_export() and goes_through_onednn(steps):
            return _gru_states(steps, *self.rnn.parameters())
        return self.rnn(steps)[0]

    def final(self, steps: Tensor) -> Tensor:
        """(batch, features): the state of each direction once it has read everything."""
        states = self(steps)
        return torch.cat([states[-1, :, : self.units], states[0, :, self.units :]], dim=1)


def _gru_states(
    steps: Tensor, weight_in: Tensor, weight_state: Tensor, bias_in: Tensor, bias_state: Tensor
) -> Tensor:
    """`nn.GRU` with oneDNN's matrix products, which torch uses for an LSTM alone."""
    units = weight_state.shape[1]
    inputs = (matmul(steps.flatten(0, 1), weight_in.T) + bias_in).unflatten(0, steps.shape[:2])
    state, states, to_gates = (
        steps.new_zeros(steps.shape[1], units),
        [],
        weight_state.T.contiguous(),
    )
    for step in inputs.unbind():
        gates_in, new_in = step.split(2 * units, dim=1)
        gates_state, new_state = (matmul(state, to_gates) + bias_state).split(2 * units, dim=1)
        reset, update = (gates_in + gates_state).sigmoid().chunk(2, dim=1)
        state = torch.lerp(torch.addcmul(new_in, reset, new_state).tanh(), state, update)
        states.append(state)
    return torch.stack(states)


def as_steps(crops: Tensor) -> Tensor:
    """Turn (batch, channels, time) into (time, batch, channels)."""
    return crops.permute(2, 0, 1)


def as_crops(steps: Tensor) -> Tensor:
    return steps.permute(1, 2, 0)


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
