"""A run's pictures. Figures are made without pyplot, so no screen or global state is needed."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from har import files
from har.evaluation.metrics import Confusion
from har.recording import UNITS, UNLABELLED, Recording, label_runs

# Dollar signs in a class name are text, not mathematics.
_STYLE = {"text.parse_math": False, "font.size": 9}
MAX_NAMED_CURVES = 6

Target = Path | IO[bytes]
Colour = tuple[float, float, float, float]


@contextmanager
def drawing(target: Target, width: float, height: float) -> Iterator[Figure]:
    # Its warnings are about letters that the font lacks, and names too long for the layout.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with matplotlib.rc_context(_STYLE), quiet:  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
        yield figure
        with (
            files.replacing(target) if isinstance(target, Path) else nullcontext(target) as scratch
        ):
            figure.savefig(scratch, format="png")


def plot_confusion(path: Path, confusion: Confusion, classes: Sequence[str], title: str) -> None:
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    side = max(5.0, 2.5 + 0.42 * len(classes))
    with drawing(path, side + 1, side) as figure:
        axes = figure.subplots()
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for row, column in np.argwhere(confusion):
            colour = "white" if shares[row, column] > 0.5 else "black"
            count = str(confusion[row, column])
            axes.text(column, row, count, ha="center", va="center", color=colour, size=8)
        ticks = range(len(classes))
        axes.set_xticks(ticks, classes, rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(ticks, classes)
        axes.set(xlabel="predicted", ylabel="true", title=title)
        figure.colorbar(image, label="share of the true class", shrink=0.7)


def plot_heat_map(
    path: Path, table: Mapping[str, Mapping[str, float]], *, title: str, x_label: str
) -> None:
    """`table` holds fractions by row, then column. A missing one stays blank."""
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    values = 100 * np.array([[row.get(c, np.nan) for c in columns] for row in table.values()])
    longest_row, longest_column = (max(map(len, names)) for names in (table, columns))
    width = 1.5 + 0.075 * longest_row + max(0.42 * len(columns), 3)
    with drawing(path, width, 1.2 + 0.06 * longest_column + 0.3 * len(table)) as figure:
        axes = figure.subplots()
        lowest = min(float(np.nanmin(values)), 90)
        image = axes.imshow(values, cmap="viridis", vmin=lowest, vmax=100, aspect="auto")
        for row, column in np.argwhere(~np.isnan(values)):
            value = values[row, column]
            colour = "black" if value > (lowest + 100) / 2 else "white"
            axes.text(column, row, f"{value:.0f}", ha="center", va="center", color=colour, size=8)
        axes.set_xticks(
            range(len(columns)), columns, rotation=45, ha="right", rotation_mode="anchor"
        )
        axes.set_yticks(range(len(table)), list(table))
        axes.set(xlabel=x_label, title=title)
        figure.colorbar(image, shrink=0.7)


def plot_timeline(
    path: Path,
    recording: Recording,
    predicted: NDArray[np.integer],
    classes: Sequence[str],
    title: str,
) -> None:
    colours = class_colours(len(classes))
    seconds = np.arange(len(recording)) / recording.rate_hz
    with drawing(path, 12, 4.6) as figure:
        signal, bands = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        first = recording.channels[0]
        for column, channel in enumerate(recording.channels):
            if channel[:2] == first[:2]:
                signal.plot(seconds, recording.signal[:, column], lw=0.5, label=channel.axis)
        signal.set(ylabel=f"{first.placement} {first.sensor} ({UNITS[first.sensor]})", title=title)
        signal.legend(loc="upper left", ncols=3)

        wrong = (recording.labels != UNLABELLED) & (recording.labels != predicted)
        rows = {
            "wrong": (np.where(wrong, 0, UNLABELLED), [(0.0, 0.0, 0.0, 1.0)]),
            "predicted": (predicted, colours),
            "true": (recording.labels, colours),
        }
        for row, (labels, palette) in enumerate(rows.values()):
            runs = [run for run in label_runs(labels).tolist() if run[2] != UNLABELLED]
            spans = [(a / recording.rate_hz, (b - a) / recording.rate_hz) for a, b, _ in runs]
            bands.broken_barh(spans, (row - 0.4, 0.8), facecolors=[palette[r[2]] for r in runs])
        bands.set_yticks(range(len(rows)), list(rows))
        bands.set(xlabel="seconds", xlim=(0, len(recording) / recording.rate_hz), ylim=(-0.6, 2.6))
        patches = [Patch(facecolor=colour) for colour in colours]
        patches.append(Patch(facecolor="white", edgecolor="grey"))
        figure.legend(
            patches, [*classes, "unlabelled"], loc="outside lower center", ncols=7, frameon=False
        )


def plot_curves(
    path: Path, histories: Mapping[str, Sequence[Mapping[str, float]]], kept: Mapping[str, int]
) -> None:
    """One line per fit, with a dot at the epoch that was kept."""
    panels = {
        "train/loss": "training loss",
        "val/loss": "validation cross-entropy",
        "val/epoch_macro_f1": "validation macro-F1",
    }
    with drawing(path, 11, 3.4) as figure:
        for axes, (key, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
            for name, history in histories.items():
                epochs, values = zip(*((row["epoch"], row[key]) for row in history), strict=True)
                axes.plot(epochs, values, marker="o", markevery=[kept[name] - 1], label=name)
            axes.set(xlabel="epoch (dot: the one kept)", title=title)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.grid(alpha=0.3)
        if 1 < len(histories) <= MAX_NAMED_CURVES:
            axes.legend()


def class_colours(n_classes: int) -> list[Colour]:
    if n_classes > 20:
        return [matplotlib.colormaps["turbo"](i / (n_classes - 1)) for i in range(n_classes)]
    strong_first = [*range(0, 20, 2), *range(1, 20, 2)]
    return [matplotlib.colormaps["tab20"](index) for index in strong_first[:n_classes]]
