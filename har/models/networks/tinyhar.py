"""TinyHAR (Zhou et al.): convolutions on each channel, attention across them, then over time."""

import math
from itertools import pairwise

from torch import Tensor, nn, ones

from har.models import Shape
from har.models.layers.basic import ByteDropout, as_image
from har.models.layers.recurrent import Recurrent
from har.validation import Count, Share, Units, checked_settings

CONVOLUTIONS = 4


class TinyHAR(nn.Module):
    @checked_settings
    def __init__(self, shape: Shape, *, filters: Units, kernel: Count, dropout: Share) -> None:
        super().__init__()
        shape.require_samples(2**CONVOLUTIONS + 1, "TinyHAR")  # for two steps in time
        self.convolutions = nn.Sequential()
        for before, after in pairwise([1, *[filters] * CONVOLUTIONS]):
            convolution = nn.Conv2d(before, after, (1, kernel), (1, 2), (0, kernel // 2))
            self.convolutions.extend([convolution, nn.ReLU(), nn.BatchNorm2d(after)])
        self.attention = nn.Linear(filters, 3 * filters, bias=False)
        self.feed_forward = nn.Sequential(
            nn.Linear(filters, filters), nn.ReLU(), nn.Linear(filters, filters)
        )
        self.fusion = nn.Linear(len(shape.channels) * filters, 2 * filters)
        self.lstm = Recurrent(2 * filters, 2 * filters)
        self.relevance = nn.Linear(2 * filters, 1, bias=False)
        self.summary_weight = nn.Parameter(ones(()))
        self.dropout = ByteDropout(dropout)
        self.head = nn.Linear(2 * filters, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        rows = self.convolutions(as_image(crops)).permute(3, 0, 2, 1)  # (time, batch, channels, f)
        query, key, value = self.attention(rows).chunk(3, dim=3)
        closeness = query @ key.transpose(2, 3) / math.sqrt(self.attention.in_features)
        rows = rows + closeness.softmax(dim=3) @ value
        rows = rows + self.feed_forward(rows)
        states = self.lstm(self.fusion(self.dropout(rows.flatten(2))).relu())
        summary = (self.relevance(states).softmax(dim=0) * states).sum(dim=0)
        return self.head(states[-1] + self.summary_weight * summary)


NETWORK = TinyHAR
