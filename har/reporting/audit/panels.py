"""The audit's pictures: a take's signal, labels, gaps and findings along its own clock.

Only the lines are SVG, stretched to the page's width. All words are HTML, so they keep their
size on a phone.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from har.data.recording import UNITS, joined_spans, rest_labels
from har.reporting.audit.clock import Spans, duration
from har.reporting.audit.outline import WIDTH, Rows, outline, scale
from har.reporting.audit.survey import Survey
from har.reporting.plots import class_colours
from har.reporting.signal_plots import AXIS_COLOURS

HEIGHT = 64  # of a plot, in its own units
N_SENSORS = 2
MAX_PEOPLE, MAX_FURTHER = 150, 36  # panels: one for each person, and those beyond that
MAX_ROWS, MAX_ROWS_OF_A_TAKE = 400, 100  # a row of two sensors takes up to 40 kB
FRAMED_COLUMNS = 8  # a narrower label has only its colour, with no name or times

Bar = tuple[float, float]  # left and width, in percent
Flags = Mapping[str, list[Spans]]  # by the kind of finding


@dataclass(frozen=True)
class Row:
    after: str  # the time left out since the row above, if any
    plots: list[list[tuple[str, str]]]  # each sensor's lines, as colour and SVG path
    labels: list[tuple[str, str]]  # colour and SVG path
    names: list[tuple[Bar, str, str]]  # where a label is, its class, and its times
    gaps: list[Bar]
    flagged: list[Bar]
    ticks: list[tuple[float, str]]  # percent and text


@dataclass(frozen=True)
class Panel:
    title: str
    when: str
    scales: list[str]  # of each sensor
    rows: list[Row]
    legend: list[tuple[str, str]]  # colour and class
    kinds: list[str]  # of its findings


def choose(surveys: Sequence[Survey], faulty: Sequence[Survey]) -> list[Survey]:
    """The takes to draw: one of each person and some more, the `faulty` first and in order."""
    ranks = {survey: rank for rank, survey in enumerate(faulty)}
    ordered = sorted(surveys, key=lambda survey: ranks.get(survey, len(ranks)))
    seen: Counter[str] = Counter()
    turn = {}
    for survey in ordered:
        turn[survey] = seen[survey.source.subject]
        seen[survey.source.subject] += 1
    chosen = set([survey for survey in ordered if not turn[survey]][:MAX_PEOPLE])
    further = [survey for survey in surveys if survey not in chosen]
    further.sort(key=lambda survey: (ranks.get(survey, len(ranks)), turn[survey]))
    chosen.update(further[:MAX_FURTHER])
    return [survey for survey in ordered if survey in chosen]


def draw(
    surveys: Sequence[Survey], classes: Sequence[str], findings: Mapping[Survey, Flags]
) -> list[Panel]:
    """A picture of each take. The long ones share the page's rows."""
    colours = [to_hex(colour) for colour in class_colours(len(classes), rest_labels(classes))]
    layouts = {survey: Rows.of(survey, MAX_ROWS_OF_A_TAKE) for survey in surveys}
    while sum(len(rows.filled) for rows in layouts.values()) > max(MAX_ROWS, len(surveys)):
        longest = max(reversed(surveys), key=lambda survey: len(layouts[survey].filled))
        layouts[longest] = Rows.of(longest, len(layouts[longest].filled) - 1)
    return [_panel(s, layouts[s], classes, colours, findings.get(s, {})) for s in surveys]


