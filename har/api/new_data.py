"""A stored model on other labelled recordings: scored as a run, or adapted and saved."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from har import privacy
from har.api import reading
from har.evaluation.other_data import evaluate_on
from har.inference.adapting import Adaptation, adapt
from har.inference.bundle import load_bundle, save_new_bundle
from har.runs.record import Record
from har.runs.workspace import Workspace

logger = logging.getLogger(__name__)


def evaluate_as_run(
    bundle: Path, data: str, keys: Mapping[str, Any], folder: Path | None, command: str
) -> Record:
    """`keys` are those of `har.read`. With no `folder`, the run gets a new one in runs/."""
    from har.runs.run import store_evaluation  # adapting needs no training and no MLflow
    from har.tracking.publisher import publishing

    model, workspace = load_bundle(bundle), Workspace.current()
    dataset = reading.read(data, keys, model.decisions)
    evaluation = evaluate_on(model, dataset)
    for warning in evaluation.warnings:
        logger.warning(warning)
    targets = [*workspace.places, folder or workspace.runs]
    privacy.keep_private([bundle, *reading.sources(dataset)], targets)
    record = Record((folder or workspace.new_run_folder(f"evaluation-{dataset.name}")).resolve())
    source = reading.SETTINGS_OF[dataset].model_dump()
    with record.claimed(), publishing(workspace, record) as publisher:
        store_evaluation(
            record, evaluation, model, bundle, dataset, source, command, publisher.sync
        )
    return record


def adapt_and_save(bundle: Path, data: str, keys: Mapping[str, Any], folder: Path) -> Adaptation:
    stored = load_bundle(bundle)
    made = adapt(stored, dataset := reading.read(data, keys, stored.decisions))
    privacy.keep_private([bundle, *reading.sources(dataset)], [folder])
    save_new_bundle(made.model, folder)
    for warning in made.warnings:
        logger.warning(warning)
    return made
