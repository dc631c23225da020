"""`har.WindowClassifier`: any of har's models as a scikit-learn classifier of windows."""

# ruff: noqa: N803 (scikit-learn calls it X)

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from har.api.training import with_model
from har.config.compose import compose_config
from har.config.overrides import as_text
from har.config.settings import Settings
from har.data.recording import UNLABELLED, Dataset, Recording
from har.errors import InputError
from har.evaluation import splits
from har.importer.arrays import from_arrays
from har.models.classifier import Classifier
from har.models.heads import Head
from har.models.heads.stack import Stack
from har.process import as_library_call
from har.runs import checks
from har.runs.plan import MIN_INPUT_SAMPLES, make_learner
from har.signals.framing import Examples
from har.signals.frontend import Frontend
from har.signals.resample import resampled_length
from har.training.learner import Learner
from har.validation import checked, wrong_argument

logger = logging.getLogger(__name__)

# The other sections are about the data, the split and the stored run, which are the caller's here.
SECTIONS = "model", "preprocess", "augment", "loss", "optimizer", "autoencoder", "trainer"
SETTING_PREFIX = "settings__"
SHAPE = "(windows, time, channels)"


class ArrayError(InputError, ValueError):
    """A fault in X, y or groups, which scikit-learn expects to be a ValueError."""


class WindowClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of windows, given as (windows, time, channels). It writes nothing to disk.

    Args:
        rate_hz: Samples per second.
        channels: A name for each channel, as for `har.from_arrays`, and with the same units.
        model: A model's name, or what else `har.fit` takes as `model`.
        settings: Values by key, such as {"model.trees": 100}. A search sets one of them as
            `settings__model.trees`.
        random_state: The seed, a `RandomState`, or None for a new seed at each fit.

    Attributes:
        classes_: The labels, sorted, in the order of the columns of `predict_proba`.
        n_features_in_: The samples in a window.
        history_: A row of losses and validation scores for each epoch. A head has one row.
        kept_epoch_: The epoch whose weights predict, counted from 1.
    """

    def __init__(
        self,
        rate_hz: float,
        channels: Sequence[str],
        model: Any = "stack",
        *,
        settings: Mapping[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.rate_hz = rate_hz
        self.channels = channels
        self.model = model
        self.settings = settings
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set the classifier's parameters. `settings__KEY` changes one setting, and no other."""
        single = {
            key.removeprefix(SETTING_PREFIX): params.pop(key)
            for key in list(params)
            if key.startswith(SETTING_PREFIX)
        }
        super().set_params(**params)
        if single:
            self.settings = {**(self.settings or {}), **single}
        return self

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Train on the windows `X`, with one label each in `y`.

        `groups` says whose each window is. A network then holds out every fifth group to choose
        its epoch, and without them keeps the last one. A stack mixes its heads on folds of groups.
        """
        joined, length = self._read(X)
        classes, labels = _read_labels(y, len(joined) // length)
        people = _read_groups(groups, len(labels))
        dataset = Dataset("windows", tuple(map(str, classes)), (joined,))
        settings = self._settings(joined.rate_hz, length)
        network = None if isinstance(self.model, str) else self.model
        with as_library_call(uses_gpus=True):
            _use_threads(settings.trainer.threads)
            learner = make_learner(settings, dataset, network)
            held_out = np.zeros(len(labels), bool)
            if _chooses_an_epoch(learner, outline := _checked_outline(settings, learner)):
                held_out = _held_out(people, labels)
            if not held_out.any():
                recipe = replace(learner.recipe, checkpoint="last", patience=None)
                learner = replace(learner, recipe=recipe)
            frontend, windows = learner.blueprint.frontend, _windows_of(joined, length)
            is_stack = isinstance(outline.network, Stack)
            apart = is_stack or _mixes_neighbours(frontend, joined) or _changes_examples(learner)
            train, val = (
                _recordings(joined, windows[rows], labels[rows], apart=apart)
                for rows in (~held_out, held_out)
            )
            if is_stack:  # which holds nobody out
                train = [replace(r, subject=str(p)) for r, p in zip(train, people, strict=True)]
            fitted = learner.fit(train, val)
        self.classes_, self.n_features_in_ = classes, length
        self.history_, self.kept_epoch_ = fitted.history, fitted.kept_epoch
        self._threads = settings.trainer.threads
        self._model = fitted.model.to("cpu")  # so that its pickle opens on any machine
        return self

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        """Probabilities as (windows, classes). A window's do not depend on the other windows."""
        check_is_fitted(self)
        joined, length = self._read(X)
        if length != self.n_features_in_:
            raise ArrayError(
                f"X has windows of {length} samples, and the classifier was fitted on "
                f"{self.n_features_in_}. Cut them to that length, or fit it again."
            )
        windows, frontend = _windows_of(joined, length), self._model.frontend
        rows, labels = np.arange(len(windows)), np.full(len(windows), UNLABELLED)
        apart, size = _mixes_neighbours(frontend, joined), frontend.framing.length
        owners, starts = (rows, 0 * rows) if apart else (0 * rows, rows * size)
        with as_library_call():
            _use_threads(self._threads)
            readout = self._model.read_as_is(_recordings(joined, windows, labels, apart=apart))
            votes = readout.votes(Examples(owners, starts, starts + size, labels))
            # A model that labels each sample gives a window the mean over its samples.
            means = np.concatenate([np.atleast_3d(own).mean(2, np.float64) for _, own in votes])
        probabilities: NDArray[np.float64] = means / means.sum(axis=1, keepdims=True)
        return probabilities

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Each window's most probable label."""
        best = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[best]
        return labels

    def _read(self, X: ArrayLike) -> tuple[Recording, int]:
        """The windows end to end, with their channels in har's order, and a window's length."""
        if isinstance(self.channels, str) or not hasattr(self.channels, "__len__"):
            raise wrong_argument("channels", self.channels, "a list with a name for each channel")
        windows = _checked_windows(X, list(self.channels))
        signal = windows.reshape(-1, windows.shape[2])
        (joined,) = from_arrays([signal], None, None, self.rate_hz, self.channels).recordings
        return joined, windows.shape[1]

    def _settings(self, rate_hz: float, length: int) -> Settings:
        """The model's recipe with the caller's settings, on windows of `length` samples."""
        overrides = with_model(_as_overrides(self.settings), self.model)
        config = compose_config(["dataset=csv", *overrides])
        config["seed"] = _seed(self.random_state)
        settings = checked(Settings, config)
        if settings.preprocess.scale == "subject":
            raise InputError(
                "preprocess.scale=subject needs whole people, and predict is given windows. "
                "Use preprocess.scale=training or example."
            )
        if settings.preprocess.align is True:
            raise InputError(
                "preprocess.align=true needs minutes of a recording, and predict is given windows. "
                "Leave it out, or train on whole recordings with har.fit."
            )
        own_hz = settings.preprocess.rate_hz or rate_hz
        seconds = resampled_length(length, rate_hz, own_hz) / own_hz
        name = "stream" if settings.framing.name == "stream" else "window"
        config["preprocess"]["align"] = False
        config["framing"] = {"name": name, "length_s": seconds, "hop_s": seconds}
        return checked(Settings, config)