def _panel(
    survey: Survey, rows: Rows, classes: Sequence[str], colours: Sequence[str], findings: Flags
) -> Panel:
    clock, sensors = survey.source.clock, survey.source.sensors[:N_SENSORS]
    columns, lows, highs, labels = outline(survey, rows, [c for *_, own in sensors for c in own])
    scales, heights = [], []
    for index, (name, sensor, _) in enumerate(sensors):
        values = np.stack([extreme[3 * index : 3 * index + 3] for extreme in (lows, highs)])
        low, high = scale(*values)
        down = np.rint(1 + (high - values) * (HEIGHT - 2) / (high - low or 1))
        heights.append(down.clip(-2, HEIGHT + 2))  # out of sight, or a spike would look clipped
        cut = [f"{value:.3g}" for value in (values.min(), values.max()) if not low <= value <= high]
        spikes = f" (spikes to {' and '.join(cut)} are cut off)" if cut else ""
        scales.append(f"{name}, {low:.3g} to {high:.3g} {UNITS[sensor]}{spikes}")
    flagged = np.vstack([np.zeros((0, 2)), *(s for own in findings.values() for s in own)])
    gaps, sample_columns = survey.gaps, WIDTH / (rows.row_s * survey.source.rate_hz)

    def row(index: int, n_skipped: int) -> Row:
        left, start_s = index * WIDTH, rows.first_s + index * rows.row_s
        own = slice(*columns.searchsorted([left, left + WIDTH]))
        lines = (
            [
                _line(columns[own] - left, lows, highs, sample_columns)
                for lows, highs in sensor[:, :, own].swapaxes(0, 1)
            ]
            for sensor in heights
        )
        across = {label: rows.across(spans) - left for label, spans in sorted(labels.items())}
        return Row(
            duration(n_skipped * rows.row_s) if n_skipped else "",
            [list(zip(AXIS_COLOURS, paths, strict=True)) for paths in lines],
            [(colours[label], path) for label, at in across.items() if (path := _band(at))],
            [
                (_bar(*shown), classes[label], clock.span(*labels[label][span].tolist()))
                for label, at in across.items()
                for span, shown in _inside(at)
                if shown[1] - shown[0] >= FRAMED_COLUMNS
            ],
            _bars(rows.across(gaps) - left),
            _bars(rows.across(flagged) - left),
            [
                (_percent(float(rows.across(at)) - left), text)
                for at, text in clock.ticks(start_s, start_s + rows.row_s)
            ],
        )

    skipped = (np.diff(rows.filled, prepend=rows.filled[0] - 1) - 1).tolist()
    in_rows = f", in rows of {duration(rows.row_s)}" if rows.filled[1:] else ""
    return Panel(
        survey.source.name,
        f"{clock.span(*survey.span)}: {duration(60 * survey.minutes)} of signal{in_rows}",
        scales,
        list(map(row, rows.filled, skipped)),
        [(colours[label], classes[label]) for label in sorted(labels)],
        list(findings),
    )


def _line(
    columns: NDArray[np.int64], lows: NDArray[np.float32], highs: NDArray[np.float32], apart: float
) -> str:
    """An SVG path between each column's low and high. Samples lie `apart` columns apart."""
    steps = np.diff(columns, prepend=0)
    is_lifted = (steps > apart + 1) | (np.arange(len(steps)) == 0)
    # Up in one column and down in the next, so that the line between them is short.
    starts, ends = np.where(np.arange(len(steps)) % 2, [highs, lows], [lows, highs]).astype(int)
    moves = np.c_[is_lifted, steps, starts - np.r_[0, ends][:-1], ends - starts].tolist()
    return "".join(
        (f"m{across} {up}" if lifts else f"l{across} {up}" if up else f"h{across}")
        + (f"v{length}" if length else "")
        for lifts, across, up, length in moves
    ).replace(" -", "-")


def _inside(across: Spans) -> Iterator[tuple[int, list[float]]]:
    """The index of each span that reaches into a row, and its part there."""
    shown = across.clip(0, WIDTH)
    indices = np.flatnonzero(shown[:, 1] - shown[:, 0] > 1e-3)
    return zip(indices.tolist(), shown[indices].tolist(), strict=True)


def _band(across: Spans) -> str:
    """An SVG path over the spans. None is narrower than a column, so that a fall is seen."""
    parts = (shown for _, shown in _inside(across))
    return "".join(f"M{a:.1f} 0H{max(b, a + 1):.1f}V1H{a:.1f}z" for a, b in parts)


def _bars(across: Spans) -> list[Bar]:
    """Spans as bars. Those within one column of each other become one, so that there are few."""
    return [_bar(*at) for _, at in _inside(joined_spans(across[np.argsort(across[:, 0])], 1))]


def _bar(left: float, right: float) -> Bar:
    return _percent(left), _percent(right - left)


def _percent(columns: float) -> float:
    return round(100 * columns / WIDTH, 2) + 0.0
