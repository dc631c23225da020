"""Pictures of signal above its labels, for recordings of any length.

A run's timeline, a prediction and a suspect label are each a `Panel`, and `_plot` draws them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray
from PIL import Image

from har.data.recording import UNITS, UNLABELLED, Recording, rest_labels
from har.reporting.plots import (
    CHARACTER_INCHES,
    DPI,
    GREY,
    MAX_COLOURS,
    Colour,
    axes_at,
    class_colours,
    drawing,
    shortened,
)
from har.signals.profile import outline_of

if TYPE_CHECKING:
    from har.evaluation.suspects import Suspect
    from har.inference.labelling import Labelled

Rows = NDArray[np.float64]
Labels = NDArray[np.integer]

PIXELS = 1200
# In inches. A prediction's picture is recognised by these, and no other has its panels' height.
WIDTH, LEGEND_HEIGHT, PANEL_HEIGHT = 12, 0.7, 3.6
LEFT, ACROSS = 0.95, 10.8
MOST_DRAWN = 6  # recordings, or suspects
CONTEXT_S = 10.0  # on each side of a suspect
AXIS_COLOURS = "#1b1b1b", "#0072b2", "#d55e00"
# Of unlabelled time, of unknown time, and of the classes that are too many for a colour each.
WHITE, BLACK, SAND = (1.0, 1.0, 1.0, 1.0), (0.0, 0.0, 0.0, 1.0), (0.96, 0.91, 0.76, 1.0)
HATCHES = {"not worn": "////", "unlike training": "xxxx"}


@dataclass(frozen=True)
class Panel:
    title: str
    span_s: tuple[float, float]
    outline: Sequence[Rows]  # continuous parts, as rows of (seconds, lows, highs)
    channels: Sequence[str]  # the outline's
    bands: Mapping[str, Labels]  # by pixel
    shares: Mapping[str, Rows]  # from 0 to 1, by pixel
    unit: str = ""
    marked_s: tuple[float, float] | None = None
    doubtful: Mapping[str, NDArray[np.bool_]] = field(
        default_factory=dict
    )  # the first band's pixels


def plot_timeline(
    path: Path,
    recording: Recording,
    predicted: Labels,
    classes: Sequence[str],
    title: str,
    unlabelled: str = "",
) -> None:
    panel = _panel_of(recording, predicted, title, slice(0, len(recording)))
    _plot(path, [panel], classes, unlabelled, 3.9)


def plot_suspects(
    path: Path, suspects: Sequence["Suspect"], classes: Sequence[str], unlabelled: str = ""
) -> None:
    panels = []
    for suspect in suspects[:MOST_DRAWN]:
        recording, rate_hz = suspect.recording, suspect.recording.rate_hz
        margin = round(CONTEXT_S * rate_hz)
        shown = slice(max(suspect.start - margin, 0), min(suspect.stop + margin, len(recording)))
        panel = _panel_of(recording, suspect.predicted, _title(suspect), shown)
        bands = {"label": panel.bands["true"], "model": panel.bands["predicted"]}
        marked_s = (
            (suspect.start / rate_hz, suspect.stop / rate_hz) if suspect.kind == "span" else None
        )
        panels.append(replace(panel, bands=bands, shares={}, marked_s=marked_s))
    _plot(path, panels, classes, unlabelled, 2.3)


def plot_timelines(
    path: Path,
    timelines: Sequence["Labelled"],
    intervals: Sequence[Rows],
    classes: Sequence[str],
    states: Mapping[int, str],
    channels: Sequence[str],
    unlabelled: str = "",
) -> None:
    """Draw the first few recordings of a prediction. The last class is for unknown time.

    `intervals` are rows of (start, end, code, confidence). A code is a class, or among `states`.
    """
    from har.inference.timeline import merged  # an audit needs no torch

    panels = []
    for timeline, rows in zip(timelines[:MOST_DRAWN], intervals, strict=False):
        predicted, truth = rows.copy(), merged(timeline.truth)
        predicted[predicted[:, 2] == UNLABELLED, 2] = len(classes) - 1
        end_s = float(predicted[-1, 1])
        codes = _by_pixel(predicted, end_s).astype(int)
        bands = {"predicted": codes.clip(UNLABELLED)}
        doubtful = {state: codes == code for code, state in states.items() if code in codes}
        if (truth[:, 2] >= 0).any():
            bands["the file's"] = _by_pixel(truth[truth[:, 2] >= 0], end_s).astype(int)
        sure = _by_pixel(np.nan_to_num(predicted[:, [0, 1, 3]]), end_s)
        shares = {"confidence": sure.clip(0)}
        name = timeline.source.name
        panel = Panel(name, (0, end_s), timeline.outline, channels[:3], bands, shares)
        panels.append(replace(panel, doubtful=doubtful))
    _plot(path, panels, classes, unlabelled, PANEL_HEIGHT, last_is_unknown=True)


def is_plot_of_panels(path: Path) -> bool:
    """Whether `plot_timelines` drew this file: Matplotlib made it, in exactly one of our sizes."""
    try:
        with Image.open(path, formats=["PNG"]) as image:
            (width, height), about = image.size, image.info
    except (OSError, ValueError, Image.DecompressionBombError):
        return False
    n_panels = (height / DPI - LEGEND_HEIGHT) / PANEL_HEIGHT
    return (
        about.get("Software", "").startswith("Matplotlib")
        and round(about.get("dpi", [0])[0]) == DPI
        and width == WIDTH * DPI
        and abs(n_panels - round(n_panels)) * PANEL_HEIGHT * DPI < 1.5  # a pixel is rounded away
    )


def _panel_of(recording: Recording, predicted: Labels, title: str, shown: slice) -> Panel:
    """The first sensor above the true and predicted labels, made in bounded memory."""
    true, said, wrong = labels_by_pixel(recording.labels[shown], predicted[shown])
    span_s = shown.start / recording.rate_hz, shown.stop / recording.rate_hz
    outline = outline_of(recording.signal[shown, :3], span_s[0], recording.rate_hz, PIXELS)
    bands = {"true": true, "predicted": said}
    names, unit = list(map(str, recording.channels[:3])), UNITS[recording.channels[0].sensor]
    return Panel(title, span_s, [outline], names, bands, {"wrong": wrong}, unit)


def labels_by_pixel(
    true: NDArray[np.integer], predicted: NDArray[np.integer]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """For each pixel of a timeline: the commonest true and predicted label, and the share wrong."""
    bounds = np.linspace(0, len(true), min(len(true), PIXELS) + 1).round().astype(int)
    commonest, wrong = [], []
    for start, stop in pairwise(bounds.tolist()):
        own, said = true[start:stop], predicted[start:stop]
        commonest.append([np.bincount(labels + 1).argmax() - 1 for labels in (own, said)])
        wrong.append(np.count_nonzero((own != said) & (own != UNLABELLED)) / len(own))
    true_labels, predicted_labels = np.array(commonest).T
    return true_labels, predicted_labels, np.array(wrong)


def _by_pixel(rows: Rows, end_s: float) -> Rows:
    """From rows of (start, end, value), the value under each pixel, or UNLABELLED."""
    times = (np.arange(PIXELS) + 0.5) * end_s / PIXELS
    under = rows[(np.searchsorted(rows[:, 0], times, "right") - 1).clip(0)]
    return np.where((under[:, 0] <= times) & (times < under[:, 1]), under[:, 2], UNLABELLED)


def _plot(
    path: Path,
    panels: Sequence[Panel],
    classes: Sequence[str],
    unlabelled: str,
    inches: float,
    *,
    last_is_unknown: bool = False,
) -> None:
    shown = np.concatenate([band for panel in panels for band in _unhatched(panel)])
    palette, legend = _palette(shown, classes, unlabelled, last_is_unknown)
    states = list(dict.fromkeys(state for panel in panels for state in panel.doubtful))
    hatches = [None] * len(legend) + [HATCHES[state] for state in states]
    legend += [(state, WHITE) for state in states]
    names, colours = zip(*legend, strict=True)
    n_columns = min(7, int(11 / (0.65 + CHARACTER_INCHES * max(map(len, names)))))
    legend_inches = 0.15 + 0.19 * -(-len(legend) // n_columns)
    height = LEGEND_HEIGHT + inches * len(panels)
    each = (height - legend_inches) / len(panels)
    with drawing(path, WIDTH, height, auto_layout=False) as figure:
        for index, panel in enumerate(panels, 1):
            _draw(figure, panel, palette, height - index * each + 0.5, each - 0.85)
        patches = [
            Patch(facecolor=colour, edgecolor="grey", lw=0.5, hatch=hatch)
            for colour, hatch in zip(colours, hatches, strict=True)
        ]
        figure.legend(patches, names, loc="lower center", ncols=n_columns, frameon=False)


def _unhatched(panel: Panel) -> list[Labels]:
    first, *others = panel.bands.values()
    return [first[~np.any([np.zeros(len(first), bool), *panel.doubtful.values()], axis=0)], *others]


def _draw(figure: Figure, panel: Panel, palette: Rows, bottom: float, height: float) -> None:
    length_s = panel.span_s[1] - panel.span_s[0]
    unit, unit_s = (
        ("hours", 3600)
        if length_s > 3 * 3600
        else ("minutes", 60)
        if length_s > 900
        else ("seconds", 1)
    )
    start, end = np.divide(panel.span_s, unit_s)
    signal = axes_at(figure, LEFT, bottom + 0.4 * height, ACROSS, 0.6 * height)
    blank = np.full((1, panel.outline[0].shape[1]), np.nan)  # lifts the pen between parts
    rows = np.vstack([row for part in panel.outline for row in (part, blank)])
    for index, (channel, colour) in enumerate(zip(panel.channels, AXIS_COLOURS, strict=False)):
        lows, highs = rows[:, 1 + index], rows[:, 1 + len(panel.channels) + index]
        style: Any = {"lw": 0.5, "alpha": 0.8, "color": colour, "label": channel}
        signal.fill_between(rows[:, 0] / unit_s, lows, highs, **style)
    if panel.marked_s:
        signal.axvspan(*np.divide(panel.marked_s, unit_s), color="gold", alpha=0.2)
    signal.set(ylabel=panel.unit, xlim=(start, end), xticks=[])
    signal.locator_params("y", nbins=5)
    signal.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False)
    signal.set_title(panel.title, loc="left", y=1)  # without `y`, every tick would be measured

    bands = axes_at(figure, LEFT, bottom, ACROSS, 0.37 * height)
    names = [*panel.bands, *panel.shares]
    for row, labels in enumerate(panel.bands.values()):
        extent = start, end, row + 0.4, row - 0.4
        bands.imshow(palette[labels][None], extent=extent, aspect="auto", interpolation="nearest")
    for state, where in panel.doubtful.items():
        look: Any = {"facecolor": "none", "edgecolor": "grey", "lw": 0, "hatch": HATCHES[state]}
        bands.fill_between(np.linspace(start, end, len(where)), -0.4, 0.4, where.tolist(), **look)
    for row, shares in enumerate(panel.shares.values(), len(panel.bands)):
        times, floor = np.linspace(start, end, len(shares)), row + 0.4
        bands.fill_between(times, floor, floor - 0.8 * shares, color="dimgrey", lw=0, step="mid")
    bands.set_yticks(range(len(names)), names)
    bands.set(xlim=(start, end), ylim=(len(names) - 0.5, -0.5))
    bands.set_xlabel(f"{unit} from the first sample")


def _palette(
    shown: Labels, classes: Sequence[str], unlabelled: str, last_is_unknown: bool
) -> tuple[Rows, list[tuple[str, Colour]]]:
    """Colours by label, and the legend. Of too many classes, those shown least share a colour."""
    counts = np.bincount(shown[shown != UNLABELLED], minlength=len(classes))
    fixed: dict[int, Colour] = dict.fromkeys(rest_labels(classes, unlabelled), GREY)
    if last_is_unknown:
        fixed[len(classes) - 1] = BLACK
    coloured = [index for index in range(len(classes)) if index not in fixed]
    if len(coloured) > MAX_COLOURS:
        coloured = sorted(coloured, key=lambda index: -counts[index])[: MAX_COLOURS - 1]
    colours = dict(zip(coloured, class_colours(len(coloured)), strict=True)) | fixed
    # White is last, where UNLABELLED (-1) finds it.
    palette = np.array([*(colours.get(index, SAND) for index in range(len(classes))), WHITE])
    legend = [(shortened(classes[i]), colour) for i, colour in colours.items() if counts[i]]
    if n_others := np.count_nonzero(np.delete(counts, list(colours))):
        legend.append((f"{n_others} other classes", SAND))
    return palette, legend + [("unlabelled", WHITE)] * bool((shown == UNLABELLED).any())


def _title(suspect: "Suspect") -> str:
    place = f"{suspect.recording.name[-40:]} (subject {shortened(suspect.recording.subject)})"
    if suspect.shift_s:
        side = "early" if suspect.shift_s > 0 else "late"
        return f"{place}: its labels seem {abs(suspect.shift_s):g} s {side}"
    if suspect.kind == "file":
        return f"{place}: {suspect.suspicion:.0%} of its labels seem wrong"
    return f"{place}: labelled {shortened(suspect.label)}, likely {shortened(suspect.likely)}"
