"""Teaching a classifier's autoencoder to reproduce the training signal, before its code is used."""

import torch
from torch import Tensor, nn

from har.inference.classifier import Classifier, crop_batches
from har.signals.crops import Cropper
from har.signals.framing import Examples
from har.training.batches import Batches
from har.training.lightning_fit import fit_network
from har.training.losses import Loss
from har.training.recipe import History, Recipe
from har.training.spec import Callbacks


class _Residual(nn.Module):
    def __init__(self, classifier: Classifier) -> None:
        super().__init__()
        assert classifier.autoencoder is not None
        self.scale, self.autoencoder = classifier.scale, classifier.autoencoder

    def forward(self, crops: Tensor) -> Tensor:
        scaled = self.scale(crops)
        return self.autoencoder(scaled) - scaled


class _MeanSquare(Loss):
    def forward(self, residual: Tensor, true: Tensor, epochs_done: int) -> Tensor:
        return residual.square().mean()


def pretrain(
    classifier: Classifier,
    batches: Batches,
    recipe: Recipe,
    validation: tuple[Cropper, Examples] | None,
    callbacks: Callbacks,
) -> History:
    """Train the classifier's autoencoder. Its validation loss is the mean squared error."""
    residual = _Residual(classifier)

    @torch.no_grad()
    def validate() -> dict[str, float]:
        if validation is None:
            return {}
        cut = crop_batches(*validation)
        errors = [residual(crops).square().mean(dim=(1, 2)) for _, crops in cut]
        return {"val/loss": float(torch.cat(errors).mean())}

    own = Callbacks(callbacks.checkpoints.of_autoencoder(), callbacks.on_pretraining_step)
    return fit_network(residual, batches, _MeanSquare(), recipe, validate, own)
