"""A linear SVM or logistic regression on the flattened input, fitted by scikit-learn's SGD."""

from typing import Annotated, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor, nn

from har.models import Shape
from har.models.heads import NEVER, FeatureSet, Head, Table
from har.validation import Count, Positive, checked_settings


class Linear(Head):
    ROWS_AT_ONCE = 128
    reads_features = False

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        loss: Literal["hinge", "log_loss"],
        penalty: Literal["l1", "l2", "elasticnet"],
        alpha: Positive,
        l1_ratio: Annotated[float, Field(ge=0, le=1)],
        passes: Count = 20,
    ) -> None:
        super().__init__(shape)
        self.margins = nn.Linear(len(shape.channels) * shape.n_samples, shape.n_classes)
        self._options = {"loss": loss, "penalty": penalty, "alpha": alpha, "l1_ratio": l1_ratio}
        self._passes = passes

    def feature_sets(self) -> list[FeatureSet]:
        return [FeatureSet(lambda crops: crops.flatten(1))]

    @torch.no_grad()
    def fit(self, table: Table, labels: NDArray[np.int64], weights: Table, seed: int) -> None:
        from sklearn.linear_model import SGDClassifier

        self.margins.weight.zero_()
        self.margins.bias.fill_(NEVER)[present := np.unique(labels)] = 0
        if len(present) > 1:
            # The last step of SGD is noisy, so its steps are averaged.
            sgd = SGDClassifier(max_iter=self._passes, tol=None, average=True, random_state=seed)
            sgd.set_params(**self._options).fit(table, labels, sample_weight=weights)
            # For two classes there is one margin, that of the second against the first.
            rows, ours = present[-len(sgd.coef_) :], self.margins
            ours.weight[rows] = torch.from_numpy(sgd.coef_).to(ours.weight)
            ours.bias[rows] = torch.from_numpy(sgd.intercept_).to(ours.bias)

    def logits(self, table: Tensor) -> Tensor:
        return self.margins(table)


NETWORK = Linear
