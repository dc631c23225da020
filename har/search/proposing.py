"""Which trial comes next. A pure function of the trials so far, so a resumed search agrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from har.config.sweep_settings import FINAL_STAGE, SweepSettings
from har.runs.record import Record
from har.search.space import (
    Point,
    Space,
    completed,
    distinct,
    grid_cell,
    grid_size,
    narrowed,
    starting_points,
    with_ranges,
)

MIN_BEST_TRIALS = 3  # fewer would span next to nothing
TRIALS_PER_FINALIST = 4  # small budgets get fewer finalists
FINALISTS_TIME_SHARE = 0.2
# Of the trial that scores the defaults, where they lie outside the space. It sets no key, is not
# counted in the budget, and cannot win.
REFERENCE = "the defaults"
OUT_OF_TIME = "time ran out"  # as a trial's error


@dataclass(frozen=True)
class Trial:
    number: int
    stage: str
    state: str  # as Optuna names it
    point: Point
    value: float | None = None
    val_loss: float | None = None
    repeats_trial: int | None = None
    cost: float | None = None  # the second objective
    seconds: float | None = None
    ended_s: float | None = None  # on the search's clock
    error: str | None = None
    seeds: int = 1
    minimises: bool = False
    head_start: float = 0.0  # of a default: a few validation subjects favour some draw by luck

    @property
    def kind(self) -> tuple[bool, int]:
        """Whether the trial is a finalist, and its number of seeds.

        Trials of one kind can be compared, and a higher kind has the surer value.
        """
        return self.stage == FINAL_STAGE, self.seeds

    @property
    def whole_value(self) -> float | None:
        """None for a stopped trial, whose `value` is of other people and ranks with nothing."""
        return self.value if self.state == "COMPLETE" else None

    @property
    def role(self) -> str:
        """The trial's stage, or for a finalist the trial that it repeats."""
        return self.stage if self.repeats_trial is None else f"repeats {self.repeats_trial}"


@dataclass(frozen=True)
class Proposal:
    stage: str
    space: Space
    point: Point | None = None  # given, or else drawn from `space`
    repeats_trial: int | None = None
    seeds: int = 1


def trial_record(search: Record, number: int) -> Record:
    return search.child("trials", f"{number:03}")


def first_point(sweep: SweepSettings, space: Space) -> Point:
    """The defaults, moved into the first stage's space where they lie outside it."""
    return completed(with_ranges(space, sweep.stages[0].ranges), {})


def in_space(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial.stage != REFERENCE]


def ranked(trials: Sequence[Trial]) -> list[Trial]:
    """Completed trials, best first. Validation loss settles the ties of a small validation set."""
    complete = [trial for trial in in_space(trials) if trial.state == "COMPLETE"]
    return sorted(
        complete,
        key=lambda t: (
            (t.value or 0) * (1 if t.minimises else -1) - t.head_start,
            t.val_loss or 0,
            t.number,
        ),
    )


def winner(trials: Sequence[Trial]) -> Trial | None:
    """The best finalist, or else the best over the most seeds: a single one may have been lucky."""
    order = sorted(ranked(trials), key=lambda trial: trial.kind, reverse=True)
    finalists = [trial for trial in order if trial.stage == FINAL_STAGE]
    leader = next((trial for trial in order if trial.stage != FINAL_STAGE), None)
    # A lone finalist has beaten nobody, if time ran out before the leader could be repeated.
    if len(finalists) == 1 and leader and all(t.repeats_trial != leader.number for t in trials):
        return leader
    return next(iter(order), None)


