"""What a command says before and after training."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from har import terminal
from har.config.compose import Config, load_config
from har.data.recording import labelled_spans
from har.data.sessions import people_of
from har.errors import first_few
from har.evaluation.events import OVERLAP
from har.evaluation.metrics import SCORES
from har.evaluation.statistics import FEWEST_SUBJECTS
from har.runs.record import CONFIG, Record
from har.runs.result import HEADLINE, Result

if TYPE_CHECKING:
    from har.runs.plan import Plan

SIMULATED = "This data is simulated: its scores say nothing about real people."
STRESS_VIEWS = {
    "turned_timeline_": "turned (device worn any way)",
    "unspliced_": "sustained (long bouts only)",
    "spliced_": "spliced (those, shuffled)",
}
LEAST_UNSCORED = 0.01  # of the test signal, to be worth a line


def show_plan(plan: "Plan", n_folds: int = 1) -> None:
    """Say what will be trained, on which data and split. `n_folds` are a search's inner folds."""
    dataset, fold, settings = plan.dataset, plan.folds[0], plan.settings
    n_people = len(people_of(dataset.subjects))
    size = f" ({plan.n_parameters:,} parameters)" if plan.n_parameters else ""
    terminal.say(
        f"{plan.settings.model.name}{size} on {dataset.name} "
        f"({n_people} {'person' if n_people == 1 else 'people'}, {len(dataset.classes)} classes), "
        f"using the {'CPU' if plan.device.type == 'cpu' else 'GPU'}"
    )
    if settings.test_dataset:
        sensors = dict.fromkeys(f"{c.placement} {c.sensor}" for c in plan.outline.channels)
        terminal.say(
            f"Testing on {settings.test_dataset.name}, over what both have: {', '.join(sensors)}; "
            f"{', '.join(dataset.classes)}"
        )
    for lent in plan.learner.borrowed:
        shared = {label for r in lent for label in labelled_spans(r.labels)[:, 2].tolist()}
        devices = dict.fromkeys(r.subject.rpartition("/")[2] for r in lent)
        terminal.say(
            f"Also training on {lent[0].subject.partition('/')[0]} ({', '.join(devices)}): "
            f"{', '.join(dataset.classes[label] for label in sorted(shared))}"
        )
    if "leaky" in plan.tags:
        terminal.say(
            f"Split: {settings.framing.name}s at random, {settings.split.val_share:.0%} to "
            f"validate and {settings.split.test_share:.0%} to test"
        )
    elif "same_people" in plan.tags:
        terminal.say("Split: three fifths of each person's signal train, one validates, one tests")
    elif len(plan.folds) > 1:
        terminal.say(f"Split: {len(plan.folds)} folds by subject")
    elif max(n_folds, plan.member_folds) > 1:
        terminal.say(
            f"Split: {len({*fold.train, *fold.val})} people train and validate in turns, "
            f"{len(fold.test)} test"
        )
    else:
        terminal.say(
            f"Split: {len(fold.train)} people train, {len(fold.val)} validate, "
            f"{len(fold.test)} test"
        )
    if dataset.simulated:
        terminal.say(SIMULATED)


def show_results(record: Record, runs: Sequence[Record] = ()) -> None:
    """Show a record's scores. If it is no run itself, `runs` are those whose scores it pools."""
    result = record.result
    configs = [load_config(run.folder / CONFIG) for run in runs or [record]]
    terminal.say(f"\n{result.headline}")
    terminal.show_table(["%", "accuracy", "balanced", "macro-F1"], _rows(result, configs))
    if result.metrics_std:
        terminal.say(f"Mean +- standard deviation over {configs[0]['repeats']} seeds.")
    if "leaky" in result.tags:
        terminal.say("For a score on people it has not seen, use split=holdout.")
    elif "same_people" not in result.tags and (subjects := result.per_subject.get("test")):
        are_all = len(result.folds) > 1 or configs[0]["test_dataset"] or "evaluation" in result.tags
        _show_subjects(subjects, bool(are_all))
    _show_events(result)
    if result.unscored and result.unscored.share >= LEAST_UNSCORED:
        terminal.say(result.unscored.in_words())


