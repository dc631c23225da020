"""`run_experiment`: a plan's fits, scored and stored. Training, trials and refits all call it."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from statistics import median, median_high
from typing import Any

import torch

from har import files
from har.config.compose import save_config
from har.errors import HarError
from har.evaluation.calibration import fit_temperature
from har.evaluation.outcome import Outcome
from har.evaluation.scoring import evaluate
from har.evaluation.splits import Fold
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.experiment.results import headline_scores, write_results
from har.experiment.resuming import check_same_work
from har.experiment.sharing import shared_cropper
from har.experiment.stored_outcomes import load_outcomes, save_outcomes
from har.inference.bundle import DECISIONS, load_bundle, save_bundle
from har.inference.classifier import Classifier
from har.inference.costs import measure_costs
from har.inference.readout import SinglePredictor
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, Record
from har.training.checkpoints import CheckpointFolder
from har.training.fit import fit
from har.training.recipe import History
from har.training.spec import Callbacks, FitSpec

FINAL, MLFLOW_MODEL = "final", "model"

log = logging.getLogger(__name__)


@dataclass
class ScoredFit:
    record: Record
    outcomes: Mapping[str, Outcome]  # "val" and "test"
    temperature: float


def run_experiment(
    plan: Plan,
    record: Record,
    observer: Observer,
    *,
    name: str,
    tags: Mapping[str, str],
    with_costs: bool = False,
    held_out: Mapping[str, float] | None = None,
) -> None:
    """Train and score every fit that `record` does not hold yet.

    `held_out` are test scores for its bundle, where a nested search has measured them elsewhere.
    """
    check_same_work(record, "run", plan.config, plan.dataset.fingerprint(), setting="run_dir")
    if record.is_finished():
        return
    _start_record(plan, record, name, tags)
    with record.running(observer.changed):
        fits, shipped = [], None
        for repeat, fold in product(range(plan.settings.repeats), range(len(plan.folds))):
            classifier, scored = _fit_and_score(plan, record, repeat, fold, observer)
            shipped = shipped or classifier  # the first, never the one that tested best
            fits.append(scored)
        metrics = write_results(record, plan.view, {f.record: f.outcomes for f in fits})
        if plan.settings.final:
            shipped = _fit_on_everyone(plan, record, fits, observer)
        assert shipped is not None
        shipped.card = replace(shipped.card, scores=headline_scores(held_out or metrics))
        save_bundle(shipped, record.bundle)
        if plan.settings.final:
            _ship(shipped, record)
        if with_costs:
            record.update(costs=measure_costs(record.bundle))


def _start_record(plan: Plan, record: Record, name: str, tags: Mapping[str, str]) -> None:
    record.create(
        kind="run",
        name=name,
        tags={**tags, **plan.tags},
        folds=[asdict(fold) for fold in plan.folds],
        n_fits=plan.n_fits,
        classes=plan.dataset.classes,
        n_parameters=plan.n_parameters,
        context_s=round(plan.context_s, 2),
        data_fingerprint=plan.dataset.fingerprint(),
        labels_fingerprint=plan.dataset.labels_fingerprint(),
        **provenance(),
    )
    save_config(record.folder / CONFIG, {**plan.config, "run_dir": None})
    if plan.dataset.mapping:
        files.write_text(record.folder / DECISIONS, plan.dataset.mapping)
    if plan.settings.trainer.threads:
        torch.set_num_threads(plan.settings.trainer.threads)
    record.update(device=plan.device.type, threads=torch.get_num_threads())


def _fit_and_score(
    plan: Plan, run: Record, repeat: int, fold_index: int, observer: Observer
) -> tuple[Classifier, ScoredFit]:
    record, fold, label = (
        run.fit(repeat, fold_index),
        plan.folds[fold_index],
        plan.label(repeat, fold_index),
    )
    spec, n_fits = (
        replace(plan.spec, seed=plan.spec.seed + repeat),
        plan.n_fits + plan.settings.final,
    )
    observer.fit_started(repeat * len(plan.folds) + fold_index, n_fits, label)
    _start_fit(record, label and f"{label} of ", spec.seed, fold_index, fold)
    if record.is_finished():
        classifier = load_bundle(record.bundle, plan.blueprint.network)
        outcomes = stored_outcomes(plan, record, fold)
    else:
        with record.running(observer.changed):
            classifier = _train(plan, spec, fold, record, observer)
            outcomes = _score(plan, classifier, fold)
            temperature = fit_temperature(outcomes["val"].sample)
            classifier.card = replace(classifier.card, temperature=temperature)
            save_bundle(classifier, record.bundle)
            save_outcomes(record.folder, outcomes, plan.held_out(fold))
            if not record.is_shown_in_parent():
                write_results(record, plan.view, {record: of_fit(outcomes, repeat, fold_index)})
    scored = ScoredFit(record, of_fit(outcomes, repeat, fold_index), classifier.card.temperature)
    return classifier, scored


def _start_fit(record: Record, prefix: str, seed: int, fold_name: int | str, fold: Fold) -> None:
    run: Mapping[str, Any] = record.parent.read() if record.parent else {"name": "", "tags": {}}
    name, folds = prefix + run["name"], [asdict(fold)]
    record.create(kind="fit", name=name, tags=run["tags"], seed=seed, fold=fold_name, folds=folds)


def _train(plan: Plan, spec: FitSpec, fold: Fold, record: Record, observer: Observer) -> Classifier:
    """`fit`, with the record and the observer as its callbacks. It is handed no test subject."""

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
    began = time.monotonic()
    fitted = fit(spec, train, val, callbacks)
    record.write_history(fitted.history)
    record.update(
        **fitted.details,
        epochs=len(fitted.history),
        best_epoch=fitted.kept_epoch,
        val_loss=fitted.history[fitted.kept_epoch - 1].get("val/loss"),
        train_seconds=round(time.monotonic() - began, 1),
    )
    classifier, subjects = fitted.classifier, list(dict.fromkeys(fold.train + fold.val))
    classifier.card = replace(
        classifier.card, tags=list(plan.tags), subjects=subjects, dataset=plan.dataset.name
    )
    classifier.decisions = plan.device_decisions
    return classifier


def _score(plan: Plan, classifier: Classifier, fold: Fold) -> dict[str, Outcome]:
    predictor, is_leaky = SinglePredictor(classifier.to(plan.device)), "leaky" in plan.tags
    return {
        part: evaluate(
            predictor,
            recordings,
            partial(plan.spec.choose, part),
            with_stress=part == "test" and not is_leaky,
        )
        for part, recordings in plan.held_out(fold).items()
    }


def stored_outcomes(plan: Plan, record: Record, fold: Fold) -> dict[str, Outcome]:
    """A finished fit's. One from a release that stored none is scored from its bundle."""
    stored = load_outcomes(record.folder, plan.held_out(fold))
    return stored or _score(plan, load_bundle(record.bundle, plan.blueprint.network), fold)


