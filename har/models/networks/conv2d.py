"""Bonetto and Rigotto's Conv2D, after Ha: the signal as an image, with zeros between sensors."""

from torch import Tensor, nn
from torch.nn import functional

from har.errors import InputError
from har.models import Shape
from har.models.layers.basic import as_image, dense_head
from har.validation import Share, Units, checked_settings

GAP_ROWS = 3  # so that the first kernel, four rows high, never reads two sensors
TRIMMED = 11  # rows and columns that the unpadded kernels and pools take off


class Conv2D(nn.Module):
    columns: Tensor

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        first_filters: Units,
        second_filters: Units,
        dense: Units,
        dropout: Share,
    ) -> None:
        super().__init__()
        self.register_buffer("columns", shape.triad_columns("Conv2D"), persistent=False)
        shape.require_samples(TRIMMED + 1, "Conv2D")
        n_rows = len(shape.channels) // 3 * (3 + GAP_ROWS)
        if n_rows <= TRIMMED:
            raise InputError(
                "Conv2D needs at least 6 channels, and the input has 3. Add a sensor, or use "
                "preprocess=gravity_split or model=bonetto_conv1d."
            )
        self.blocks = nn.Sequential(
            nn.Conv2d(1, first_filters, 4),
            nn.ReLU(),
            nn.MaxPool2d(3, stride=1),
            nn.Conv2d(first_filters, second_filters, 5),
            nn.ReLU(),
            nn.MaxPool2d(3, stride=1),
        )
        n_features = second_filters * (n_rows - TRIMMED) * (shape.n_samples - TRIMMED)
        self.head = dense_head([n_features, dense], shape.n_classes, dropout)

    def image(self, crops: Tensor) -> Tensor:
        triads = crops.index_select(1, self.columns).reshape(crops.shape[0], -1, 3, crops.shape[2])
        return as_image(functional.pad(triads, (0, 0, 0, GAP_ROWS)).flatten(1, 2))

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.head(self.blocks(self.image(crops)).flatten(1))


NETWORK = Conv2D
