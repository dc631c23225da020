"""A user's scikit-learn classifier on the features. It is stored by skops, which holds no code."""

import pkgutil
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.errors import InputError
from har.models import Shape
from har.models.heads import NEVER, StandardisedHead, Table

# The libraries whose classes a bundle may name, and what installs each.
TRUSTED = {"sklearn": "scikit-learn", "lightgbm": "lightgbm", "imblearn": "imbalanced-learn"}
CONTAINERS = ("collections.OrderedDict", "collections.defaultdict")
SCORING_FUNCTIONS = "sklearn.feature_selection."  # such as SelectKBest's f_classif
LEAST_PROBABILITY = 1e-4  # trees and neighbours say 0, which no later evidence could lift


class Estimator(StandardisedHead):
    stored: Tensor  # the bytes that skops wrote
    offsets: Tensor  # added to each class's logit
    present: Tensor  # the classes that had examples

    def __init__(self, shape: Shape, template: Any, settings: Mapping[str, Any]) -> None:
        """`template` is never changed. A stored head needs it only if it is of another library."""
        super().__init__(shape)
        parameters = {key: value for key, value in settings.items() if key != "given"}
        self._template = None if template is None else _with_parameters(template, parameters)
        self._fitted: Any = None
        self.libraries: set[str] = set()  # that a server needs
        self.register_buffer("stored", torch.zeros(0, dtype=torch.uint8))
        self.register_buffer("present", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("offsets", torch.zeros(shape.n_classes))
        self.register_load_state_dict_post_hook(_open_stored)

    def fit(self, table: Table, labels: NDArray[np.int64], weights: Table, seed: int) -> None:
        import skops.io
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        own, inputs = clone(self._template), self.fit_standardised(table).cpu().numpy()
        unset = (key for key, value in own.get_params().items() if value is None)
        own.set_params(**{key: seed for key in unset if key.endswith("random_state")})
        present, first, codes = np.unique(labels, return_index=True, return_inverse=True)
        self.present = torch.from_numpy(present).to(self.present)
        is_weighted = bool(np.ptp(weights)) and has_fit_parameter(own, "sample_weight")
        # Where examples cannot be weighted, the classes' odds are, to the same end.
        odds = np.zeros(len(present)) if is_weighted else np.log(weights[first])
        self.offsets.fill_(NEVER)[self.present] = torch.from_numpy(odds).to(self.offsets)
        try:
            own.fit(inputs, codes, **({"sample_weight": weights} if is_weighted else {}))
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{type(own).__name__} could not be fitted to {len(inputs)} rows of "
                f"{inputs.shape[1]} standardised features. {error}"
            ) from error
        self._fitted, content = own, bytearray(skops.io.dumps(own))
        self.stored = torch.frombuffer(content, dtype=torch.uint8).to(self.stored)
        self.libraries |= _libraries(skops.io.get_untrusted_types(data=bytes(content)))

    def logits(self, table: Tensor) -> Tensor:
        scores = _scores(self._fitted, self.standardised(table).cpu().numpy(), len(self.present))
        return self.offsets.repeat(len(table), 1).index_add(
            1, self.present, torch.from_numpy(scores).to(self.offsets)
        )

    def open(self, content: bytes) -> Any:
        """The estimator in `content`, if it is made of trusted classes and the template's."""
        import skops.io

        own = [] if self._template is None else _named_in(self._template)
        packages = {*TRUSTED, *(name.partition(".")[0] for name in own)} - {"builtins"}
        named = skops.io.get_untrusted_types(data=content)
        if others := [n for n in named if n not in own and not _is_trusted(n, packages)]:
            raise InputError(
                f"This model's estimator needs {others[0]}, and a bundle holds no code. Open it "
                "in Python with har.load(RUN, network=ESTIMATOR), as it was given to har.fit."
            )
        self.libraries |= _libraries(named)
        return skops.io.loads(content, trusted=named)


def refuse_unusable(template: Any) -> None:
    """Refuse, before any training, what is no classifier or could not be opened again."""
    import skops.io
    from sklearn.base import BaseEstimator, clone, is_classifier

    name = type(template).__name__
    if not isinstance(template, BaseEstimator) or not is_classifier(template):
        raise InputError(
            f"model= got a {name}, which is not a scikit-learn classifier. Give one, such as "
            "RandomForestClassifier(), or a Pipeline that ends in one."
        )
    try:
        skops.io.loads(skops.io.dumps(own := clone(template)), trusted=_named_in(own))
    except Exception as error:  # skops raises many kinds
        raise InputError(
            f"model={name} cannot be stored without code: {error}. Define its functions and "
            "classes at the top level of the script, and use no lambda."
        ) from error


def _open_stored(head: Estimator, _: object) -> None:
    try:
        head._fitted = head.open(head.stored.cpu().numpy().tobytes())
    except ImportError as error:
        raise InputError(f"This model's estimator needs {error.name}. Install it.") from error
    except (zipfile.BadZipFile, AttributeError, ValueError) as error:
        raise InputError(
            f"This model's estimator cannot be read: {error}. Install the version of its library "
            "that trained it, or restore the bundle."
        ) from error


def _with_parameters(template: Any, parameters: Mapping[str, Any]) -> Any:
    from sklearn.base import clone

    try:
        return clone(template).set_params(**parameters)
    except ValueError as error:
        raise InputError(f"A model.KEY setting does not fit the estimator. {error}") from error


def _named_in(template: Any) -> list[str]:
    import skops.io

    return skops.io.get_untrusted_types(data=skops.io.dumps(template))


def _libraries(names: Iterable[str]) -> set[str]:
    return {TRUSTED[own] for name in names if (own := name.partition(".")[0]) in TRUSTED}


def _is_trusted(name: str, packages: set[str]) -> bool:
    """Whether one of `packages` itself defines the class, since they also import such as `os`."""
    if name.partition(".")[0] not in packages or any("test" in p for p in name.split(".")[1:-1]):
        return name in CONTAINERS
    found = pkgutil.resolve_name(":".join(name.rsplit(".", 1)))
    is_own = f"{getattr(found, '__module__', '')}.{getattr(found, '__name__', '')}" == name
    return is_own and (isinstance(found, type) or name.startswith(SCORING_FUNCTIONS))


def _scores(fitted: Any, inputs: Table, n_classes: int) -> NDArray[np.floating]:
    """Logits, from the most that the estimator can say."""
    if hasattr(fitted, "predict_proba"):
        return np.log(fitted.predict_proba(inputs) + LEAST_PROBABILITY)
    # One against one gives a column for each pair, and not for each class.
    is_by_pair = "ovo" in (value for value in fitted.get_params().values() if type(value) is str)
    if hasattr(fitted, "decision_function") and not is_by_pair:
        margins = fitted.decision_function(inputs)
        return margins if margins.ndim == 2 else np.column_stack([0 * margins, margins])
    return np.log(np.eye(n_classes)[fitted.predict(inputs)] + LEAST_PROBABILITY)


NETWORK = Estimator