def _as_overrides(settings: object) -> list[str]:
    if settings is None:
        return []
    if not isinstance(settings, Mapping):
        raise wrong_argument("settings", settings, "a dict, such as {'model.trees': 100}")
    for key in settings:
        if key != "framing" and str(key).partition(".")[0] not in SECTIONS:
            raise InputError(
                f"settings cannot have '{key}'. Its keys start with {', '.join(SECTIONS)}. The "
                "window's length comes from X, and the seed from random_state."
            )
    return [
        f"{key}={as_text(list(value) if isinstance(value, tuple | np.ndarray) else value)}"
        for key, value in settings.items()
    ]


def _use_threads(count: int | None) -> None:
    if count:
        torch.set_num_threads(count)


def _seed(random_state: Any) -> int:
    try:
        draws = check_random_state(random_state)
    except ValueError:
        wanted = "a whole number from 0, a RandomState or None"
        raise wrong_argument("random_state", random_state, wanted) from None
    return int(random_state if isinstance(random_state, Integral) else draws.randint(2**31 - 1))


def _checked_windows(X: ArrayLike, channels: Sequence[str]) -> NDArray[np.float32]:
    try:
        windows: NDArray[np.float32] = check_array(
            X, dtype=np.float32, ensure_2d=False, allow_nd=True, ensure_all_finite=False
        )
    except ValueError as error:
        raise ArrayError(f"X is not an array of {SHAPE}: {error}") from error
    found = f"X has shape {windows.shape}"
    if windows.ndim != 3:
        raise ArrayError(
            f"{found}, not {SHAPE}. Reshape your data: one window is X[None], and flattened ones "
            f"are X.reshape(len(X), -1, {len(channels)})."
        )
    _, length, n_channels = windows.shape
    if length == len(channels) != n_channels:
        raise ArrayError(f"{found}, with channels before time. Give X.transpose(0, 2, 1).")
    if n_channels != len(channels):
        raise ArrayError(f"{found}, and channels has {len(channels)} names. X must be {SHAPE}.")
    if length < MIN_INPUT_SAMPLES:
        raise ArrayError(f"{found}, and a window needs {MIN_INPUT_SAMPLES} samples or more.")
    if not (is_finite := np.isfinite(windows)).all():
        window, sample, channel = map(int, np.unravel_index(is_finite.argmin(), windows.shape))
        raise ArrayError(
            f"X has NaN or infinity in {channels[channel]}, first in window {window} at sample "
            f"{sample}. Interpolate over a short hole, or leave the window out."
        )
    return windows


