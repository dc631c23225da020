"""One fit of a run in its folder: trained or resumed, scored and stored."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from statistics import median, median_high

from har.data.recording import Recording
from har.data.sessions import people_of
from har.errors import InputError
from har.evaluation.calibration import fit_temperature
from har.evaluation.decoder_choice import with_decoder
from har.evaluation.outcome import Outcome, overall
from har.evaluation.predictors import Predictor, Remembering
from har.evaluation.scoring import evaluate
from har.evaluation.splits import Fold
from har.inference.bundle import load_bundle, save_bundle
from har.inference.card import Card, marks_of
from har.inference.model import Model
from har.inference.prints import prints_of
from har.runs.outcomes import OUTCOMES, load_outcomes, save_outcomes
from har.runs.plan import Plan
from har.runs.progress import Observer
from har.runs.record import Record
from har.runs.sharing import shared_cropper
from har.runs.tables import write_results
from har.signals.preprocess import labels_at
from har.signals.profile import Profile
from har.training.checkpoints import CheckpointFolder, History
from har.training.learner import Learner
from har.training.recipe import Callbacks


def with_provenance(model: Model, plan: Plan, fold: Fold) -> Model:
    learners = [member.plan.learner for member in plan.members] or [plan.learner]
    model.card = replace(
        model.card,
        tags=list(plan.tags),
        subjects=marks_of(people_of(fold.train + fold.val), model.card.profile),
        other_subjects=_other_subjects(learners, plan.dataset.name, model.card.profile),
        dataset=plan.dataset.name,
        unlabelled=plan.dataset.unlabelled,
        unlabelled_is_auto=plan.dataset.unlabelled_is_auto,
    )
    model.decisions = plan.device_decisions
    own = plan.dataset.only([*fold.train, *fold.val]).recordings
    lent = dict.fromkeys(
        r for learner in learners for recordings in learner.borrowed for r in recordings
    )
    earlier = (learner.start.seen for learner in learners if learner.start)
    model.seen = prints_of("trained", [*own, *lent], model.channels, *earlier)
    return model


def _other_subjects(
    learners: Sequence[Learner], dataset_name: str, profile: Profile
) -> dict[str, list[str]]:
    """The people whom fits learn from through `also_train_on` and `init`, by their source."""
    found: dict[str, set[str]] = defaultdict(set)
    for learner in learners:
        for lent in {recording.subject for own in learner.borrowed for recording in own}:
            source, _, person = lent.rpartition("/")[0].partition("/")
            found[source].update(marks_of([person], profile))
        for source, marks in (
            learner.start.card.people(dataset_name) if learner.start else {}
        ).items():
            found[source].update(marks)
    return {source: sorted(found[source]) for source in sorted(found)}


def final_card(card: Card, cards: Sequence[Card]) -> Card:
    """The final model's card, with the held-out `cards`' median temperature and decoder."""

    def usual(choices: Iterable[Sequence[float]]) -> list[float]:
        made = [own for own in choices if own]
        return list(map(median, zip(*made, strict=True))) if 2 * len(made) > len(cards) else []

    return replace(
        card,
        temperature=median(own.temperature for own in cards),
        class_weights=usual(own.class_weights for own in cards),
        bout_costs_s=usual(own.bout_costs_s for own in cards),
        final=True,
    )


FINAL = "final"
RECORDINGS_IN_ROUGH_CURVES = 20


@dataclass
class ScoredFit:
    record: Record
    model: Model
    outcomes: Mapping[str, Outcome]  # "val" and "test"


# Gives a model, and the predictor to validate in its place if it has seen those people.
Train = Callable[[Plan, Learner, Fold, Record, Observer], tuple[Model, Predictor | None]]


def fit_and_score(
    plan: Plan, run: Record, repeat: int, fold_index: int, observer: Observer, train: Train
) -> ScoredFit:
    record, fold = run.fit(repeat, fold_index), plan.folds[fold_index]
    label, learner = (
        plan.label(repeat, fold_index),
        replace(plan.learner, seed=plan.learner.seed + repeat),
    )
    n_fits = plan.n_fits + plan.settings.final
    observer.fit_started(repeat * len(plan.folds) + fold_index, n_fits, label)
    start_fit(record, label and f"{label} of ", learner.seed, fold_index, fold)
    can_be_scored = not plan.validates_out_of_fold or (record.folder / OUTCOMES).exists()
    if record.is_finished() and can_be_scored:
        model = load_bundle(record.bundle, plan.network)
        outcomes = stored_outcomes(plan, record, fold)
    else:
        with record.running(observer.changed):
            model, on_val = train(plan, learner, fold, record, observer)
            began = time.monotonic()
            on_val = on_val or model.to(plan.device)
            if plan.decodes:
                on_val, trained_on = Remembering(on_val), plan.dataset.only(fold.train).recordings
                model.card = with_decoder(
                    model.card, on_val, plan.held_out(fold)["val"], trained_on
                )
            outcomes = _score(plan, model, fold, on_val)
            record.update(score_seconds=round(time.monotonic() - began, 2))
            if not plan.decodes:
                temperature = fit_temperature(outcomes["val"].sample)
                model.card = replace(model.card, temperature=temperature)
            save_bundle(model, record.bundle)
            save_outcomes(record.folder, outcomes, plan.held_out(fold))
            if not record.is_shown_in_parent():
                write_results(record, plan.view, {record: of_fit(outcomes, repeat, fold_index)})
            else:  # a trial that loses its race is scored by the folds that it finished
                scores, _ = overall([outcomes["val"]])
                record.update(metrics={f"val/{name}": value for name, value in scores.items()})
    observer.fit_ended()
    return ScoredFit(record, model, of_fit(outcomes, repeat, fold_index))


def start_fit(record: Record, prefix: str, seed: int, fold_name: int | str, fold: Fold) -> None:
    run = record.parent.result if record.parent else None
    name, tags = (prefix + run.name, run.tags) if run else (prefix, {})
    record.create(kind="fit", name=name, tags=tags, seed=seed, fold=fold_name, folds=[asdict(fold)])


def train_single(
    plan: Plan, learner: Learner, fold: Fold, record: Record, observer: Observer
) -> tuple[Model, Predictor | None]:
    """Train one model by `fit`, which reports to the record and sees no test subject."""

    def on_epoch(history: History) -> None:
        record.write_history(history)
        observer.changed(record)
        observer.epoch_ended(history[-1])

    checkpoints = CheckpointFolder(record.folder / "checkpoints")
    callbacks = Callbacks(checkpoints, observer.progressed, on_epoch, observer.pretrained)
    if plan.shared:
        callbacks = replace(
            callbacks, make_cropper=partial(shared_cropper, plan.dataset, plan.shared)
        )
    train, val = (plan.dataset.only(people).recordings for people in (fold.train, fold.val))
    if (
        plan.has_rough_curves
        and learner.recipe.checkpoint == "last"
        and not learner.recipe.patience
    ):
        val = _some_of(val, plan)
    began = time.monotonic()
    fitted = learner.fit(train, () if plan.validates_out_of_fold else val, callbacks)
    record.write_history(fitted.history)
    record.update(
        **fitted.details,
        epochs=len(fitted.history),
        best_epoch=fitted.kept_epoch,
        val_loss=fitted.history[fitted.kept_epoch - 1].get("val/loss"),
        self_fitting=not plan.has_epochs,
        train_seconds=round(time.monotonic() - began, 1),
    )
    on_val = fitted.out_of_fold if plan.validates_out_of_fold else None
    return with_provenance(fitted.model, plan, fold), on_val


def _some_of(recordings: Sequence[Recording], plan: Plan) -> tuple[Recording, ...]:
    framing, rate_hz = plan.outline.framing, plan.outline.rate_hz
    usable = [r for r in recordings if len(framing.spans(labels_at(r, rate_hz)))]
    return tuple(usable[:: len(usable) // RECORDINGS_IN_ROUGH_CURVES + 1])


def _score(
    plan: Plan, model: Model, fold: Fold, on_val: Predictor | None = None
) -> dict[str, Outcome]:
    predictor, is_leaky = model.to(plan.device), "leaky" in plan.tags
    return {
        part: evaluate(
            on_val if on_val and part == "val" else predictor,
            recordings,
            partial(plan.learner.choose, part),
            with_stress=part == "test" and not is_leaky,
            card=model.card,
            unlabelled=plan.dataset.unlabelled,
        )
        for part, recordings in plan.held_out(fold).items()
    }


def stored_outcomes(plan: Plan, record: Record, fold: Fold) -> dict[str, Outcome]:
    """Load a finished fit's outcomes. If they cannot be read, score its bundle again."""
    stored = load_outcomes(record.folder, plan.held_out(fold))
    if (
        not stored and plan.validates_out_of_fold
    ):  # its bundle has trained on the people who validate
        raise InputError(
            f"{record.folder / OUTCOMES} is missing or damaged. Restore it, or delete the folder "
            f"{record.folder.parents[1]} to have it made again."
        )
    return stored or _score(plan, load_bundle(record.bundle, plan.network), fold)


