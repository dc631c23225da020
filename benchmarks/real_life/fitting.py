"""Trained models for the benchmarks, kept in har's cache so that a stopped benchmark goes on."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import har
from benchmarks.figures import scratch_workspace
from har.config.compose import compose_config
from har.config.overrides import as_text
from har.config.settings import Settings
from har.data.cache import cache_folder
from har.data.recording import Dataset, Recording
from har.evaluation.calibration import fit_temperature
from har.evaluation.metrics import Confusion
from har.evaluation.scoring import evaluate
from har.evaluation.splits import Fold, listed
from har.inference.bundle import load_bundle, save_bundle
from har.inference.model import Model
from har.runs.lookup import find_bundle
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


def of_a_run(dataset: Dataset, fold: Fold, *overrides: str) -> Model:
    """The model that a user's run stores, with its decoder. Unlabelled time stays unlabelled."""
    split = ["split=subjects", f"split.val={as_text(fold.val)}", "split.test=[]"]
    learners = dataset.only([*fold.train, *fold.val])
    with scratch_workspace():
        run = har.fit(learners, *overrides, *split, "dataset.unlabelled=null")
        return load_bundle(find_bundle(run.folder))


def confusion_of(model: Model, recordings: Sequence[Recording]) -> Confusion:
    """The timeline's confusion matrix, summed over the recordings' people."""
    outcome = evaluate(model, recordings, card=model.card)
    return np.sum([*outcome.on_timeline.values()], axis=0)
