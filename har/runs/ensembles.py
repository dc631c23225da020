"""Training an ensemble: its members on folds of people, and their weighted mean."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from har import files
from har.evaluation.predictors import OutOfFold, Predictor
from har.evaluation.splits import Fold, cross_validation
from har.inference.bundle import load_bundle, save_bundle
from har.inference.card import Card
from har.inference.mix import Ensemble
from har.inference.model import Model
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
from har.signals.profile import make_profile
from har.training.learner import Learner


def train_ensemble(
    plan: Plan, learner: Learner, fold: Fold, record: Record, observer: Observer
) -> tuple[Model, Predictor]:
    """Train an ensemble's members. Return the ensemble, and the predictor that validates it.

    That predictor labels each person with the members' fits that left the person out.
    """
    folds, kept, by_fold = _inner_folds(plan, fold), [], []
    for index, member in enumerate(plan.members):
        progress = _MemberProgress(observer, index, len(plan.members))
        own = _plan_of(member, folds, learner.seed)
        run = _run_of(record, index, own)
        fits = _fits_of(member, own, run, progress)
        by_fold.append([fit.model for fit in fits])
        kept.append([fit_on_everyone(own, run, fits, progress)] if member.refit else by_fold[-1])
    left_out_by = {
        person: _mixed(plan, [[fits[at]] for fits in by_fold])
        for at, inner in enumerate(folds)
        for person in inner.val
    }
    return _finished(_mixed(plan, kept), plan, fold), OutOfFold(left_out_by)


def ensemble_on_everyone(
    plan: Plan, run: Record, fits: Sequence[ScoredFit], observer: Observer
) -> Model:
    """Train the final ensemble: one fit of each member, on all the people."""
    record, everyone = run.child(FINAL), Fold(plan.dataset.subjects, [], [])
    observer.fit_started(len(fits), len(fits) + 1, "final fit")
    start_fit(record, "final fit of ", plan.learner.seed, FINAL, everyone)
    if not record.is_finished():
        with record.running(observer.changed):
            kept, folds = [], _inner_folds(plan, plan.folds[0])
            for index, member in enumerate(plan.members):
                progress = _MemberProgress(observer, index, len(plan.members))
                own = _plan_of(member, folds, plan.learner.seed)
                held_out = _fits_of(member, own, _run_of(fits[0].record, index, own), progress)
                own = replace(own, dataset=plan.dataset)
                kept.append([fit_on_everyone(own, _run_of(record, index, own), held_out, progress)])
            ensemble = _finished(_mixed(plan, kept), plan, everyone)
            ensemble.card = final_card(ensemble.card, [fit.model.card for fit in fits])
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
    learner = replace(own.learner, seed=seed)
    return replace(own, dataset=own.dataset.only(people), folds=folds, learner=learner)


def _run_of(fit: Record, index: int, plan: Plan) -> Record:
    run, folds = fit.child(MEMBERS, f"{index:02}"), [asdict(fold) for fold in plan.folds]
    run.create(kind="run", name=f"member {index}", tags={}, folds=folds)
    return run


def _fits_of(member: Member, plan: Plan, run: Record, observer: Observer) -> list[ScoredFit]:
    fits = []
    for index in range(len(plan.folds)):
        earlier = member.trained_in and member.trained_in.fit(0, index)
        if earlier and plan.learner.seed == member.plan.learner.seed and earlier.bundle.is_dir():
            fits.append(ScoredFit(earlier, load_bundle(earlier.bundle), {}))
        else:
            fits.append(fit_and_score(plan, run, 0, index, observer, train_single))
    return fits


def _mixed(plan: Plan, fits: Sequence[Sequence[Model]]) -> Model:
    """Combine the members' fits into an ensemble. A member's fits share its weight equally."""
    weights = [m.weight / len(own) for m, own in zip(plan.members, fits, strict=True) for _ in own]
    parts = [model.to(plan.device) for own in fits for model in own]
    return Ensemble(parts, weights, plan.outline.rate_hz)


def _finished(ensemble: Model, plan: Plan, fold: Fold) -> Model:
    train = ensemble.aligned(plan.dataset.only(fold.train).recordings)
    ensemble.card = Card(profile=make_profile(train))
    return with_provenance(ensemble, plan, fold)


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