def of_fit(outcomes: Mapping[str, Outcome], repeat: int, fold: int) -> dict[str, Outcome]:
    return {part: replace(own, repeat=repeat, fold=fold) for part, own in outcomes.items()}


def _fit_on_everyone(
    plan: Plan, run: Record, fits: Sequence[ScoredFit], observer: Observer
) -> Classifier:
    """For as many epochs as the held-out `fits` kept, and with their calibration."""
    record, everyone, spec = run.child(FINAL), Fold(plan.dataset.subjects, [], []), plan.spec
    results = [scored.record.read() for scored in fits]
    epochs = median_high(result["best_epoch"] for result in results)
    spec = replace(
        spec, recipe=replace(spec.recipe, max_epochs=epochs, checkpoint="last", patience=None)
    )
    if spec.pretraining:
        code_epochs = median_high(result["autoencoder_epoch"] for result in results)
        spec = replace(spec, pretraining=replace(spec.pretraining, max_epochs=code_epochs))
    observer.fit_started(len(fits), len(fits) + 1, "final fit")
    observer.final_started(epochs)
    _start_fit(record, "final fit of ", spec.seed, FINAL, everyone)
    if record.is_finished():
        classifier = load_bundle(record.bundle, plan.blueprint.network)
    else:
        with record.running(observer.changed):
            classifier = _train(plan, spec, everyone, record, observer)
            temperature = median(scored.temperature for scored in fits)
            classifier.card = replace(classifier.card, temperature=temperature, final=True)
            save_bundle(classifier, record.bundle)
    run.update(final={"subjects": everyone.train, "epochs": epochs})
    return classifier


def _ship(classifier: Classifier, record: Record) -> None:
    from har.tracking.shipping import ship  # ONNX takes a while to load

    try:
        ship(classifier.cpu(), record.folder / MLFLOW_MODEL)
    except HarError as refusal:
        log.warning(f"The final model is saved, but not as an MLflow model. {refusal}")
