"""Pictures of signal with labels over it, for recordings of any length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray
from PIL import Image

from har.data.recording import UNLABELLED
from har.evaluation.suspects import Suspect
from har.reporting.plots import DPI, GREY, Colour, class_colours, drawing, shortened, time_unit
from har.signals.profile import outline_of

if TYPE_CHECKING:
    from har.inference.labelling import Labelled

Rows = NDArray[np.float64]

PIXELS = 2400
WIDTH, LEGEND_HEIGHT, PANEL_HEIGHT = 12, 0.7, 3.6  # inches, by which our pictures are recognised
MOST_DRAWN = 6  # recordings, or suspects
CONTEXT_S = 10.0  # on each side of a suspect
AXIS_COLOURS = "#1b1b1b", "#0072b2", "#d55e00"


@dataclass(frozen=True)
class Panel:
    title: str
    outline: Sequence[Rows]  # continuous parts, as rows of (seconds, lows, highs)
    channels: Sequence[str]
    bands: Mapping[str, Rows]  # rows of (start, end, class)
    confidence: Rows  # rows of (start, end, value)


def draw_outline(axes: Axes, outline: Sequence[Rows], names: Sequence[str], unit_s: float) -> None:
    blank = np.full((1, outline[0].shape[1]), np.nan)  # lifts the pen between parts
    rows = np.vstack([row for part in outline for row in (part, blank)])
    times = (rows[:, 0] / unit_s).repeat(2)
    for index, (name, colour) in enumerate(zip(names, AXIS_COLOURS, strict=False)):
        zigzag = rows[:, [1 + index, 1 + len(names) + index]].ravel()
        axes.plot(times, zigzag, lw=0.5, color=colour, alpha=0.8, label=name)


def rasterised(rows: Rows, end_s: float) -> Rows:
    """The third column of the interval under each pixel, or NaN."""
    times = (np.arange(PIXELS) + 0.5) * end_s / PIXELS
    under = rows[(np.searchsorted(rows[:, 0], times, "right") - 1).clip(0)]
    return np.where((under[:, 0] <= times) & (times < under[:, 1]), under[:, 2], np.nan)


def coloured(classes: Rows, colours: Sequence[Colour]) -> Rows:
    palette = np.array([*colours, (1.0, 1.0, 1.0, 0.0)])
    return palette[np.nan_to_num(classes, nan=-1).astype(int)]


def plot_timelines(
    path: Path, timelines: Sequence["Labelled"], classes: Sequence[str], channels: Sequence[str]
) -> None:
    """Draw the first few recordings with their labels. The last class is for unknown time."""
    from har.inference.timeline import merged  # an audit needs no torch

    panels = []
    for timeline in timelines[:MOST_DRAWN]:
        predicted, truth = merged(timeline.intervals), merged(timeline.truth)
        predicted[predicted[:, 2] < 0, 2] = len(classes) - 1
        bands = {"predicted": predicted[:, :3]}
        if (truth[:, 2] >= 0).any():
            bands["the file's"] = truth[truth[:, 2] >= 0]
        confidence = np.c_[predicted[:, :2], predicted[:, 3] / predicted[:, 4]]
        panels.append(
            Panel(timeline.source.name, timeline.outline, channels[:3], bands, confidence)
        )
    plot_panels(path, panels, classes, last_is_grey=True)


def plot_panels(
    path: Path, panels: Sequence[Panel], classes: Sequence[str], *, last_is_grey: bool = False
) -> None:
    colours = class_colours(len(classes))
    if last_is_grey:
        colours = [*class_colours(len(classes) - 1), GREY]
    with drawing(path, WIDTH, LEGEND_HEIGHT + PANEL_HEIGHT * len(panels)) as figure:
        grid = figure.subplots(3 * len(panels), height_ratios=[3, 1.2, 0.9] * len(panels))
        for panel, rows in zip(panels, grid.reshape(-1, 3), strict=True):
            _draw_panel(panel, colours, *rows)
        shown = sorted(
            {int(c) for p in panels for band in p.bands.values() for c in set(band[:, 2])}
        )
        figure.legend(
            [Patch(facecolor=colours[index]) for index in shown],
            [classes[index] for index in shown],
            loc="outside lower center",
            ncols=7,
            frameon=False,
        )


def is_plot_of_panels(path: Path) -> bool:
    """Whether `plot_panels` drew this file: Matplotlib made it, in exactly one of our sizes."""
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


def _draw_panel(
    panel: Panel, colours: Sequence[Colour], signal: Axes, bands: Axes, sure: Axes
) -> None:
    end_s = float(panel.confidence[-1, 1])
    unit, unit_s = time_unit(end_s)
    draw_outline(signal, panel.outline, panel.channels, unit_s)
    signal.set_title(panel.title, loc="left")
    signal.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False)
    for row, band in enumerate(panel.bands.values()):
        image = coloured(rasterised(band, end_s), colours)[None]
        extent = 0, end_s / unit_s, row + 0.4, row - 0.4
        bands.imshow(image, extent=extent, aspect="auto", interpolation="nearest")
    bands.set_yticks(range(len(panel.bands)), list(panel.bands))
    bands.set_ylim(len(panel.bands) - 0.5, -0.5)
    times = (np.arange(PIXELS) + 0.5) * end_s / PIXELS / unit_s
    sure.fill_between(times, rasterised(panel.confidence, end_s), color="grey", lw=0, step="mid")
    sure.set(ylim=(0, 1), ylabel="confidence", xlabel=f"{unit} from the first sample")
    for axes in (signal, bands, sure):
        axes.set_xlim(0, end_s / unit_s)
        axes.tick_params(labelbottom=axes is sure)


def plot_suspects(path: Path, suspects: Sequence[Suspect], classes: Sequence[str]) -> None:
    drawn, colours = suspects[:MOST_DRAWN], class_colours(len(classes))
    with drawing(path, 12, 0.6 + 2.1 * len(drawn)) as figure:
        grid = figure.subplots(2 * len(drawn), height_ratios=[3, 1] * len(drawn))
        shown: set[int] = set()
        for suspect, (signal, bands) in zip(drawn, grid.reshape(-1, 2), strict=True):
            shown |= _draw(suspect, colours, signal, bands)
        grid[-1].set_xlabel("seconds from the recording's first sample")
        legend = sorted(shown - {UNLABELLED})
        figure.legend(
            [Patch(facecolor=colours[index]) for index in legend],
            [shortened(classes[index]) for index in legend],
            loc="outside lower center",
            ncols=7,
            frameon=False,
        )


def _draw(suspect: Suspect, colours: Sequence[Colour], signal: Axes, bands: Axes) -> set[int]:
    """Draw one suspect's signal and label bands, and return the classes that they show."""
    recording, rate_hz = suspect.recording, suspect.recording.rate_hz
    margin = round(CONTEXT_S * rate_hz)
    start, stop = max(suspect.start - margin, 0), min(suspect.stop + margin, len(recording))
    outline = outline_of(recording.signal[start:stop, :3], start / rate_hz, rate_hz, PIXELS // 2)
    draw_outline(signal, [outline], list(map(str, recording.channels[:3])), 1)
    signal.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3, frameon=False)
    signal.set_title(_title(suspect), loc="left")
    signal.tick_params(labelbottom=False)
    if suspect.kind == "span":
        signal.axvspan(suspect.start / rate_hz, suspect.stop / rate_hz, color="gold", alpha=0.2)
    samples = np.linspace(start, stop - 1, PIXELS).astype(int)
    labels = np.stack([recording.labels[samples], suspect.predicted[samples]])
    image = np.array([*colours, (1.0, 1.0, 1.0, 0.0)])[labels]  # UNLABELLED finds the last
    extent = start / rate_hz, stop / rate_hz, 1.5, -0.5
    bands.imshow(image, extent=extent, aspect="auto", interpolation="nearest")
    bands.set_yticks([0, 1], ["label", "model"])
    signal.set_xlim(extent[:2])
    return set(np.unique(labels).tolist())


def _title(suspect: Suspect) -> str:
    place = f"{suspect.recording.name[-40:]} (subject {shortened(suspect.recording.subject)})"
    if suspect.shift_s:
        side = "early" if suspect.shift_s > 0 else "late"
        return f"{place}: its labels seem {abs(suspect.shift_s):g} s {side}"
    if suspect.kind == "file":
        return f"{place}: {suspect.suspicion:.0%} of its labels seem wrong"
    return f"{place}: labelled {shortened(suspect.label)}, likely {shortened(suspect.likely)}"