def pareto_front(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that no other beats on both score and cost, best score first."""
    drawn = [t for t in ranked(trials) if t.cost is not None and t.stage != FINAL_STAGE]
    front: list[Trial] = []
    # By the score alone: a head start makes nothing better.
    for trial in sorted(drawn, key=lambda t: (t.value or 0) * (1 if t.minimises else -1)):
        if not front or (trial.cost or 0) < (front[-1].cost or 0):
            if front and front[-1].value == trial.value:
                front.pop()
            front.append(trial)
    return front


def budget(sweep: SweepSettings, space: Space) -> float:
    """How many trials there will be, unless time runs out."""
    return min(sweep.trials or math.inf, grid_size(space) if sweep.sampler == "grid" else math.inf)


def seeds_to_come(sweep: SweepSettings, total: int, started: int) -> float:
    """Roughly how many seeds the trials that have not started will train."""
    n_finalists = _count_finalists(sweep, total)
    seeds = min(n_finalists, max(total - started, 0)) * sweep.finalists.seeds
    per_share, start = (total - n_finalists) / sum(stage.share for stage in sweep.stages), 0.0
    for stage in sweep.stages:
        stop = start + stage.share * per_share
        seeds += round(max(stop - max(start, started), 0)) * stage.seeds
        start = stop
    return seeds


def _count_finalists(sweep: SweepSettings, total: float) -> int:
    count = int(min(sweep.finalists.count, total / TRIALS_PER_FINALIST))
    return count if count > 1 else 0  # one finalist would decide nothing


def next_proposal(
    sweep: SweepSettings,
    space: Space,
    trials: Sequence[Trial],
    elapsed_s: float,
    defaults: Point | None = None,
) -> Proposal | None:
    """The next trial to start. None if it must wait for a running one, or the search is over.

    `defaults` is `SearchSpec.default_point`.
    """
    has_reference, trials = len(in_space(trials)) < len(trials), in_space(trials)
    time_used = elapsed_s / (60 * sweep.minutes) if sweep.minutes else 0.0
    total, first = budget(sweep, space), sweep.stages[0]
    if trials and (len(trials) >= total or time_used >= 1):
        return None
    if sweep.sampler == "grid":
        return Proposal(first.name, space, grid_cell(space, len(trials)), seeds=first.seeds)
    if defaults == {} and not has_reference:
        return Proposal(REFERENCE, {}, defaults, seeds=first.seeds)

    n_finalists = _count_finalists(sweep, total)
    stages_time = 1 - FINALISTS_TIME_SHARE if n_finalists else 1
    first_space = with_ranges(space, first.ranges)
    tried = [trial.point for trial in trials if trial.error != OUT_OF_TIME]
    starts = starting_points(first_space, sweep.portfolio)
    starts = distinct([defaults, *starts]) if defaults else starts
    if len(tried) < len(starts) and len(trials) < total - n_finalists:
        untried = next(point for point in starts if point not in tried)
        return Proposal(first.name, first_space, untried, seeds=first.seeds)

    total_share = sum(stage.share for stage in sweep.stages)
    for index, share in enumerate(accumulate(s.share / total_share for s in sweep.stages)):
        names = {stage.name for stage in sweep.stages[: index + 1]}
        count = sum(trial.stage in names for trial in trials)
        if count + 0.5 <= share * (total - n_finalists) and time_used < share * stages_time:
            return _draw(sweep, index, space, trials)

    drawn = [trial for trial in trials if trial.stage != FINAL_STAGE]
    n_running = sum(trial.state == "RUNNING" for trial in drawn)
    repeated = {trial.repeats_trial for trial in trials}
    candidates = ranked(drawn)
    if sweep.keep_default:  # a challenger must beat the defaults on new seeds too
        candidates.sort(key=lambda trial: trial.point != defaults)
    # These are finalists however the running trials end.
    for candidate in candidates[: max(n_finalists - n_running, 0)]:
        if candidate.number not in repeated:
            return Proposal(
                FINAL_STAGE, space, candidate.point, candidate.number, sweep.finalists.seeds
            )
    if n_running or not sweep.trials:
        return None
    # Too few candidates, or an extended search whose finalists have stayed the same.
    return _draw(sweep, len(sweep.stages) - 1, space, trials)


def _draw(
    sweep: SweepSettings, index: int, space: Space, trials: Sequence[Trial]
) -> Proposal | None:
    stage = sweep.stages[index]
    space = with_ranges(space, stage.ranges)
    if stage.narrow_to_best is None:
        return Proposal(stage.name, space, seeds=stage.seeds)
    names = {earlier.name for earlier in sweep.stages[:index]}
    earlier = [trial for trial in trials if trial.stage in names]
    # A straggler holds nobody up, but there must be something to narrow to.
    if 2 * sum(trial.state == "RUNNING" for trial in earlier) > len(earlier):
        return None
    best = ranked(earlier)[: max(MIN_BEST_TRIALS, round(stage.narrow_to_best * len(earlier)))]
    points = [trial.point for trial in (*best, *pareto_front(earlier))]
    return Proposal(stage.name, narrowed(space, points), seeds=stage.seeds)
