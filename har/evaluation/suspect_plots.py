"""The most suspect labels, each under its signal and above what the model says."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from har.evaluation.outline import outline_of
from har.evaluation.plots import Colour, class_colours, drawing, shortened
from har.evaluation.signal_plots import PIXELS, draw_outline
from har.evaluation.suspects import Suspect
from har.recording import UNLABELLED

MOST_DRAWN = 6
CONTEXT_S = 10.0  # on each side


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
