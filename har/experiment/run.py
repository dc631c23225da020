"""The one function that trains: `har.train`, a search's trials and its refit all call it."""

import shutil
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from itertools import product

import torch

from har import files
from har.config.compose import save_config
from har.evaluation.calibration import fit_temperature
from har.evaluation.metrics import SCORES
from har.evaluation.outcome import Outcome
from har.evaluation.splits import Fold
from har.experiment.final import fit_on_everyone, ship_final
from har.experiment.fitting import train_fit
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.experiment.results import write_results
from har.experiment.resuming import check_same_work
from har.experiment.scoring import score
from har.inference.bundle import DECISIONS, load_bundle, update_card
from har.inference.costs import measure_costs
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, Record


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
    settings = plan.settings
    fingerprint = plan.dataset.fingerprint()
    check_same_work(record, "run", plan.config, fingerprint, setting="run_dir")
    if record.is_finished():
        return
    record.create(
        kind="run",
        name=name,
        tags={**tags, **plan.tags},
        folds=[asdict(fold) for fold in plan.folds],
        n_fits=plan.n_fits,
        classes=plan.dataset.classes,
        n_parameters=plan.n_parameters,
        context_s=round(plan.context_s, 2),
        data_fingerprint=fingerprint,
        labels_fingerprint=plan.dataset.labels_fingerprint(),
        **provenance(),
    )
    save_config(record.folder / CONFIG, {**plan.config, "run_dir": None})
    if plan.dataset.mapping:
        files.write_text(record.folder / DECISIONS, plan.dataset.mapping)
    if settings.trainer.threads:
        torch.set_num_threads(settings.trainer.threads)

    with record.running(observer.changed):
        record.update(device=plan.device.type, threads=torch.get_num_threads())
        outcomes: dict[str, list[Outcome]] = defaultdict(list)
        fits: list[Record] = []
        for repeat, fold in product(range(settings.repeats), range(len(plan.folds))):
            fit = record.fit(repeat, fold)
            label = _fit_label(plan, repeat, fold)
            observer.fit_started(len(fits), plan.n_fits + settings.final, label)
            fit.create(
                kind="fit",
                name=f"{label} of {name}" if label else name,
                tags=record.read()["tags"],
                seed=settings.seed + repeat,
                fold=fold,
                folds=[asdict(plan.folds[fold])],
            )
            for part, outcome in _complete_fit(plan, fit, repeat, fold, observer).items():
                outcomes[part].append(outcome)
            fits.append(fit)
        write_results(record, plan, outcomes, {fit.folder.name: fit for fit in fits})
        shipped = fits[0]  # never the one that tested best
        if settings.final:
            observer.fit_started(len(fits), len(fits) + 1, "final fit")
            shipped = fit_on_everyone(plan, record, fits, observer)
        with files.replacing(record.bundle) as scratch:
            shutil.copytree(shipped.bundle, scratch, copy_function=files.link_or_copy)
        scores = record.read()["metrics"] if held_out is None else held_out
        headline = [f"test/{view}{name}" for view in ("", "timeline_") for name in SCORES]
        update_card(record.bundle, scores={k: scores[k] for k in headline if k in scores})
        if settings.final:
            ship_final(record)
        if with_costs:
            record.update(costs=measure_costs(record.bundle))


def score_fit(
    plan: Plan, record: Record, fold: Fold, *, repeat: int, fold_index: int
) -> dict[str, Outcome]:
    """From the stored bundle, so that the scores are those of the model that users get."""
    classifier = load_bundle(record.bundle).to(plan.device)
    parts = {"val": plan.dataset.only(fold.val), "test": plan.dataset.only(fold.test)}
    return {
        part: score(
            classifier,
            people.recordings,
            partial(plan.choose, part),
            repeat=repeat,
            fold=fold_index,
            with_stress=part == "test" and "leaky" not in plan.tags,
        )
        for part, people in parts.items()
        if people.recordings
    }


def _complete_fit(
    plan: Plan, record: Record, repeat: int, fold_index: int, observer: Observer
) -> dict[str, Outcome]:
    fold = plan.folds[fold_index]
    score_bundle = partial(score_fit, plan, record, fold, repeat=repeat, fold_index=fold_index)
    if record.is_finished():
        return score_bundle()
    with record.running(observer.changed):
        began = time.monotonic()
        train_fit(plan, fold, plan.settings.seed + repeat, record, observer)
        record.update(train_seconds=round(time.monotonic() - began, 1))
        outcomes = score_bundle()
        update_card(record.bundle, temperature=fit_temperature(outcomes["val"].moments))
        if not record.is_shown_in_parent():
            write_results(
                record,
                plan,
                {part: [o] for part, o in outcomes.items()},
                {record.folder.name: record},
            )
    return outcomes


def _fit_label(plan: Plan, repeat: int, fold: int) -> str:
    words = [f"seed {plan.settings.seed + repeat}"] if plan.settings.repeats > 1 else []
    return " ".join([*words, f"fold {fold}"] if len(plan.folds) > 1 else words)
