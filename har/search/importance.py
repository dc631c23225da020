"""How far each setting moved the score of a search's trials."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import f as f_distribution

from har.config.sweep_settings import FINAL_STAGE, Value
from har.search.judge import UNLIKELY
from har.search.proposing import Trial, ranked
from har.search.space import Space, axes_at

RANGE_PARTS = 3  # a range is judged by its low, middle and high draws
SPARE_TRIALS = 3  # beyond one for each value, to tell the setting from noise


@dataclass(frozen=True)
class Effect:
    n_trials: int
    # Between the mean scores of its best and worst values. None with too few trials.
    gap: float | None = None
    could_be_luck: bool = True


def effects(space: Space, trials: Sequence[Trial]) -> dict[str, Effect]:
    """By name, the settings that varied, largest first. Each is judged on its own branch's trials.

    One that was stopped for its score counts as the worst that finished, or bad values would hide.
    """
    drawn = [trial for trial in trials if trial.stage != FINAL_STAGE]
    if not (whole := ranked(drawn)):
        return {}
    scores = [trial.value or 0.0 for trial in whole]
    behind = [trial for trial in drawn if trial.state == "PRUNED" and not trial.error]
    scores += [max(scores) if whole[0].minimises else min(scores)] * len(behind)
    seen: dict[str, list[tuple[Value, float]]] = defaultdict(list)
    is_range = {}
    for trial, score in zip([*whole, *behind], scores, strict=True):
        for name, key, axis in axes_at(space, trial.point):
            seen[name].append((trial.point[key], score))
            is_range[name] = not axis.choices
    found = {
        name: _effect(pairs, is_range=is_range[name])
        for name, pairs in seen.items()
        if len({value for value, _ in pairs}) > 1
    }
    return dict(sorted(found.items(), key=lambda item: (item[1].gap is None, -(item[1].gap or 0))))


def _effect(pairs: Sequence[tuple[Value, float]], *, is_range: bool) -> Effect:
    """A one-way analysis of variance."""
    values, scores = zip(*pairs, strict=True)
    groups = np.array(list(map(str, values)))
    if is_range:
        place = np.unique(values, return_inverse=True)[1]
        groups = place * RANGE_PARTS // (place.max() + 1)
    by_value = pd.Series(scores).groupby(groups)
    n_between, n_within = by_value.ngroups - 1, len(scores) - by_value.ngroups
    if n_within < SPARE_TRIALS:
        return Effect(len(scores))
    means = by_value.transform("mean").to_numpy()
    between, within = np.var(means) / n_between, np.var(scores - means) / n_within
    is_sure = between > within * f_distribution.isf(UNLIKELY, n_between, n_within)
    return Effect(len(scores), float(np.ptp(means)), not is_sure)
