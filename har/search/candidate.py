"""`Candidate`: what some settings showed on validation people, held in memory.

Racing, stacking and the judge need nothing else. A trial's worker hands its fits over as they end;
`load_candidate` is for the trials of an earlier command.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product, takewhile
from statistics import fmean
from typing import Any

from har.errors import InputError
from har.evaluation.calibration import TimelineSample, fit_temperature, joined
from har.evaluation.metrics import Confusion
from har.inference.timeline import calibrated
from har.runs.outcomes import load_validation
from har.runs.record import Record
from har.search.proposing import Trial

ByPerson = Mapping[str, Confusion]


@dataclass(frozen=True)
class Candidate:
    settings: dict[str, Any]  # its point in the space
    timeline: TimelineSample  # out of fold and calibrated, of its first seed
    by_seed: Sequence[ByPerson]  # in the objective's view
    fit_s: float = 0.0  # the mean time to train one fit
    score_s: float = 0.0  # to score its validation people once
    # In an ensemble, networks from three folds are together as good as a refit, and are trained
    # already. Trees and linear models are quick to fit and slow to run, so one refit serves better.
    is_refitted: bool = False


def of_fit(fit: Record, view: str) -> Candidate | None:
    """One finished fit, as a candidate of one fold. None if its release stored no outcomes."""
    result = fit.result
    if result.score_seconds is None:
        return None
    by_person, sample = load_validation(fit.folder, view)
    as_shipped = calibrated(sample.probabilities, fit_temperature(sample))  # as in its bundle
    timeline = sample._replace(probabilities=as_shipped)
    return Candidate(
        {}, timeline, [by_person], result.train_seconds, result.score_seconds, result.self_fitting
    )


def joined_fits(
    settings: dict[str, Any], fits: Sequence[Candidate | None], n_folds: int
) -> Candidate | None:
    """The candidate of a trial's fits so far, seed after seed. None if one has no results."""
    if not (known := [fit for fit in fits if fit]) or len(known) < len(fits):
        return None
    seeds = [known[start : start + n_folds] for start in range(0, len(known), n_folds)]
    return Candidate(
        settings,
        joined([fit.timeline for fit in seeds[0]]),
        [{who: own for fit in seed for who, own in fit.by_seed[0].items()} for seed in seeds],
        fit_s=fmean(fit.fit_s for fit in known),
        score_s=sum(fit.score_s for fit in seeds[0]),
        is_refitted=known[0].is_refitted,
    )


def load_candidate(trial: Trial, record: Record, n_folds: int, view: str) -> Candidate | None:
    fits = [record.fit(*place) for place in product(range(trial.seeds), range(n_folds))]
    if trial.state != "COMPLETE":  # it has got through the first few
        fits = list(takewhile(Record.is_finished, fits))
    try:
        return joined_fits(trial.point, [of_fit(fit, view) for fit in fits], n_folds)
    except InputError as error:
        error.add_note(
            f"The winner cannot be chosen without trial {trial.number}'s results. If they are "
            "gone for good, search again under another sweep.name."
        )
        raise
