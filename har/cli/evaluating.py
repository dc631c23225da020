"""The work of `har.evaluate`: score a stored model on labelled data, and record the result."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from har import privacy, terminal
from har.api import reading
from har.cli.summary import show_places, show_results
from har.config.overrides import command_line
from har.evaluation.other_data import evaluate_on
from har.inference.bundle import load_bundle
from har.runs.record import Record
from har.runs.run import store_evaluation
from har.runs.workspace import Workspace
from har.tracking.publisher import publishing


def evaluate(bundle: Path, arguments: argparse.Namespace, typed: Sequence[str]) -> None:
    classifier, workspace = load_bundle(bundle), Workspace.current()
    keys = {"mapping": arguments.mapping, "rate_hz": arguments.rate_hz}
    given = {key: value for key, value in keys.items() if value is not None}
    dataset = reading.read(arguments.data, given, classifier.decisions)
    evaluation = evaluate_on(classifier, dataset)
    for warning in evaluation.warnings:
        terminal.warn(warning)
    targets = [*workspace.places, arguments.output or workspace.runs]
    privacy.keep_private([bundle, *reading.sources(dataset)], targets)
    folder = arguments.output or workspace.new_run_folder(f"evaluation-{dataset.name}")
    record, command = Record(folder.resolve()), command_line("evaluate", typed)
    source = reading.SETTINGS_OF[dataset].model_dump()
    with record.claimed(), publishing(workspace, record) as publisher:
        store_evaluation(
            record, evaluation, classifier, bundle, dataset, source, command, publisher.sync
        )
    show_results(record)
    show_places(record)
