"""Search for settings, then test the winner once: `python -m har.sweep -m`."""

import argparse
from collections.abc import Sequence

from har import terminal
from har.cli.command import STARTING, choices_line, existing_folder, guarded, overrides_parser
from har.config.locations import sweeps
from har.errors import Interrupted
from har.process import exit_after, heavy_imports

KEYS = f"""\
{choices_line("sweep", [*sweeps(), "FILE.yaml"])}
  sweep.trials=N  sweep.minutes=N  sweep.workers=N  sweep.name=NAME (the same name resumes)
  sweep.sampler=random|tpe|grid  sweep.pruning.name=median|halving|hyperband|none
  sweep.mode=search|compare  sweep.inner_folds=N  sweep.cost=latency|size  sweep.engine=local|ray
  Any key of har.train, with one value, is fixed for all trials. With several, it is searched:
  loss=ce,focal  'model.dense=range(16,97,16)'  'optimizer.lr=tag(log,interval(1e-4,1e-2))'
  split=kfold or split=loso runs a search inside each fold."""


def main(argv: Sequence[str] | None = None) -> int:
    description = "Search on validation subjects, then refit the winner and test it once."
    parser = overrides_parser("sweep", description, KEYS)
    parser.add_argument("-m", "--multirun", action="store_true", help="as in Hydra; implied here")
    arguments = parser.parse_intermixed_args(argv)
    return guarded(lambda: _sweep(arguments), None if arguments.cfg else STARTING)


def _sweep(arguments: argparse.Namespace) -> None:
    # Each import waits until the cheaper checks have passed.
    with heavy_imports():
        from har.config.compose import ConfigSource, to_yaml
        from har.config.sweep import check_early
        from har.runs.workspace import Workspace
        from har.search.finding import stored_searches

        source = ConfigSource(extra_options=existing_folder("--config-dir", arguments.config_dir))
        workspace = Workspace.current()
        if not stored_searches(arguments.overrides, workspace):  # those have their own defaults
            check_early(arguments.overrides, source)

        from har.search.composing import find_spec

    spec = find_spec(arguments.overrides, source, workspace)
    if arguments.cfg:
        print(to_yaml(spec.stored_config), end="")
        return
    with heavy_imports():
        from har.api.training import plan_search
        from har.cli.searching import SearchPrinter, show_search

    printer = SearchPrinter()
    try:
        search = plan_search(spec, printer)
        if not search.run(workspace, printer):
            terminal.say("This search has already finished.")
    except Interrupted as stop:
        stop.add_note("The same command resumes this search.")
        raise
    show_search(search)


if __name__ == "__main__":
    exit_after(main)
