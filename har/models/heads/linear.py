"""A linear SVM or logistic regression on the flattened input, fitted by scikit-learn's SGD.

Its coefficients are copied into a dense layer, so that it is stored and run like any network.
"""

from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from har.models import SelfFitting, Shape
from har.validation import Positive, checked_settings


class Linear(SelfFitting):
    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        loss: Literal["hinge", "log_loss"],
        penalty: Literal["l1", "l2", "elasticnet"],
        alpha: Positive,
        l1_ratio: Annotated[float, Field(ge=0, le=1)],
    ) -> None:
        super().__init__()
        self.margins = nn.Linear(len(shape.channels) * shape.n_samples, shape.n_classes)
        self._options = {"loss": loss, "penalty": penalty, "alpha": alpha, "l1_ratio": l1_ratio}
        self._estimator: Any = None

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.margins(crops.flatten(1))

    @torch.no_grad()
    def learn(self, features: Tensor, labels: Tensor, weights: Tensor | None) -> Tensor:
        if self._estimator is None:
            from sklearn.linear_model import SGDClassifier

            # The batches come shuffled, so no random state is needed.
            self._estimator = SGDClassifier(shuffle=False, **self._options)
        self._estimator.partial_fit(
            features.flatten(1).cpu().numpy(),
            labels.cpu().numpy(),
            classes=np.arange(self.margins.out_features),
            sample_weight=None if weights is None else weights.cpu().numpy(),
        )
        fitted = self._estimator.coef_, self._estimator.intercept_
        for ours, theirs in zip((self.margins.weight, self.margins.bias), fitted, strict=True):
            # For two classes there is one margin, that of the second against the first.
            ours.zero_()[-len(theirs) :] = torch.from_numpy(theirs).to(ours)
        return self(features)


NETWORK = Linear
