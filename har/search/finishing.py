"""The work after the trials: the plan of a winning ensemble, and how long it all will take."""

from collections.abc import Sequence
from dataclasses import replace

from har.evaluation.splits import Fold
from har.experiment.plan import RECIPE, Plan, make_plan
from har.inference.ensemble import ENSEMBLE
from har.recording import Dataset
from har.search.evidence import Evidence
from har.search.judge import Judge
from har.search.spec import SearchSpec
from har.search.stages import Trial, ranked, trial_record
from har.tracking.record import Record

FIXED_S = 14  # for choosing, pictures, the export and MLflow
EXPORT_S = 1  # for each member of an ensemble
TEST_PASSES = 2.5  # as worn, turned, and in part spliced


def ensemble_plan(
    spec: SearchSpec,
    members: Sequence[tuple[Trial, float]],
    judge: Judge,
    search: Record,
    dataset: Dataset,
    n_folds: int,
) -> Plan:
    """The plan that trains and tests an ensemble of weighted trials.

    Its configuration is the first member's, and each member has the sections that differ.
    """
    configs = [spec.full_config(trial.point) for trial, _ in members]
    listed = [
        {"weight": weight, "refit": n_folds > 1 and _is_refitted(judge.evidence(trial))}
        | {key: own[key] for key in RECIPE if key == "model" or own[key] != configs[0][key]}
        for (trial, weight), own in zip(members, configs, strict=True)
    ]
    model = {"name": ENSEMBLE, "architecture": ENSEMBLE, "folds": n_folds, "members": listed}
    plan = make_plan(configs[0] | {"model": model}, dataset)
    if spec.sweep.fidelity < 1:
        return plan
    trained = (
        replace(member, trained_in=trial_record(search, trial.number))
        for member, (trial, _) in zip(plan.members, members, strict=True)
    )
    return replace(plan, members=list(trained))


def _is_refitted(own: Evidence | None) -> bool:
    """Whether a member is refitted once, in place of keeping its fits on the folds.

    Networks from three folds are together as good as a refit, and are trained already.
    Trees and linear models are quick to fit and slow to run, so one of them serves better.
    """
    return own is not None and own.is_self_fitting


def finishing_s(
    spec: SearchSpec, trials: Sequence[Trial], judge: Judge, dataset: Dataset, fold: Fold
) -> float:
    """An estimate of the seconds needed after the trials.

    It is the longer of an ensemble of the best trials, and a refit of the defaults or the best.
    """
    found = [(trial, own) for trial in ranked(trials) if (own := judge.evidence(trial))]
    n_folds, n_runs = spec.n_folds(fold), spec.settings.repeats
    validated = [*fold.train, *fold.val] if n_folds > 1 else fold.val
    n_val, n_test = (sum(map(len, dataset.only(who).recordings)) for who in (validated, fold.test))
    tests, epochs = TEST_PASSES * n_test / n_val, 1 / spec.sweep.fidelity

    def as_single(own: Evidence) -> float:
        return (n_runs + spec.settings.final) * own.fit_s * epochs + n_runs * own.score_s * tests

    def as_member(own: Evidence) -> float:
        is_refitted = n_folds > 1 and _is_refitted(own)
        n_fits = n_folds * (n_runs - (epochs == 1)) + n_runs * is_refitted + spec.settings.final
        n_tested = 1 if is_refitted else n_folds
        return n_fits * own.fit_s * epochs + n_runs * own.score_s * (1 + n_tested * tests)

    singles = [own for at, (t, own) in enumerate(found) if not at or t.point == spec.default_point]
    members = found[: spec.most_members] if spec.most_members > 1 else []
    ensemble_s = sum(as_member(own) + EXPORT_S for _, own in members)
    return FIXED_S + max([ensemble_s, *map(as_single, singles)])