def _rows(result: Result, configs: Sequence[Config]) -> Iterator[list[str]]:
    """The test scores, each with what it counts, and then the validation scores."""
    # Validation people chose a search's winner, and an ensemble's or a stack's mix.
    is_chosen = "search" in result.tags or configs[0]["model"]["name"] in ("ensemble", "stack")
    kinds = {
        "segments"
        if c["framing"]["name"] == "segment" and "members" not in c["model"]
        else "windows"
        for c in configs
    }
    examples = " and ".join(sorted(kinds, reverse=True))
    examples += " (bounds given)" if "segments" in kinds else " (not decoded)"
    views = {
        "test/timeline_": "test: timeline (every moment)",
        "test/": f"test: {examples}",
        **{f"test/{prefix}": f"test: {view}" for prefix, view in STRESS_VIEWS.items()},
        "val/timeline_": f"val: timeline ({'optimistic' if is_chosen else 'guided the fit'})",
    }
    if HEADLINE not in result.metrics:
        views["val/"] = f"val: {examples}"
    for prefix, view in views.items():
        if prefix + SCORES[0] in result.metrics:
            yield [view, *(percent(result, prefix + score) for score in SCORES)]


def _show_events(result: Result) -> None:
    if result.events:
        bouts, found = (sum(row[k] for row in result.events.values()) for k in ("bouts", "found"))
        terminal.say(
            f"Test bouts of the activities: {found:,.0f} of {bouts:,.0f} found, with "
            f"{result.metrics['test/false_alarms_per_hour']:,.0f} false alarms an hour. Segment F1 "
            f"at {OVERLAP:.0%} overlap: {percent(result, 'test/segment_f1')}. By class: events.csv"
        )
    if result.suspects:
        terminal.say(
            f"Spans and files whose labels may be wrong: {result.suspects:,}. See "
            "suspect_labels.csv, and the first in suspect_labels.png."
        )


def _show_subjects(subjects: Mapping[str, Mapping[str, float]], are_all: bool) -> None:
    if len(subjects) < FEWEST_SUBJECTS:
        way_out = "Record more people." if are_all else "split=loso tests everyone."
        terminal.say(
            f"Under {FEWEST_SUBJECTS} test subjects give no confidence interval. {way_out}"
        )
        return
    scores = {subject: own["timeline_macro_f1"] for subject, own in subjects.items()}
    worst = min(scores, key=scores.__getitem__)
    if scores[worst] < max(scores.values()):
        terminal.say(
            f"A test person alone had from {scores[worst]:.1%} (subject {worst}) to "
            f"{max(scores.values()):.1%}. By person: per_subject.csv"
        )


def show_places(record: Record) -> None:
    for run in (record, record.child("best")):
        if run.exists() and (final := run.result.final):
            length = f", for {final.epochs} epochs" if final.epochs else ""
            terminal.say(
                f"The bundle was then fitted on all {len(people_of(final.subjects))} people"
                f"{length}. The scores above come from the held-out fits."
            )
        if run.exists() and (flipped := run.result.flipped) is not None:
            whom = "; ".join(f"{flip} of {first_few(own, 10)}" for flip, own in flipped.items())
            whom = whom or "nobody. It takes five minutes of varied signal to tell"
            terminal.say(f"Flipped, as worn the other way round: {whom}.")
        if run.exists() and (registered := run.result.registered):
            terminal.say(f"Registered as {registered}")
    terminal.say(f"Saved in {short_path(record.folder)}")
    terminal.say("Compare runs with: python -m har.ui")


def short_path(path: Path) -> str:
    here = Path.cwd().resolve()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def percent(result: Result, name: str) -> str:
    spread = result.metrics_std.get(name)
    mean = f"{100 * result.metrics[name]:.1f}"
    return mean if spread is None else f"{mean} +- {100 * spread:.1f}"
