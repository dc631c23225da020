"""Trained models for the benchmarks, kept in har's cache so that a stopped benchmark goes on."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from har.config.compose import compose_config
from har.config.settings import Settings
from har.data.cache import cache_folder
from har.data.recording import Dataset, Recording
from har.evaluation.calibration import fit_temperature
from har.evaluation.metrics import Confusion
from har.evaluation.scoring import evaluate
from har.evaluation.splits import Fold, listed
from har.inference.bundle import load_bundle, save_bundle
from har.inference.model import Model
from har.runs.plan import make_learner
from har.validation import checked


def fold_of(learners: Sequence[str]) -> Fold:
    """The people who train and validate, as `split=subjects` would choose them."""
    return listed(learners, train=learners, val=None, test=[])[0]


def trained(dataset: Dataset, fold: Fold, *overrides: str) -> Model:
    identity = repr((dataset.fingerprint(), fold.train, fold.val, overrides))
    folder = cache_folder() / "real_life" / hashlib.sha256(identity.encode()).hexdigest()[:16]
    if not folder.exists():
        spec = make_learner(checked(Settings, compose_config(overrides)), dataset)
        train, val = (dataset.only(people).recordings for people in (fold.train, fold.val))
        model = spec.fit(train).model
        temperature = fit_temperature(evaluate(model, val).sample)
        model.card = replace(model.card, temperature=temperature)
        save_bundle(model, folder)
    return load_bundle(folder)


def confusion_of(model: Model, recordings: Sequence[Recording]) -> Confusion:
    """The timeline's confusion matrix, summed over the recordings' people."""
    return np.sum([*evaluate(model, recordings).on_timeline.values()], axis=0)
