"""The audit's pictures: a take's signal, labels, gaps and findings along its own clock.

Only the lines are SVG, stretched to the page's width. All words are HTML, so they keep their
size on a phone.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from har.data.recording import UNITS, UNLABELLED, joined_spans, label_runs, rest_labels
from har.reporting.audit.survey import N_OUTLINED, Spans, Survey, duration
from har.reporting.plots import class_colours
from har.reporting.signal_plots import AXIS_COLOURS
from har.signals.profile import sensors

WIDTH, HEIGHT = 1000, 100  # of a plot, in its own units
MAX_PEOPLE, MAX_FURTHER = 150, 36  # panels: one for each person, and those beyond that

Bar = tuple[float, float]  # left and width, in percent


@dataclass(frozen=True)
class Plot:
    title: str
    lines: list[tuple[str, str]]  # colour and SVG path


@dataclass(frozen=True)
class Panel:
    title: str
    when: str
    plots: list[Plot]
    labels: list[tuple[str, str]]  # colour and SVG path
    legend: list[tuple[str, str]]  # colour and class
    gaps: list[Bar]
    flagged: list[Bar]
    kinds: list[str]  # of its findings
    ticks: list[tuple[float, str]]  # percent and text


def choose(surveys: Sequence[Survey], n_findings: Mapping[Survey, int]) -> list[Survey]:
    """The takes to draw: one of each person and some more, most kinds of finding first."""
    by_findings = sorted(surveys, key=lambda survey: -n_findings.get(survey, 0))
    seen: Counter[str] = Counter()
    turn = {}
    for survey in by_findings:
        turn[survey] = seen[survey.source.subject]
        seen[survey.source.subject] += 1
    chosen = set([survey for survey in by_findings if not turn[survey]][:MAX_PEOPLE])
    further = [survey for survey in surveys if survey not in chosen]
    further.sort(key=lambda survey: (-n_findings.get(survey, 0), turn[survey]))
    chosen.update(further[:MAX_FURTHER])
    return [survey for survey in by_findings if survey in chosen]


def panel(survey: Survey, classes: Sequence[str], findings: Mapping[str, list[Spans]]) -> Panel:
    """The picture of one take. `findings` has, by kind, the spans to flag."""
    start_s, end_s = survey.span
    scale = WIDTH / (end_s - start_s)
    colours = [to_hex(colour) for colour in class_colours(len(classes), rest_labels(classes))]
    order = np.argsort(survey.outline.spans[:, 0], kind="stable")
    lows, highs = survey.outline.lows[order], survey.outline.highs[order]
    across, labels = (survey.outline.spans[order] - start_s) * scale, survey.outline.labels[order]
    plots = [
        _plot(name, UNITS[sensor], across, lows[:, 3 * i : 3 * i + 3], highs[:, 3 * i : 3 * i + 3])
        for i, (name, sensor, _) in enumerate(list(sensors(survey.source.channels))[:N_OUTLINED])
    ]
    flagged = np.vstack([np.zeros((0, 2)), *(s for own in findings.values() for s in own)])
    clock, present = survey.source.clock, sorted(set(survey.class_samples) - {UNLABELLED})
    return Panel(
        survey.source.name,
        f"{clock.span(start_s, end_s)}: {duration(60 * survey.minutes)} of signal",
        plots,
        [(colours[label], path) for label, path in _label_paths(across, labels).items()],
        [(colours[label], classes[label]) for label in present],
        _bars((survey.gaps - start_s) * scale),
        _bars((flagged - start_s) * scale),
        list(findings),
        [(_percent((at - start_s) * scale), text) for at, text in clock.ticks(start_s, end_s)],
    )


def _plot(
    name: str, unit: str, across: Spans, lows: NDArray[np.float32], highs: NDArray[np.float32]
) -> Plot:
    """One sensor's plot: a zigzag between each column's low and high, broken at the gaps."""
    columns = across[:, 0].astype(int)
    follows_gap = np.r_[True, across[1:, 0] - across[:-1, 1] > 0.5]
    firsts = np.flatnonzero(follows_gap | (np.diff(columns, prepend=-1) != 0))
    lows, highs = np.minimum.reduceat(lows, firsts), np.maximum.reduceat(highs, firsts)
    low, high = float(lows.min()), float(highs.max())
    heights = 1 + (high - np.stack([lows, highs], axis=2)) * (HEIGHT - 2) / (high - low or 1)
    pens = [f"{'M' if follows_gap[row] else 'L'}{columns[row]} " for row in firsts]
    paths = (
        "".join(f"{pen}{a}V{b}" for pen, (a, b) in zip(pens, axis.tolist(), strict=True))
        for axis in np.rint(heights).astype(int).swapaxes(0, 1)
    )
    title = f"{name}, {low:.3g} to {high:.3g} {unit}"
    return Plot(title, list(zip(AXIS_COLOURS, paths, strict=True)))


def _label_paths(across: Spans, labels: NDArray[np.int16]) -> dict[int, str]:
    """For each class, an SVG path over the columns that it covers."""
    middles = np.arange(WIDTH) + 0.5
    under = (np.searchsorted(across[:, 0], middles, "right") - 1).clip(0)
    columns = np.where(middles <= across[under, 1], labels[under], UNLABELLED)
    paths: dict[int, str] = {}
    for start, stop, label in label_runs(columns).tolist():
        if label != UNLABELLED:
            paths[label] = paths.get(label, "") + f"M{start} 0H{stop}V1H{start}z"
    return paths


def _bars(across: Spans) -> list[Bar]:
    """Spans as bars. Those within one column of each other become one, so that there are few."""
    joined = joined_spans(across[np.argsort(across[:, 0])], 1).tolist()
    return [(_percent(left), _percent(right - left)) for left, right in joined]


def _percent(columns: float) -> float:
    return round(100 * columns / WIDTH, 2)
