"""Pictures of scores. Figures are made without pyplot, so no screen or global state is needed."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from har import files
from har.evaluation.metrics import Confusion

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
GREY = 0.82, 0.82, 0.82, 1.0  # of rest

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


def axes_at(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes at a place in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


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
        axes = axes_at(figure, left, bottom, side, side)
        extent = 0.5, n_classes + 0.5, n_classes + 0.5, 0.5
        image = axes.imshow(
            _pooled(shares), cmap="Blues", vmin=0, vmax=1, extent=extent, interpolation="nearest"
        )
        bar = axes_at(figure, left + side + 0.2, bottom + 0.15 * side, 0.15, 0.7 * side)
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
            axes = axes_at(figure, 0.65 + 3.62 * index, 0.5, 2.95, 2.55)
            for name, history in histories.items():
                epochs, values = zip(*((row["epoch"], row[key]) for row in history), strict=True)
                axes.plot(epochs, values, marker="o", markevery=[kept[name] - 1], label=name)
            axes.set_title(title, y=1)  # without `y`, matplotlib measures every tick to place it
            axes.set_xlabel("epoch (dot: the one kept)")
            axes.locator_params("y", nbins=5)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.grid(alpha=0.3)
        if 1 < len(histories) <= MAX_NAMED_CURVES:
            axes.legend()


def class_colours(n_classes: int, rest: Collection[int] = ()) -> list[Colour]:
    """A colour for each class. Those of `rest` are grey, and no other is."""
    n_coloured = n_classes - len(rest)
    if n_coloured > MAX_COLOURS:
        colours = [matplotlib.colormaps["turbo"](i / (n_coloured - 1)) for i in range(n_coloured)]
    else:
        paired = [matplotlib.colormaps["tab20"](index) for index in range(MAX_COLOURS)]
        paired[14:16] = to_rgba("navy"), to_rgba("gold")  # in place of its greys
        colours = [*paired[::2], *paired[1::2]]
    return [GREY if index in rest else colours.pop(0) for index in range(n_classes)]
