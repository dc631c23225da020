"""`run_experiment`: a plan's fits, scored and stored. Training, trials and refits all call it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import torch

from har import files
from har.config.compose import save_config
from har.config.settings import TrackingSettings
from har.data.recording import Dataset, Recording
from har.data.sessions import people_of
from har.evaluation.other_data import Evaluation
from har.export.costs import measure_costs
from har.inference.bundle import DECISIONS, save_bundle
from har.inference.model import Model
from har.inference.novelty import remember
from har.runs.checks import validation_warnings
from har.runs.ensembles import ensemble_on_everyone, train_ensemble
from har.runs.fits import fit_and_score, fit_on_everyone, train_single
from har.runs.outcomes import save_outcomes
from har.runs.plan import Plan, in_turns
from har.runs.progress import Observer
from har.runs.record import CONFIG, MEMBERS, Record
from har.runs.resume import check_same_work
from har.runs.tables import (
    ResultView,
    headline_scores,
    write_results,
    write_suspects,
    write_unscored,
)
from har.runs.tracked import for_reruns, origin, update_tracking, write_model
from har.signals.alignment import in_words, with_postures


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
    plan = in_turns(plan)
    check_same_work(record, plan.config, plan.dataset.fingerprint())
    if record.exists() and record.parent is None:
        update_tracking(record, plan.settings.tracking, plan.network)
    if record.is_finished() and record.bundle.is_dir():
        return
    _start_record(plan, record, name, tags)
    with record.running(observer.changed):
        train = train_ensemble if plan.members else train_single
        places = product(range(plan.settings.repeats), range(len(plan.folds)))
        fits = [fit_and_score(plan, record, *place, observer, train) for place in places]
        metrics = write_results(record, plan.view, {f.record: f.outcomes for f in fits})
        write_unscored(record, plan.dataset, (fit.outcomes for fit in fits))
        shipped = fits[0].model  # never the one that tested best
        if plan.settings.final:
            refit = ensemble_on_everyone if plan.members else fit_on_everyone
            shipped = refit(plan, record, fits, observer)
        shipped.card = replace(shipped.card, scores=headline_scores(held_out or metrics))
        is_for_users = not record.is_of_a_trial() and not record.is_of_an_outer_fold
        if is_for_users:
            shipped.memory = remember(shipped.window_reader, shipped.aligned(_learnt_from(plan)))
            if shipped.alignments:
                record.update(flipped=_flipped(shipped, plan.dataset))
        save_bundle(shipped, record.bundle)
        if is_for_users:
            write_model(shipped, record)
        for fit in fits if plan.members else ():
            files.remove(fit.record.folder / MEMBERS)  # its bundle holds them all
        if with_costs:
            record.update(costs=measure_costs(record.bundle, plan.network))


def _learnt_from(plan: Plan) -> Sequence[Recording]:
    """The recordings that trained or validated the model that is shipped."""
    fold = plan.folds[0]
    people = plan.dataset.subjects if plan.settings.final else [*fold.train, *fold.val]
    return plan.dataset.only(people).recordings


def _flipped(model: Model, dataset: Dataset) -> dict[str, list[str]]:
    """The people who have a recording that the model flips, by the device and its flip."""
    found = defaultdict(list)
    for recording in with_postures(dataset.recordings):
        for flip in model.flips(recording.postures).items():
            found[in_words(*flip)].append(recording.subject)
    return {flip: people_of(subjects) for flip, subjects in found.items()}


def _start_record(plan: Plan, record: Record, name: str, tags: Mapping[str, str]) -> None:
    record.create(
        kind="run",
        name=name,
        tags={**tags, **plan.tags},
        folds=plan.folds,
        n_fits=plan.n_fits,
        classes=plan.dataset.classes,
        n_parameters=plan.n_parameters,
        context_s=round(plan.outline.context_s, 2),
        warnings=[*plan.warnings, *(() if "search" in tags else validation_warnings(plan))],
        **origin(plan.dataset, plan.settings.tracking),
    )
    save_config(record.folder / CONFIG, for_reruns(plan.config))
    if plan.dataset.mapping:
        files.write_text(record.folder / DECISIONS, plan.dataset.mapping)
    if plan.settings.trainer.threads:
        torch.set_num_threads(plan.settings.trainer.threads)
    record.update(device=plan.device.type, threads=torch.get_num_threads())


def store_evaluation(
    record: Record,
    evaluation: Evaluation,
    model: Model,
    bundle: Path,
    dataset: Dataset,
    source: Mapping[str, Any],
    command: str,
    on_change: Callable[[Record], None],
) -> None:
    """Write an evaluation as a run folder, with a copy of the model's bundle.

    `source` holds the dataset's settings.
    """
    outcome = evaluation.outcome
    record.create(
        kind="run",
        name=record.folder.name,
        tags=evaluation.tags | {"evaluation": "true"},
        folds=[{"train": [], "val": [], "test": dataset.subjects}],
        n_fits=0,
        classes=model.classes,
        n_parameters=model.n_parameters,
        context_s=round(model.context_s, 2),
        command=command,
        warnings=list(evaluation.warnings),
        unscored=evaluation.unscored,
        **origin(dataset, TrackingSettings()),
    )
    config = {
        "evaluated": str(bundle.resolve()),
        "repeats": 1,
        "dataset": dict(source),
        "test_dataset": None,
        "model": {"name": model.architecture, **model.settings},
        "framing": {"name": model.framing.name},
    }
    save_config(record.folder / CONFIG, config)
    with record.running(on_change):
        examples = model.scored_framing.name
        view = ResultView(
            model.classes, examples, "leaky" in evaluation.tags, model.card.unlabelled
        )
        write_results(record, view, {record: {"test": outcome}})
        if not view.is_leaky:
            record.update(suspects=write_suspects(record, [outcome], view))
        save_outcomes(record.folder, {"test": outcome}, {"test": [r for r, _ in outcome.timelines]})
        save_bundle(model, record.bundle)  # anew, since an old bundle lists its people
        write_model(model, record)
