"""A run's pictures. Figures are made without pyplot, so no screen or global state is needed."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from pathlib import Path
from typing import IO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from har import files
from har.data.recording import UNITS, UNLABELLED, Recording
from har.evaluation.metrics import Confusion
from har.signals.profile import outline_of


def time_unit(end_s: float) -> tuple[str, float]:
    """The unit for a time axis that ends at `end_s`: its name, and its length in seconds."""
    return (
        ("hours", 3600) if end_s > 3 * 3600 else ("minutes", 60) if end_s > 900 else ("seconds", 1)
    )


# Dollar signs in a class name are text, not mathematics.
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
DPI = 110
MAX_NAMED_CURVES = 6
MAX_COUNTED_CLASSES = 20  # of a confusion matrix that has a number in each cell
MAX_NAMED_CLASSES = 50  # of one that has the names on its axes
MAX_CELLS = 400  # along a side, so that each has a pixel
LISTED_MISTAKES = 30
MAX_COLOURS = 20  # that can be told apart
MAX_NAME_CHARACTERS = 28
CHARACTER_INCHES = 0.075
TIMELINE_PIXELS = 1200
GREY = 0.82, 0.82, 0.82, 1.0

Target = Path | IO[bytes]
Colour = tuple[float, float, float, float]


@contextmanager
def drawing(
    target: Target, width: float, height: float, *, auto_layout: bool = True
) -> Iterator[Figure]:
    """Yield a figure, sized in inches, then save it as PNG. Automatic layout doubles the time."""
    # Its warnings are about letters that the font lacks, and names too long for the layout.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with matplotlib.rc_context(_STYLE), quiet:  # type: ignore[arg-type]
        figure = Figure(
            figsize=(width, height), dpi=DPI, layout="constrained" if auto_layout else None
        )
        yield figure
        with (
            files.replacing(target) if isinstance(target, Path) else nullcontext(target) as scratch
        ):
            if auto_layout:
                figure.savefig(scratch, format="png")
            else:  # savefig would draw it twice
                FigureCanvasAgg(figure).print_png(scratch, pil_kwargs={"compress_level": 2})


def _axes_at(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes at a place in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, y=1)  # without `y`, matplotlib measures every tick to place it


def shortened(name: str) -> str:
    """Shorten a long name in the middle, since long names often differ only at their ends."""
    half = MAX_NAME_CHARACTERS // 2
    return name if len(name) <= MAX_NAME_CHARACTERS else f"{name[: half - 1]}…{name[-half:]}"


def plot_confusion(path: Target, confusion: Confusion, classes: Sequence[str], title: str) -> None:
    """Draw a confusion matrix. With too many classes to name, list the commonest mistakes too."""
    n_classes, names = len(classes), list(map(shortened, classes))
    is_named = n_classes <= MAX_NAMED_CLASSES
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    name_inches = CHARACTER_INCHES * max(map(len, names))
    side = min(max(3.6, 0.42 * n_classes), 8.0)
    left, bottom = (0.55 + name_inches, 0.6 + 0.75 * name_inches) if is_named else (0.8, 0.6)
    right = 1.1 if is_named else 2.6 + 2 * name_inches
    width = max(left + side + right, 0.4 + 1.1 * CHARACTER_INCHES * len(title))
    with drawing(path, width, bottom + side + 0.45, auto_layout=False) as figure:
        axes = _axes_at(figure, left, bottom, side, side)
        extent = 0.5, n_classes + 0.5, n_classes + 0.5, 0.5
        image = axes.imshow(
            _pooled(shares), cmap="Blues", vmin=0, vmax=1, extent=extent, interpolation="nearest"
        )
        bar = _axes_at(figure, left + side + 0.2, bottom + 0.15 * side, 0.15, 0.7 * side)
        figure.colorbar(image, bar, label="share of the true class", ticks=[0, 0.5, 1])
        figure.suptitle(title, y=1 - 0.12 / figure.get_figheight())
        if n_classes <= MAX_COUNTED_CLASSES:
            for row, column in np.argwhere(confusion):
                colour = "white" if shares[row, column] > 0.5 else "black"
                count = _compact(confusion[row, column])
                axes.text(column + 1, row + 1, count, ha="center", va="center", c=colour, size=8)
        if is_named:
            ticks = range(1, n_classes + 1)
            axes.set_xticks(ticks, names, rotation=45, ha="right", rotation_mode="anchor")
            axes.set_yticks(ticks, names)
            axes.set(xlabel="predicted", ylabel="true")
        else:
            axes.set(xlabel="predicted (class number)", ylabel="true (class number)")
            listed = "\n".join(commonest_mistakes(confusion, names))
            heading = "Most frequent mistakes, true → predicted"
            text = f"{heading}\n\n{listed or 'none'}"
            axes.text(1 + 1.1 / side, 1, text, transform=axes.transAxes, va="top", linespacing=1.6)


def _compact(count: int) -> str:
    """Write a count in at most four characters, which is what a cell holds."""
    if count < 10_000:
        return str(count)
    return f"{count / 1e3:.0f}k" if count < 999_500 else f"{count / 1e6:.2g}M"


def commonest_mistakes(confusion: Confusion, names: Sequence[str]) -> list[str]:
    """The commonest mistakes, as `12: sitting → standing (40%)`: count and share of true class."""
    true, predicted = np.nonzero(confusion)
    counts = np.where(true == predicted, 0, confusion[true, predicted])
    return [
        f"{counts[i]:,}: {names[true[i]]} → {names[predicted[i]]} "
        f"({counts[i] / confusion[true[i]].sum():.0%})"
        for i in np.argsort(-counts, kind="stable")[:LISTED_MISTAKES]
        if counts[i]
    ]


def _pooled(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Shrink a matrix to each block's maximum, so that no cell is lost between pixels."""
    starts = np.arange(0, len(shares), -(-len(shares) // MAX_CELLS))
    return np.maximum.reduceat(np.maximum.reduceat(shares, starts), starts, axis=1)


def plot_heat_map(
    path: Path, table: Mapping[str, Mapping[str, float]], *, title: str, x_label: str
) -> None:
    """Draw `table`'s fractions, by row then column, as percentages. A missing cell stays blank."""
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
    """Draw the first sensor above the true and predicted labels, in bounded memory."""
    true, said, wrong = labels_by_pixel(recording.labels, predicted)
    palette, legend = _palette(np.r_[true, said], classes)
    unit, unit_s = time_unit(len(recording) / recording.rate_hz)
    end = len(recording) / recording.rate_hz / unit_s
    n_columns = min(7, int(11 / (0.65 + CHARACTER_INCHES * max(len(name) for name, _ in legend))))
    bottom = 0.65 + 0.19 * -(-len(legend) // n_columns)
    with drawing(path, 12, bottom + 3.75, auto_layout=False) as figure:
        signal = _axes_at(figure, 0.85, bottom + 1.4, 10.95, 2.0)
        first = recording.channels[0]
        columns = [i for i, channel in enumerate(recording.channels) if channel[:2] == first[:2]]
        for index, column in enumerate(columns):
            values = recording.signal[:, column]
            times_s, lows, highs = outline_of(values, 0, recording.rate_hz, TIMELINE_PIXELS).T
            colour, name = f"C{index}", recording.channels[column].axis
            signal.fill_between(
                times_s / unit_s, lows, highs, lw=0.5, alpha=0.8, color=colour, label=name
            )
        ylabel = f"{first.placement} {first.sensor} ({UNITS[first.sensor]})"
        signal.set(ylabel=ylabel, xlim=(0, end), xticks=[])
        signal.locator_params("y", nbins=5)
        signal.legend(loc="upper left", ncols=3)
        _set_title(signal, title)

        bands = _axes_at(figure, 0.85, bottom, 10.95, 1.3)
        greys = np.c_[np.tile(1 - wrong[:, None], 3), np.ones(len(wrong))]
        image = np.full((3, 10, len(wrong), 4), 255, np.uint8)  # with white between the bands
        image[:, 1:-1] = 255 * np.stack([palette[true], palette[said], greys])[:, None]
        bands.imshow(
            image.reshape(30, -1, 4), extent=(0, end, 3, 0), aspect="auto", interpolation="nearest"
        )
        bands.set_yticks([0.5, 1.5, 2.5], ["true", "predicted", "wrong"])
        bands.set_xlabel(unit)
        patches = [Patch(facecolor=colour, edgecolor="grey", lw=0.5) for _, colour in legend]
        names = [name for name, _ in legend]
        figure.legend(patches, names, loc="lower center", ncols=n_columns, frameon=False)


def labels_by_pixel(
    true: NDArray[np.integer], predicted: NDArray[np.integer]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """For each pixel of a timeline: the commonest true and predicted label, and the share wrong."""
    bounds = np.linspace(0, len(true), min(len(true), TIMELINE_PIXELS) + 1).round().astype(int)
    commonest, wrong = [], []
    for start, stop in pairwise(bounds.tolist()):
        own, said = true[start:stop], predicted[start:stop]
        commonest.append([np.bincount(labels + 1).argmax() - 1 for labels in (own, said)])
        wrong.append(np.count_nonzero((own != said) & (own != UNLABELLED)) / len(own))
    true_labels, predicted_labels = np.array(commonest).T
    return true_labels, predicted_labels, np.array(wrong)


def _palette(
    shown: NDArray[np.int64], classes: Sequence[str]
) -> tuple[NDArray[np.float64], list[tuple[str, Colour]]]:
    """Colours by label, and the legend. Of too many classes, those shown least share a grey."""
    counts = np.bincount(shown[shown != UNLABELLED], minlength=len(classes))
    colours = dict(enumerate(class_colours(min(len(classes), MAX_COLOURS))))
    if len(classes) > MAX_COLOURS:
        most = np.argsort(-counts, kind="stable")[: MAX_COLOURS - 1].tolist()
        colours = dict(zip(most, colours.values(), strict=False))
    white = 1.0, 1.0, 1.0, 1.0  # last, where UNLABELLED (-1) finds it
    palette = np.array([*(colours.get(index, GREY) for index in range(len(classes))), white])
    legend = [(shortened(classes[i]), colour) for i, colour in colours.items() if counts[i]]
    if n_others := np.count_nonzero(counts) - len(legend):
        legend.append((f"{n_others} other classes", GREY))
    return palette, [*legend, ("unlabelled", white)]


def plot_curves(
    path: Path, histories: Mapping[str, Sequence[Mapping[str, float]]], kept: Mapping[str, int]
) -> None:
    """Draw the learning curves: one line per fit, with a dot at the epoch that was kept."""
    panels = {
        "train/loss": "training loss",
        "val/loss": "validation cross-entropy",
        "val/epoch_macro_f1": "validation macro-F1",
    }
    with drawing(path, 11, 3.4, auto_layout=False) as figure:
        for index, (key, title) in enumerate(panels.items()):
            axes = _axes_at(figure, 0.65 + 3.62 * index, 0.5, 2.95, 2.55)
            for name, history in histories.items():
                epochs, values = zip(*((row["epoch"], row[key]) for row in history), strict=True)
                axes.plot(epochs, values, marker="o", markevery=[kept[name] - 1], label=name)
            _set_title(axes, title)
            axes.set_xlabel("epoch (dot: the one kept)")
            axes.locator_params("y", nbins=5)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.grid(alpha=0.3)
        if 1 < len(histories) <= MAX_NAMED_CURVES:
            axes.legend()


def class_colours(n_classes: int) -> list[Colour]:
    if n_classes > 20:
        return [matplotlib.colormaps["turbo"](i / (n_classes - 1)) for i in range(n_classes)]
    strong_first = [*range(0, 20, 2), *range(1, 20, 2)]
    return [matplotlib.colormaps["tab20"](index) for index in strong_first[:n_classes]]
