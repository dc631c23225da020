"""Which trial comes next. A pure function of the trials so far, so a resumed search agrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from har.config.sweep import FINAL_STAGE, SweepSettings
from har.search.space import Point, Space, narrowed

MIN_BEST_TRIALS = 3  # fewer would span next to nothing
TRIALS_PER_FINALIST = 4  # small budgets get fewer finalists
FINALISTS_TIME_SHARE = 0.2


@dataclass(frozen=True)
class Trial:
    number: int
    stage: str
    state: str  # as Optuna names it
    point: Point
    value: float | None = None
    val_loss: float | None = None
    repeats_trial: int | None = None
    seconds: float | None = None
    error: str | None = None

    @property
    def role(self) -> str:
        """Its stage, or for a finalist the trial that it repeats."""
        return self.stage if self.repeats_trial is None else f"repeats {self.repeats_trial}"


@dataclass(frozen=True)
class Proposal:
    stage: str
    space: Space
    point: Point | None = None  # given, or else drawn from `space`
    repeats_trial: int | None = None


def ranked(trials: Sequence[Trial]) -> list[Trial]:
    """Completed trials, best first. Validation loss settles the ties of a small validation set."""
    complete = [trial for trial in trials if trial.state == "COMPLETE"]
    return sorted(complete, key=lambda t: (-(t.value or 0), t.val_loss or 0, t.number))


def winner(trials: Sequence[Trial]) -> Trial | None:
    """The best finalist by its fresh seeds; the seed that got it there may have been lucky."""
    finalists = [trial for trial in trials if trial.stage == FINAL_STAGE]
    return next(iter(ranked(finalists) or ranked(trials)), None)


def next_proposal(
    sweep: SweepSettings, space: Space, defaults: Point, trials: Sequence[Trial], elapsed_s: float
) -> Proposal | None:
    """None when nothing can start until a running trial ends, or when the search is over."""
    if not trials:
        return Proposal(sweep.stages[0].name, space, defaults)
    time_used = elapsed_s / (60 * sweep.minutes) if sweep.minutes else 0.0
    budget = sweep.trials or math.inf
    if len(trials) >= budget or time_used >= 1:
        return None

    n_finalists = int(min(sweep.finalists.count, budget / TRIALS_PER_FINALIST))
    n_finalists = n_finalists if n_finalists > 1 else 0  # one finalist would decide nothing
    stages_time = 1 - FINALISTS_TIME_SHARE if n_finalists else 1
    total_share = sum(stage.share for stage in sweep.stages)
    for index, share in enumerate(accumulate(s.share / total_share for s in sweep.stages)):
        names = {stage.name for stage in sweep.stages[: index + 1]}
        count = sum(trial.stage in names for trial in trials)
        if count + 0.5 <= share * (budget - n_finalists) and time_used < share * stages_time:
            return _draw(sweep, index, space, trials)

    drawn = [trial for trial in trials if trial.stage != FINAL_STAGE]
    if any(trial.state == "RUNNING" for trial in drawn):
        return None
    repeated = {trial.repeats_trial for trial in trials}
    for candidate in ranked(drawn)[:n_finalists]:
        if candidate.number not in repeated:
            return Proposal(FINAL_STAGE, space, candidate.point, candidate.number)
    # Too few candidates, or an extended search whose finalists have stayed the same.
    return _draw(sweep, len(sweep.stages) - 1, space, trials) if sweep.trials else None


def _draw(
    sweep: SweepSettings, index: int, space: Space, trials: Sequence[Trial]
) -> Proposal | None:
    stage = sweep.stages[index]
    if stage.narrow_to_best is None:
        return Proposal(stage.name, space)
    names = {earlier.name for earlier in sweep.stages[:index]}
    earlier = [trial for trial in trials if trial.stage in names]
    if any(trial.state == "RUNNING" for trial in earlier):
        return None
    best = ranked(earlier)[: max(MIN_BEST_TRIALS, round(stage.narrow_to_best * len(earlier)))]
    return Proposal(stage.name, narrowed(space, [trial.point for trial in best]))