def of_fit(outcomes: Mapping[str, Outcome], repeat: int, fold: int) -> dict[str, Outcome]:
    return {part: replace(own, repeat=repeat, fold=fold) for part, own in outcomes.items()}


def fit_on_everyone(
    plan: Plan, run: Record, fits: Sequence[ScoredFit], observer: Observer
) -> Model:
    """Train the final model on everyone, with the held-out `fits`' median epochs and tuning."""
    record, everyone, learner = run.child(FINAL), Fold(plan.dataset.subjects, [], []), plan.learner
    results = [scored.record.result for scored in fits]
    epochs = median_high(own.best_epoch for own in results if own.best_epoch)
    if plan.has_epochs:
        recipe = replace(learner.recipe, max_epochs=epochs, checkpoint="last", patience=None)
        learner = replace(learner, recipe=recipe)
    if learner.pretraining:
        code_epochs = median_high(own.autoencoder_epoch for own in results if own.autoencoder_epoch)
        learner = replace(learner, pretraining=replace(learner.pretraining, max_epochs=code_epochs))
    observer.fit_started(len(fits), len(fits) + 1, "final fit")
    observer.final_started(epochs)
    start_fit(record, "final fit of ", learner.seed, FINAL, everyone)
    if record.is_finished():
        model = load_bundle(record.bundle, plan.network)
    else:
        with record.running(observer.changed):
            model, _ = train_single(plan, learner, everyone, record, observer)
            model.card = final_card(model.card, [fit.model.card for fit in fits])
            save_bundle(model, record.bundle)
    run.update(final={"subjects": everyone.train, "epochs": epochs if plan.has_epochs else None})
    return model
