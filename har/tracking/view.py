"""How a record looks in MLflow: its parameters, tags, metrics and files."""

import hashlib
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from har.runs.record import CONFIG, MEMBERS, Record
from har.runs.result import HEADLINE, Result
from har.tracking import facts

if TYPE_CHECKING:
    from mlflow.entities import DatasetInput

VERSION = "3"  # raise it when runs that are already in MLflow should gain something
MAX_NAME_CHARACTERS = 120
MAX_PARAMETER_CHARACTERS = 6000
MAX_TAG_CHARACTERS = 8000
LINE_CHARACTERS = 80  # the UI does not wrap a block, and a long line pushes the rest off the screen
# The UI orders its charts by name, capitals first, so these copies come before all scores.
LEADING_CURVES = {
    "train/loss": "Curves/train_loss",
    "val/loss": "Curves/val_loss",
    "val/epoch_macro_f1": "Curves/val_macro_f1",
}


def state(record: Record) -> str:
    """A hash that changes whenever an ended record should look different in MLflow."""
    tracking = record.root.result.tracking.as_stored()
    shown = VERSION, record.result.ended, str(record.folder), tracking
    return hashlib.sha256(json.dumps([*shown, record.model.is_dir()]).encode()).hexdigest()[:16]


def parameters(record: Record) -> dict[str, str]:
    """A record's settings as MLflow parameters.

    A parameter cannot be changed, so a search shows its model's only once it has a winner.
    """
    result, config = record.result, facts.settings(record)
    if result.kind == "search" and result.status != "finished":
        config = {key: config[key] for key in ("dataset", "split", "sweep") if key in config}
    shown = dict(_flatten(config)) if config else {}
    if result.kind == "fit":
        return shown | {"seed": str(result.seed), "fold": str(result.fold)}
    searched = facts.searched_settings(record) if result.status != "running" else {}
    shown = {name: searched[key] for key, name in safe_names(searched).items()} | shown
    return {key: value[:MAX_PARAMETER_CHARACTERS] for key, value in shown.items()}


