"""The work of `har.train`: run or resume one experiment, and show its results."""

from collections.abc import Mapping, Sequence
from typing import Any

from har import terminal
from har.cli.progress import showing_progress
from har.cli.summary import short_path, show_places, show_plan, show_results
from har.config.overrides import command_line, key_of
from har.data.recording import Dataset
from har.errors import Interrupted
from har.runs.checks import validation_warnings
from har.runs.plan import make_plan
from har.runs.resume import record_for
from har.runs.run import run_experiment
from har.runs.workspace import Workspace
from har.tracking.publisher import publishing


def train(
    config: Mapping[str, Any], dataset: Dataset, overrides: Sequence[str], flags: Sequence[str]
) -> None:
    plan = make_plan(config, dataset)
    workspace = Workspace.current()
    record, name = record_for(config, dataset, workspace, overrides)
    show_plan(plan, [*plan.warnings, *validation_warnings(plan)])
    if record.is_finished():
        terminal.say("This run has already finished.")
    else:
        terminal.say(
            f"{'Resuming' if record.exists() else 'Run folder:'} {short_path(record.folder)}"
        )

    try:
        with (
            record.claimed(),
            publishing(workspace, record) as publisher,
            showing_progress(plan, publisher) as observer,
        ):
            run_experiment(plan, record, observer, name=name, tags={})
    except Interrupted as stop:
        again = [o for o in overrides if key_of(o) != "run_dir"]
        again.append(f"run_dir={short_path(record.folder)}")
        stop.add_note(f"Resume with: {command_line('train', [*flags, *again])}")
        raise
    show_results(record, chosen_on_val=bool(plan.members))
    show_places(record)
