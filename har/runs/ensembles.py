"""Training an ensemble: its members on folds of people, and their weighted mean."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har import files
from har.data.recording import Recording
from har.evaluation.scoring import Predictor, Readout
from har.evaluation.splits import Fold, cross_validation
from har.inference.bundle import load_bundle, save_bundle
from har.inference.card import Card
from har.inference.mix import make_ensemble
from har.inference.model import Classifier, SinglePredictor
from har.runs.fits import (
    FINAL,
    ScoredFit,
    final_card,
    fit_and_score,
    fit_on_everyone,
    start_fit,
    train_single,
    with_provenance,
)
from har.runs.plan import Member, Plan
from har.runs.progress import Observer
from har.runs.record import MEMBERS, Record
from har.signals.framing import Examples
from har.signals.profile import make_profile
from har.training.learner import FitSpec


def train_ensemble(
    plan: Plan, spec: FitSpec, fold: Fold, record: Record, observer: Observer
) -> tuple[Classifier, Predictor]:
    """Train an ensemble's members. Return the ensemble, and the predictor that validates it.

    That predictor labels each person with the members' fits that left the person out.
    """
    folds, kept, by_fold = _inner_folds(plan, fold), [], []
    for index, member in enumerate(plan.members):
        progress = _MemberProgress(observer, index, len(plan.members))
        own = _plan_of(member, folds, spec.seed)
        run = _run_of(record, index, own)
        fits = _fits_of(member, own, run, progress)
        by_fold.append([fit.classifier for fit in fits])
        kept.append([fit_on_everyone(own, run, fits, progress)] if member.refit else by_fold[-1])
    left_out_by = {
        person: SinglePredictor(_mixed(plan, [[fits[at]] for fits in by_fold]))
        for at, inner in enumerate(folds)
        for person in inner.val
    }
    return _finished(_mixed(plan, kept), plan, fold), _OutOfFold(left_out_by)


def ensemble_on_everyone(
    plan: Plan, run: Record, fits: Sequence[ScoredFit], observer: Observer
) -> Classifier:
    """Train the final ensemble: one fit of each member, on all the people."""
    record, everyone = run.child(FINAL), Fold(plan.dataset.subjects, [], [])
    observer.fit_started(len(fits), len(fits) + 1, "final fit")
    start_fit(record, "final fit of ", plan.spec.seed, FINAL, everyone)
    if not record.is_finished():
        with record.running(observer.changed):
            kept, folds = [], _inner_folds(plan, plan.folds[0])
            for index, member in enumerate(plan.members):
                progress = _MemberProgress(observer, index, len(plan.members))
                own = _plan_of(member, folds, plan.spec.seed)
                held_out = _fits_of(member, own, _run_of(fits[0].record, index, own), progress)
                own = replace(own, dataset=plan.dataset)
                kept.append([fit_on_everyone(own, _run_of(record, index, own), held_out, progress)])
            ensemble = _finished(_mixed(plan, kept), plan, everyone)
            ensemble.card = final_card(ensemble.card, [fit.classifier.card for fit in fits])
            save_bundle(ensemble, record.bundle)
            files.remove(record.folder / MEMBERS)
    else:
        ensemble = load_bundle(record.bundle)
    run.update(final={"subjects": everyone.train, "epochs": None})
    return ensemble


def _inner_folds(plan: Plan, fold: Fold) -> list[Fold]:
    if plan.member_folds == 1:
        return [replace(fold, test=[])]
    return cross_validation(fold.train, plan.member_folds)


def _plan_of(member: Member, folds: Sequence[Fold], seed: int) -> Plan:
    """A member's plan for the inner `folds`, with a dataset that holds no test subject."""
    own, people = member.plan, [*folds[0].train, *folds[0].val]
    spec = replace(own.spec, seed=seed)
    return replace(own, dataset=own.dataset.only(people), folds=folds, spec=spec)


def _run_of(fit: Record, index: int, plan: Plan) -> Record:
    run, folds = fit.child(MEMBERS, f"{index:02}"), [asdict(fold) for fold in plan.folds]
    run.create(kind="run", name=f"member {index}", tags={}, folds=folds)
    return run


def _fits_of(member: Member, plan: Plan, run: Record, observer: Observer) -> list[ScoredFit]:
    fits = []
    for index in range(len(plan.folds)):
        earlier = member.trained_in and member.trained_in.fit(0, index)
        if earlier and plan.spec.seed == member.plan.spec.seed and earlier.bundle.is_dir():
            fits.append(ScoredFit(earlier, load_bundle(earlier.bundle), {}))
        else:
            fits.append(fit_and_score(plan, run, 0, index, observer, train_single))
    return fits


def _mixed(plan: Plan, fits: Sequence[Sequence[Classifier]]) -> Classifier:
    """Combine the members' fits into an ensemble. A member's fits share its weight equally."""
    weights = [m.weight / len(own) for m, own in zip(plan.members, fits, strict=True) for _ in own]
    parts = [classifier.to(plan.device) for own in fits for classifier in own]
    return make_ensemble(parts, weights, plan.blueprint.rate_hz)


def _finished(ensemble: Classifier, plan: Plan, fold: Fold) -> Classifier:
    ensemble.card = Card(profile=make_profile(plan.dataset.only(fold.train).recordings))
    return with_provenance(ensemble, plan, fold)


class _OutOfFold:
    def __init__(self, left_out_by: Mapping[str, Predictor]) -> None:
        self._left_out_by, first = left_out_by, next(iter(left_out_by.values()))
        self.classes, self.rate_hz = first.classes, first.rate_hz
        self.scored_framing = first.scored_framing

    def read(self, recordings: Sequence[Recording]) -> Readout:
        return _OutOfFoldReadout(self._left_out_by, recordings)


@dataclass(frozen=True)
class _OutOfFoldReadout:
    left_out_by: Mapping[str, Predictor]
    recordings: Sequence[Recording]

    def timeline(self, index: int) -> Iterable[NDArray[np.float32]]:
        recording = self.recordings[index]
        return self.left_out_by[recording.subject].read([recording]).timeline(0)

    def of_examples(self, examples: Examples) -> None:
        return None


class _MemberProgress(Observer):
    """Reports a member's fits as a part of the ensemble's one."""

    def __init__(self, whole: Observer, member: int, n_members: int) -> None:
        self._whole, self._member, self._n_members = whole, member, n_members
        self._fit, self._n_fits = 0, 1

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        self._fit, self._n_fits = index, n_fits

    def progressed(self, share: float) -> None:
        own = (self._fit + share) / self._n_fits
        self._whole.progressed((self._member + own) / self._n_members)