def _flatten(node: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if prefix in ("run_dir", "tracking"):
        return
    if isinstance(node, Mapping) and node:
        for key, name in safe_names(node).items():
            yield from _flatten(node[key], f"{prefix}.{name}" if prefix else name)
    elif prefix == "model.members":  # as one value, it would be longer than MLflow allows
        yield from _flatten(dict(enumerate(node)), prefix)
    else:
        yield prefix, "null" if node is None else str(node)


def tags(record: Record) -> dict[str, str]:
    """The tags that har alone writes."""
    result = record.result
    shown = {"har.id": result.id, "kind": result.kind, "har.root": record.root.result.id}
    optional = {
        "har.folder": None if result.is_nameless else str(record.folder),
        "error": result.error,
        "pruned": "true" if result.status == "pruned" else None,
        "mlflow.source.git.commit": result.git_commit,
        "times_tested": str(result.times_tested) if result.winner else None,
        "data_fingerprint": result.data_fingerprint,
    }
    return shown | result.tags | {key: value for key, value in optional.items() if value}


def editable_tags(record: Record) -> dict[str, str]:
    """The name, the description, and the tags that a user may overwrite in the UI."""
    result, config, tracking = record.result, facts.settings(record), record.root.result.tracking
    # A trial's own split is a list of people, which says less than its search's.
    split = (facts.settings(record.root) if record.is_trial else config).get("split", {})
    score = facts.score(record)
    shown = {
        "mlflow.runName": (record.parent is None and tracking.name) or result.name,
        "mlflow.note.content": _description(record),
        "model": config.get("model", {}).get("name"),
        "dataset": facts.data_name(config),
        "split": split.get("name"),
        "warnings": ", ".join(facts.caveats(result)) or "none",
        "scored_on": score and score[1],
        "changed": facts.changes(record),
    }
    shown |= tracking.tags
    return {key: str(value)[:MAX_TAG_CHARACTERS] for key, value in shown.items() if value}


def _description(record: Record) -> str:
    result = record.result
    caveats = facts.caveats(result)
    # The UI folds all but the first few lines away, so the score and the command come first.
    parts = [" ".join([_score_line(record), *(f"**{word.capitalize()}.**" for word in caveats)])]
    if cause := facts.why_stopped(result.status, result.error):
        parts = [_wrapped([cause]), *parts]
    if (record.folder / CONFIG).exists() or result.kind == "fit":
        parts[-1] += " To run it again:"
        parts.append(_verbatim([facts.retraining_command(record)]))
    if changes := facts.changes(record):
        parts += ["Its searched settings:", _wrapped([changes])]
    told = [f"{word}: {meaning}." for word, meaning in caveats.items()]
    if told := [*told, *result.warnings, *result.verdict]:
        parts += ["Notes:", _wrapped(told)]
    return "\n\n".join(filter(None, (own if own[:2] == "  " else own.strip() for own in parts)))


def _score_line(record: Record) -> str:
    if (found := facts.score(record)) is None:
        return "One part of a run, whose own row has the score." if record.parent else ""
    value, people = found
    if people == "nobody":
        return "A trial that has not met all the validation people, so its `score` is 0."
    if people != "test":
        return "A trial. Its `score` is from validation people, so it is optimistic."
    interval = record.result.intervals.get(HEADLINE)
    bounds = f" (95% interval: {interval[0]:.1%} to {interval[1]:.1%})" if interval else ""
    return f"Timeline macro-F1 on the test subjects: **{value:.1%}**{bounds}."


def _verbatim(lines: Iterable[str]) -> str:
    """`lines` as an indented block, so that no name or path is read as Markdown."""
    return "\n".join(f"    {line}" for text in lines for line in text.splitlines())


def _wrapped(lines: Iterable[str]) -> str:
    return _verbatim(
        textwrap.fill(line, LINE_CHARACTERS, subsequent_indent="  ", break_on_hyphens=False)
        for text in lines
        for line in text.splitlines()
    )


def inputs(record: Record) -> list["DatasetInput"]:
    """A record's data as an MLflow input, with its fingerprint. A trial has its search's."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    config, result = facts.settings(record), record.result
    is_on_its_own = result.data_fingerprint and any(fold.test for fold in result.folds)
    digest = (result if is_on_its_own else record.root.result).data_fingerprint
    if not digest or "dataset" not in config:
        return []
    path = config["dataset"].get("path")
    kind, source = ("local", {"uri": path}) if path else ("code", {"tags": {}})
    dataset = Dataset(facts.data_name(config), digest[:32], kind, json.dumps(source))
    context = "evaluation" if "evaluation" in result.tags else "training"
    return [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])]


def curves(record: Record) -> list[dict[str, float]]:
    """The training curves, a row for each epoch. A run with several fits shows the first's."""
    fits = record.children()[:1] if record.is_one_row() else [record]
    return [
        row | {copy: row[name] for name, copy in LEADING_CURVES.items() if name in row}
        for fit in fits
        for row in fit.history()
    ]


def tables(result: Result) -> dict[str, str]:
    """The scores by class and by subject, as the text of MLflow tables."""
    texts = {}
    for column, by_part in (("class", result.per_class), ("subject", result.per_subject)):
        for table in filter(None, by_part.values()):
            scores = list(next(iter(table.values())))
            rows = [[name, *(round(own[s], 4) for s in scores)] for name, own in table.items()]
            texts[f"tables/per_{column}.json"] = json.dumps(
                {"columns": [column, *scores], "data": rows}
            )
    return texts


def final_metrics(result: Result) -> dict[str, float]:
    metrics = result.metrics | result.costs
    metrics |= {f"{name}_std": value for name, value in result.metrics_std.items()}
    for name, (low, high) in result.intervals.items():
        metrics |= {f"{name}_low": low, f"{name}_high": high}
    if result.val_loss is not None:
        metrics["val/best_loss"] = result.val_loss
    for breakdown, by_part in (("class", result.per_class), ("subject", result.per_subject)):
        for part, table in by_part.items():
            for key, name in safe_names(table).items():
                for score, value in table[key].items():
                    if score != "examples":
                        metrics[f"{part}_{breakdown}/{score}/{name}"] = value
    return metrics


def artifacts(record: Record) -> list[Path]:
    """The record's files, without those that its nested runs show."""
    nested = [] if record.is_one_row() else [child.folder for child in record.children()]
    left_out = {*nested, *record.spare_files()}

    def walk(folder: Path) -> Iterator[Path]:
        for entry in sorted(folder.iterdir()):
            is_scratch = entry.name.startswith(".") or entry.name == MEMBERS
            if not is_scratch and entry not in left_out:
                yield from walk(entry) if entry.is_dir() else [entry]

    # A report on a downloaded run counts from these.
    return list(dict.fromkeys([*walk(record.folder), *record.folder.glob("fits/*/outcomes.npz")]))


def safe_names(keys: Mapping[Any, Any]) -> dict[Any, str]:
    """Distinct names within MLflow's rules, which refuse most punctuation."""
    names: dict[Any, str] = {}
    for key in keys:
        name = re.sub(r"[^\w. -]", "_", str(key))[:MAX_NAME_CHARACTERS].strip(".") or "_"
        while name in names.values():
            name += "_"
        names[key] = name
    return names
