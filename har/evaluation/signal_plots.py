"""Pictures of signal with labels over it, for recordings of any length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray
from PIL import Image

from har.evaluation.outline import time_unit
from har.evaluation.plots import DPI, GREY, Colour, class_colours, drawing

Rows = NDArray[np.float64]

PIXELS = 2400
WIDTH, LEGEND_HEIGHT, PANEL_HEIGHT = 12, 0.7, 3.6  # inches, by which our pictures are recognised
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
