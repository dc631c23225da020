"""Whether the people of each part of a split have the examples that a plan needs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from har.errors import InputError
from har.experiment.label_facts import label_facts
from har.recording import natural_order
from har.signals.balance import shortfall

if TYPE_CHECKING:
    from har.experiment.plan import Plan

PARTS = {"train": "training", "val": "validation", "test": "test"}


def check_examples(plan: "Plan") -> Iterator[str]:
    """Refuse a part of the split that has no examples; yield warnings about lesser gaps."""
    dataset, framing, rate_hz = plan.dataset, plan.blueprint.framing, plan.blueprint.rate_hz
    labels = label_facts(dataset)
    framed = {f: labels.examples(f, rate_hz) for f in {framing, framing.scored(rate_hz)}}
    owners = np.array([recording.subject for recording in dataset.recordings])
    trained, learnt = [], []  # each fold's training labels
    unscored: set[str] = set()
    for fold in plan.folds:
        for part, word in PARTS.items():
            subjects = getattr(fold, part)
            examples = framed[framing if part == "train" else framing.scored(rate_hz)]
            theirs = np.flatnonzero(np.isin(owners, subjects)[examples.recording])
            chosen = plan.spec.choose(part, examples[theirs])
            if subjects and not len(chosen):
                raise InputError(
                    f"The {word} subjects ({', '.join(subjects)}) have no labelled {framing.name}. "
                    "Lower framing.length_s, or choose other classes or subjects."
                )
            if part != "train":
                unscored |= set(subjects) - set(owners[examples.recording[theirs]])
            else:
                trained.append(chosen.label)
                learnt.append(chosen.label)
                if framing.labels_each_sample:  # which learns from every sample
                    learnt[-1] = np.array(list(labels.classes_of(subjects)))
    if unscored:
        scored = framing.scored(rate_hz)
        yield (
            f"These subjects have no labelled {scored.name} of {scored.length / rate_hz:g} s, so "
            f"they have no score of their own: {', '.join(sorted(unscored, key=natural_order))}. "
            "What labelled signal they have still counts in the timeline's scores."
        )
    if missing := [c for i, c in enumerate(dataset.classes) if any(i not in t for t in learnt)]:
        names = ", ".join(missing)
        yield f"The training subjects have no {framing.name} of {names}, so that cannot be learnt."
    tested = labels.classes_of(person for fold in plan.folds for person in fold.test)
    if tested and (untested := sorted(labels.classes_of(dataset.subjects) - tested)):
        names = ", ".join(dataset.classes[label] for label in untested)
        yield f"The test subjects have no {names}, so the scores say nothing about that."
    share = plan.settings.augment.balance.share
    if share and not any(shortfall(labels, share) for labels in trained):
        yield (
            f"No training class is under {share:.0%} of the largest, so balancing adds nothing. "
            "Raise augment.balance.share."
        )


def validation_warnings(plan: "Plan") -> Iterator[str]:
    """Warn if a single fold's validation people are only one, or lack a trained class.

    Those people alone choose the epoch and calibrate the confidence.
    """
    (fold, *others), classes = plan.folds, plan.dataset.classes
    if others or plan.tags.keys() & {"leaky", "same_people"}:
        return
    if len(fold.val) == 1:
        yield (
            f"One person ({fold.val[0]}) validates, so validation scores are mostly luck. Compare "
            "settings with split=loso, or with har.sweep, which cross-validates."
        )
    trained, validated = map(label_facts(plan.dataset).classes_of, (fold.train, fold.val))
    if missing := [classes[label] for label in sorted(trained - validated)]:
        yield (
            f"The validation people have no {', '.join(missing)}, so validation says nothing about "
            "that. Choose others with split=subjects, or use split=loso."
        )
