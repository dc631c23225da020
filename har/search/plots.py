"""A search's pictures."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from har.config.sweep_settings import FINAL_STAGE
from har.reporting.plots import drawing
from har.search.importance import effects
from har.search.proposing import Trial, pareto_front, ranked
from har.search.space import Axis, Range, Space, axes_at, holding
from har.search.spec import SearchSpec

MAX_COLUMNS = 4
COST_LABELS = {"size": "size of the weights (kB)", "latency": "ms to label a minute, on one thread"}


def plot_search(folder: Path, spec: SearchSpec, trials: Sequence[Trial]) -> None:
    scored = [trial for trial in trials if trial.state in ("COMPLETE", "PRUNED")]
    _plot_history(folder / "history.png", spec, scored)
    _plot_importance(folder / "importance.png", spec, scored)
    _plot_settings(folder / "settings.png", spec, scored)
    if spec.sweep.cost:
        _plot_front(folder / "pareto.png", spec, ranked(scored))


def _axes(space: Space, trials: Sequence[Trial]) -> dict[str, tuple[str, Axis]]:
    """Each key and its axis by their name in the study, widened to hold every stage's values."""
    found: dict[str, tuple[str, Axis]] = {}
    for trial in trials:
        for name, key, axis in axes_at(space, trial.point):
            so_far = found.get(name, (key, axis))[1].distribution
            found[name] = key, Axis(holding(so_far, trial.point[key]))
    return found


def _plot_history(path: Path, spec: SearchSpec, trials: Sequence[Trial]) -> None:
    def minutes(trial: Trial) -> float:
        return (trial.ended_s or 0) / 60

    drawn = sorted((t for t in ranked(trials) if t.stage != FINAL_STAGE), key=minutes)
    better: Any = min if spec.sweep.minimises else max
    best = list(accumulate((trial.value for trial in drawn), better))
    with drawing(path, 8, 4.4) as figure:
        axes = figure.subplots()
        times = [*map(minutes, drawn), max(map(minutes, trials))]
        axes.step(times, [*best, best[-1]], where="post", color="black", lw=1, label="best so far")
        _scatter(axes, spec, trials, minutes)
        axes.set(xlabel="minutes", ylabel=spec.sweep.objective, title="Best score over time")
        axes.set_xlim(left=0)
        _legend(figure)


def _plot_importance(path: Path, spec: SearchSpec, trials: Sequence[Trial]) -> None:
    found = effects(spec.space, trials)
    scale, unit = (1, "loss") if spec.sweep.minimises else (100, "points")
    with drawing(path, 7, 1.5 + 0.3 * max(len(found), 2)) as figure:
        axes = figure.subplots()
        if not found:
            axes.text(0.5, 0.5, "No setting varied among the scored trials.", ha="center")
            axes.set_axis_off()
            return
        gaps = [scale * (own.gap or 0) for own in found.values()]
        colours = ["lightgrey" if own.could_be_luck else "C0" for own in found.values()]
        texts = [
            f"too few trials ({own.n_trials})"
            if own.gap is None
            else f"{gap:.2g} in {own.n_trials} trials" + ", could be luck" * own.could_be_luck
            for gap, own in zip(gaps, found.values(), strict=True)
        ]
        axes.bar_label(axes.barh(list(found), gaps, color=colours), texts, padding=3)
        axes.invert_yaxis()
        axes.set(xticks=[], xlim=(0, 1.7 * max(gaps) or 1))
        figure.suptitle(f"The gap in {unit} between each setting's best and worst values")


def _plot_settings(path: Path, spec: SearchSpec, trials: Sequence[Trial]) -> None:
    every = _axes(spec.space, trials)
    panels = {name: every[name] for name in effects(spec.space, trials)} or every
    names = {t.number: {n for n, _, _ in axes_at(spec.space, t.point)} for t in trials}
    n_columns = min(len(panels), MAX_COLUMNS)
    n_rows = math.ceil(len(panels) / n_columns)
    with drawing(path, max(3.1 * n_columns, 7), 0.7 + 2.7 * n_rows) as figure:
        grid = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False)
        for axes, (name, (key, axis)) in zip(grid.flat, panels.items(), strict=False):
            theirs = [trial for trial in trials if name in names[trial.number]]
            _scatter(axes, spec, theirs, _lay_out(axes, key, axis))
            axes.set_xlabel(name)
        for axes in grid.flat[len(panels) :]:
            axes.set_axis_off()
        figure.supylabel(spec.sweep.objective, size=9)
        _legend(figure)


