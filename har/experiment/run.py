"""`run_experiment`: a plan's fits, scored and stored. Training, trials and refits all call it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product

import torch

from har import files
from har.config.compose import save_config
from har.experiment.ensembles import ensemble_on_everyone, train_ensemble
from har.experiment.example_checks import validation_warnings
from har.experiment.fits import fit_and_score, fit_on_everyone, train_single
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.experiment.results import headline_scores, write_results, write_unscored
from har.experiment.resuming import check_same_work
from har.experiment.tracked import for_reruns, new_tracking, update_tracking, write_model
from har.inference.bundle import DECISIONS, save_bundle
from har.inference.costs import measure_costs
from har.inference.memory import remember
from har.recording import Recording
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, MEMBERS, Record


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
    if record.exists() and record.parent is None:
        update_tracking(record, plan.settings.tracking, plan.blueprint.network)
    if record.is_finished() and record.bundle.is_dir():
        return
    _start_record(plan, record, name, tags)
    with record.running(observer.changed):
        train = train_ensemble if plan.members else train_single
        places = product(range(plan.settings.repeats), range(len(plan.folds)))
        fits = [fit_and_score(plan, record, *place, observer, train) for place in places]
        metrics = write_results(record, plan.view, {f.record: f.outcomes for f in fits})
        write_unscored(record, plan.dataset, (fit.outcomes for fit in fits))
        shipped = fits[0].classifier  # never the one that tested best
        if plan.settings.final:
            refit = ensemble_on_everyone if plan.members else fit_on_everyone
            shipped = refit(plan, record, fits, observer)
        shipped.card = replace(shipped.card, scores=headline_scores(held_out or metrics))
        if plan.settings.decode:
            least_s = zip(plan.dataset.classes, shipped.card.least_s, strict=False)
            record.update(least_s=dict(least_s))
        is_for_users = not record.is_of_a_trial() and not record.is_of_an_outer_fold
        if is_for_users:
            shipped.memory = remember(shipped.window_reader, _learnt_from(plan))
        save_bundle(shipped, record.bundle)
        if is_for_users:
            write_model(shipped, record)
        for fit in fits if plan.members else ():
            files.remove(fit.record.folder / MEMBERS)  # its bundle holds them all
        if with_costs:
            record.update(costs=measure_costs(record.bundle))


def _learnt_from(plan: Plan) -> Sequence[Recording]:
    """The recordings that trained or validated the model that is shipped."""
    fold = plan.folds[0]
    people = plan.dataset.subjects if plan.settings.final else [*fold.train, *fold.val]
    return plan.dataset.only(people).recordings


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
        warnings=[*plan.warnings, *(() if "search" in tags else validation_warnings(plan))],
        tracking=new_tracking(plan.settings.tracking),
        **provenance(),
    )
    save_config(record.folder / CONFIG, for_reruns(plan.config))
    if plan.dataset.mapping:
        files.write_text(record.folder / DECISIONS, plan.dataset.mapping)
    if plan.settings.trainer.threads:
        torch.set_num_threads(plan.settings.trainer.threads)
    record.update(device=plan.device.type, threads=torch.get_num_threads())
