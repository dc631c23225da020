"""How the test score grows with the number of people trained on."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

from matplotlib.ticker import MaxNLocator

from har import files
from har.evaluation.plots import drawing
from har.experiment.stored import Result

KEYS = {"split.train_share", "split.train_draw"}
SCORE = "test/timeline_macro_f1"


def write_curve(folder: Path, results: Iterable[Result]) -> None:
    by_count = defaultdict(list)
    for result in results:
        count = fmean(len(fold.train) for fold in result.folds)
        by_count[round(count, 1)].append(result.metrics[SCORE])
    counts = sorted(by_count)
    rows = (
        {
            "people": n,
            "draws": len(s := by_count[n]),
            SCORE: fmean(s),
            "low": min(s),
            "high": max(s),
        }
        for n in counts
    )
    files.write_csv(folder / "participants.csv", rows)
    with drawing(folder / "participants.png", 6.5, 3.8) as figure:
        axes = figure.subplots()
        axes.plot(counts, [100 * fmean(by_count[n]) for n in counts], "D-", label="mean")
        dots = [(n, 100 * score) for n in counts for score in by_count[n]]
        axes.plot(*zip(*dots, strict=True), ".", color="grey", label="one draw of people")
        axes.set(xlabel="people trained on", ylabel=f"{SCORE} (%)", title="The same test subjects")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
