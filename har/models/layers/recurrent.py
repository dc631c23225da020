"""Recurrent layers as Keras, and so the papers, build them. Steps are (time, batch, features)."""

from typing import Literal

import torch
from torch import Tensor, nn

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
        return self.rnn(steps)[0]

    def final(self, steps: Tensor) -> Tensor:
        """(batch, features): the state of each direction once it has read everything."""
        states = self(steps)
        return torch.cat([states[-1, :, : self.units], states[0, :, self.units :]], dim=1)


def as_steps(crops: Tensor) -> Tensor:
    """Turn (batch, channels, time) into (time, batch, channels)."""
    return crops.permute(2, 0, 1)


def as_crops(steps: Tensor) -> Tensor:
    return steps.permute(1, 2, 0)
