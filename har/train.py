"""Train and score one configuration: `python -m har.train model=hatrnet dataset=sbhar`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import STARTING, existing_folder, guarded, overrides_parser
from har.errors import InputError, Interrupted
from har.process import exit_after, heavy_imports

KEYS = """\
  seed=0  repeats=1  final=true  trainer.max_epochs=N  optimizer.lr=X  loss.switch_epoch=N
  dataset.path=ARCHIVE_OR_FOLDER  dataset.classes=[A,B]  dataset.sensors=[acc]
  dataset.placements=[A,B]  dataset.unlabelled=auto|null|NAME  test_dataset=NAME
  tracking.experiment=NAME  tracking.name=NAME  tracking.tags={a:b}  tracking.register=NAME
  tracking.share_people=true (a server gets names, not pseudonyms)
  run_dir=FOLDER (the same folder again resumes)"""


def main(argv: Sequence[str] | None = None) -> int:
    parser = overrides_parser(
        "train", "Train a model and score it on people it has not seen.", KEYS
    )
    parser.add_argument(
        "-cp", "--config-path", type=Path, metavar="DIR", help="rerun DIR/config.yaml"
    )
    parser.add_argument("-cn", "--config-name", metavar="NAME", help="in place of 'config'")
    parser.add_argument("-m", "--multirun", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args(argv)
    return guarded(lambda: _train(arguments), None if arguments.cfg else STARTING)


def _train(arguments: argparse.Namespace) -> None:
    # Each import waits until the cheaper checks have passed.
    if arguments.multirun:
        raise InputError("har.train runs one configuration. To search, use python -m har.sweep -m.")
    saved, options = _saved_config(arguments), existing_folder("--config-dir", arguments.config_dir)
    with heavy_imports():
        from har.config.compose import ConfigSource, compose_config, to_yaml
        from har.config.overrides import command_line, key_of

        source, overrides = ConfigSource(saved, options), arguments.overrides
        if not saved and not {"run_dir", "init"} & {*map(key_of, overrides)}:  # nothing is stored
            compose_config(overrides, source)

        from har.config.settings import Settings
        from har.runs.resume import configure_run
        from har.validation import checked

    config = configure_run(overrides, source)
    checked(Settings, config)
    if arguments.cfg:
        print(to_yaml(config), end="")
        return
    with heavy_imports():
        from har.api.training import train
        from har.cli.progress import RunPrinter
        from har.cli.summary import short_path, show_places, show_results

    printer = RunPrinter()
    try:
        record = train(config, overrides, printer, saved=saved)
    except Interrupted as stop:
        if printer.record:
            again = [*source.flags(), *(o for o in overrides if key_of(o) != "run_dir")]
            again.append(f"run_dir={short_path(printer.record.folder)}")
            stop.add_note(f"Resume with: {command_line('train', again)}")
        raise
    show_results(record)
    show_places(record)


def _saved_config(arguments: argparse.Namespace) -> Path | None:
    if arguments.config_path is None and arguments.config_name is None:
        return None
    name = (arguments.config_name or "config").removesuffix(".yaml")
    path = (arguments.config_path or Path()) / f"{name}.yaml"
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give --config-path a run's folder.")
    return path


if __name__ == "__main__":
    exit_after(main)
