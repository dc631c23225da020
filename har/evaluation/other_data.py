"""Scoring a trained model on a dataset that may name its classes and channels otherwise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from har.data.recording import UNLABELLED, Dataset
from har.data.selecting import labels_among
from har.data.unlabelled import labelled_alike
from har.errors import InputError
from har.evaluation import outcome
from har.evaluation.outcome import Unscored, find_unscored
from har.evaluation.scoring import evaluate
from har.inference.adapting import with_its_channels
from har.inference.model import Model
from har.inference.recognising import recognise_dataset
from har.signals.framing import frame_labels
from har.signals.preprocess import labels_at


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A model's scores on labelled data, as `model.evaluate` returns them.

    Users may rely on `metrics`, `predictions` and `tags`.
    """

    outcome: outcome.Outcome
    tags: dict[str, str]
    warnings: Sequence[str]
    unscored: Unscored | None

    @cached_property
    def metrics(self) -> dict[str, float]:
        return {f"test/{name}": value for name, value in outcome.overall([self.outcome])[0].items()}

    @property
    def predictions(self) -> pd.DataFrame:
        return outcome.predictions_of([self.outcome])

    def __repr__(self) -> str:
        tags, n_people = "".join(f", {tag}" for tag in self.tags), len(self.outcome.on_timeline)
        return (
            f"<Evaluation: timeline macro-F1 {self.metrics['test/timeline_macro_f1']:.1%}, "
            f"accuracy {self.metrics['test/timeline_accuracy']:.1%}; people: {n_people}{tags}>"
        )


def evaluate_on(model: Model, dataset: Dataset) -> Evaluation:
    warnings = list[str]()
    if (card := model.card).unlabelled and dataset.classes:
        dataset = labelled_alike(dataset, card.unlabelled, is_auto=card.unlabelled_is_auto)
    matched = _with_its_classes(model.classes, with_its_channels(model, dataset), warnings)
    recordings, framing = matched.recordings, model.scored_framing
    examples = frame_labels([labels_at(r, model.rate_hz) for r in recordings], framing)
    what = f"labelled {framing.name} of {framing.length / model.rate_hz:g} s"
    if not len(examples):
        raise InputError(f"The data has no {what} to score. Give longer labelled recordings.")
    scored = {recordings[index].subject for index in np.unique(examples.recording)}
    if unscored := [subject for subject in dataset.subjects if subject not in scored]:
        warnings.append(f"These subjects have no {what}, so no score: {', '.join(unscored)}.")
    known = recognise_dataset(model, matched)
    if known.adapted_on:
        raise InputError(
            f"{known.adapted_on[0]} holds signal that this model was adapted on, and would give it "
            "too high a score. Leave those seconds out, or take their labels off."
        )
    if seen := known.learnt:
        warnings.append(
            f"The model was trained or validated on {seen}, so these scores say nothing about new "
            "people, and are tagged 'leaky'."
        )
    facts = {
        "leaky": bool(seen),
        "same_people": bool(known.adapted_to),
        "simulated": dataset.simulated,
        "transductive": model.scales_by_subject,
    }
    tags = {name: "true" for name, holds in facts.items() if holds}
    found = evaluate(
        model,
        recordings,
        with_stress=not seen,
        card=model.card,
        unlabelled=dataset.unlabelled,
    )
    return Evaluation(found, tags, warnings, find_unscored(recordings, [found], matched.classes))


def _with_its_classes(classes: Sequence[str], dataset: Dataset, warnings: list[str]) -> Dataset:
    if tuple(classes) == dataset.classes:
        return dataset
    new = labels_among(dataset.classes, classes)
    strange = [name for at, name in enumerate(dataset.classes) if new[at] == UNLABELLED]
    if len(strange) == len(dataset.classes):
        raise InputError(
            f"The data has none of the model's classes ({', '.join(classes)}), only: "
            f"{', '.join(strange) or 'no labels'}. Label it, or use `rename` in mapping.yaml."
        )
    if strange:
        warnings.append(
            f"These labels are not the model's, and are not scored: {', '.join(strange)}."
        )
    recordings = (replace(r, labels=new[r.labels]) for r in dataset.recordings)
    return replace(dataset, classes=tuple(classes), recordings=tuple(recordings))
