"""How a record looks in MLflow: its parameters, tags, metrics and files."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from har.config.compose import load_config
from har.tracking.record import CONFIG, MEMBERS, Record

MAX_NAME_CHARACTERS = 120


def parameters(record: Record) -> dict[str, str]:
    result = record.read()
    if result["kind"] == "fit" and record.parent:
        return parameters(record.parent) | {key: str(result[key]) for key in ("seed", "fold")}
    path = record.folder / CONFIG  # a record that failed or was killed as it began has none
    return dict(_flatten(load_config(path))) if path.exists() else {}


def _flatten(node: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(node, Mapping) and node:
        for key, name in _safe_names(node).items():
            yield from _flatten(node[key], f"{prefix}.{name}" if prefix else name)
    elif prefix == "model.members":  # as one value, it would be longer than MLflow allows
        yield from _flatten(dict(enumerate(node)), prefix)
    elif prefix != "run_dir":
        yield prefix, "null" if node is None else str(node)


def tags(record: Record) -> dict[str, str]:
    result = record.read()
    shown = {"har.id": result["id"], "har.folder": str(record.folder), "kind": result["kind"]}
    shown["har.root"] = record.root.read()["id"]
    optional = {
        "error": result["error"],
        "pruned": "true" if result["status"] == "pruned" else None,
        "mlflow.source.git.commit": result.get("git_commit"),
        "times_tested": str(result.get("times_tested", "")),
        "data_fingerprint": result.get("data_fingerprint"),
    }
    return shown | result["tags"] | {key: value for key, value in optional.items() if value}


def curves(record: Record) -> list[dict[str, float]]:
    """Of several fits in one row, the first's."""
    if record.is_one_row():
        return [row for fit in record.children()[:1] for row in fit.history()]
    return record.history()


def final_metrics(result: Mapping[str, Any]) -> dict[str, float]:
    metrics = result["metrics"] | result.get("costs", {})
    metrics |= {f"{name}_std": value for name, value in result.get("metrics_std", {}).items()}
    for name, (low, high) in result.get("intervals", {}).items():
        metrics |= {f"{name}_low": low, f"{name}_high": high}
    if result.get("val_loss") is not None:
        metrics["val/best_loss"] = result["val_loss"]
    for breakdown in ("class", "subject"):
        for part, table in result.get(f"per_{breakdown}", {}).items():
            for key, name in _safe_names(table).items():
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

    return list(walk(record.folder))


def _safe_names(keys: Mapping[Any, Any]) -> dict[Any, str]:
    """Distinct names within MLflow's rules, which refuse most punctuation."""
    names: dict[Any, str] = {}
    for key in keys:
        name = re.sub(r"[^\w. -]", "_", str(key))[:MAX_NAME_CHARACTERS].strip(".") or "_"
        while name in names.values():
            name += "_"
        names[key] = name
    return names