def _lay_out(axes: Axes, key: str, axis: Axis) -> Callable[[Trial], Any]:
    """Sets up the horizontal axis, and returns where a trial lies on it."""
    distribution: Any = axis.distribution
    if isinstance(distribution, Range):
        for end in (distribution.low, distribution.high):  # the axis spans them, drawn there or not
            axes.axvline(end, color="grey", lw=0.5)
        if distribution.log:
            _log_scale(axes, distribution.high / distribution.low)
        else:
            is_whole = isinstance(distribution, optuna.distributions.IntDistribution)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=is_whole))
        return lambda trial: trial.point[key]
    choices = distribution.choices
    ticks = range(0, len(choices), math.ceil(len(choices) / 12))
    labels = [str(choices[tick]) for tick in ticks]
    is_crowded = sum(map(len, labels)) > 24
    axes.set_xticks(ticks, labels, rotation=30 * is_crowded, ha="right" if is_crowded else "center")
    axes.set_xlim(-0.5, len(choices) - 0.5)

    def place(trial: Trial) -> float:
        apart = np.random.default_rng(trial.number).uniform(-0.15, 0.15)
        return float(choices.index(trial.point[key]) + apart)

    return place


def _log_scale(axes: Axes, ratio: float) -> None:
    """Make the x axis logarithmic, with plain numbers, since our pictures set no mathematics."""
    axes.set_xscale("log")
    steps = (1,) if ratio > 50 else (1, 2, 5) if ratio > 5 else (1, 1.5, 2, 3, 4, 6, 8)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _plot_front(path: Path, spec: SearchSpec, trials: Sequence[Trial]) -> None:
    front, sweep = pareto_front(trials), spec.sweep
    costs: Any = [trial.cost for trial in trials]
    corners: Any = [(trial.cost, trial.value) for trial in front]
    with drawing(path, 8, 4.4) as figure:
        axes = figure.subplots()
        axes.step(*zip(*corners, strict=True), color="black", lw=1, label="Pareto front")
        _scatter(axes, spec, trials, lambda trial: trial.cost)
        for trial, corner in zip(front, corners, strict=True):
            axes.annotate(str(trial.number), corner, xytext=(-4, 6), textcoords="offset points")
        if max(costs) > 10 * min(costs) > 0:
            _log_scale(axes, max(costs) / min(costs))
        axes.margins(y=0.1)
        title = "Score against cost, with the front's trials by number"
        axes.set(xlabel=COST_LABELS[sweep.cost or ""], ylabel=sweep.objective, title=title)
        _legend(figure)


def _scatter(
    axes: Axes, spec: SearchSpec, trials: Sequence[Trial], x: Callable[[Trial], Any]
) -> None:
    """Plot trials in a colour for each stage. A stopped one has no score, and lies at the foot."""
    for index, stage in enumerate([*(s.name for s in spec.sweep.stages), FINAL_STAGE]):
        style: Any = {"color": f"C{index}", "alpha": 0.75, "ms": 5, "clip_on": False}
        if whole := [t for t in trials if (t.stage, t.state) == (stage, "COMPLETE")]:
            values: Any = [trial.value for trial in whole]
            axes.plot(list(map(x, whole)), values, "o", label=stage, **style)
        if stopped := [t for t in trials if (t.stage, t.state) == (stage, "PRUNED")]:
            style |= {"transform": axes.get_xaxis_transform(), "label": f"{stage}, stopped"}
            axes.plot(list(map(x, stopped)), [0] * len(stopped), "x", **style)
    axes.grid(alpha=0.3)


def _legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=6, frameon=False
    )