def _one_each(values: ArrayLike | None, name: str, n_windows: int) -> NDArray[Any]:
    try:
        column: NDArray[Any] = column_or_1d(values, warn=True)
        check_consistent_length(column, range(n_windows))
    except ValueError as error:
        raise ArrayError(
            f"{name} should be a 1d array with one value for each of X's {n_windows:,} windows, "
            f"and has shape {np.shape(np.asarray(values, object))}."
        ) from error
    if (is_missing := pd.isna(column)).any():
        raise ArrayError(f"{name} is None or NaN for window {is_missing.argmax()}. Leave it out.")
    return column


def _read_labels(y: ArrayLike, n_windows: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The classes, and each window's index into them."""
    column = _one_each(y, "y", n_windows)
    try:
        check_classification_targets(column)
    except ValueError as error:
        raise ArrayError(str(error)) from error
    classes, labels = np.unique(column, return_inverse=True)
    if len(classes) < 2:
        raise ArrayError(f"y has only one class, '{classes[0]}', and a classifier needs two.")
    return classes, labels


def _read_groups(groups: ArrayLike | None, n_windows: int) -> NDArray[np.intp]:
    """A number for each window's group. Without groups, all windows may be one person's."""
    if groups is None:
        return np.zeros(n_windows, np.intp)
    return pd.factorize(_one_each(groups, "groups", n_windows), sort=True)[0]


def _checked_outline(settings: Settings, learner: Learner) -> Classifier:
    """The classifier without its weights, if the settings suit it."""
    outline = learner.blueprint.outline()
    checks.refuse_impossible(settings, outline)
    for caution in checks.cautions(settings, outline):
        logger.warning(caution)
    return outline


def _chooses_an_epoch(learner: Learner, outline: Classifier) -> bool:
    return not isinstance(outline.network, Head | Stack) and learner.recipe.checkpoint != "last"


def _held_out(people: NDArray[np.intp], labels: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which windows validate: those of a run's validation people, if training keeps each class."""
    if not people.any():
        return np.zeros(len(people), bool)
    everyone = [str(person) for person in range(people.max() + 1)]
    (fold,) = splits.listed(everyone, train=None, val=None, test=[])
    held_out = np.isin(people, list(map(int, fold.val)))
    needed = people[~np.isin(labels, labels[~held_out])]
    return held_out & ~np.isin(people, needed)


def _mixes_neighbours(frontend: Frontend, joined: Recording) -> bool:
    """Whether filtering or resampling would carry one window's signal into the next."""
    return frontend.reach > 0 or frontend.rate_hz != joined.rate_hz


def _changes_examples(learner: Learner) -> bool:
    """Whether training changes crops, which may then reach beyond their windows."""
    augmentation = learner.augmentation
    return bool(augmentation.copies or augmentation.devices or learner.balance_share)


def _windows_of(joined: Recording, length: int) -> NDArray[np.float32]:
    return joined.signal.reshape(-1, length, len(joined.channels))


def _recordings(
    like: Recording, windows: NDArray[np.float32], labels: NDArray[np.integer], *, apart: bool
) -> list[Recording]:
    """A recording for each window if they must stay `apart`, or else one for all, which is fast."""
    per_sample = labels.astype(np.int16)[:, None].repeat(windows.shape[1], axis=1)
    if not apart and len(windows):
        windows, per_sample = windows.reshape(1, -1, windows.shape[2]), per_sample.reshape(1, -1)
    return [
        replace(like, name=str(index), signal=signal, labels=own)
        for index, (signal, own) in enumerate(zip(windows, per_sample, strict=True))
    ]
