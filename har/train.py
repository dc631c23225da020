"""Train and score one configuration: `python -m har.train model=hatrnet dataset=sbhar`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import existing_folder, guarded, overrides_parser
from har.errors import InputError
from har.process import heavy_imports

KEYS = """\
  seed=0  repeats=1  final=true  trainer.max_epochs=N  optimizer.lr=X  loss.switch_epoch=N
  dataset.path=ARCHIVE_OR_FOLDER  dataset.classes=[A,B]  dataset.sensors=[acc]
  dataset.placements=[A,B]  dataset.unlabelled=NAME  test_dataset=NAME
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
    return guarded(lambda: _train(arguments))


def _train(arguments: argparse.Namespace) -> None:
    # Each import waits until the cheaper checks have passed.
    if arguments.multirun:
        raise InputError("har.train runs one configuration. To search, use python -m har.sweep -m.")
    saved, options = _saved_config(arguments), existing_folder("--config-dir", arguments.config_dir)
    with heavy_imports():
        from har.config.compose import ConfigSource, compose_config, to_yaml
        from har.config.overrides import key_of

        source = ConfigSource(saved, options)
        keys = set(map(key_of, arguments.overrides))
        if not saved and not keys & {"run_dir", "init"}:  # no stored settings apply
            compose_config(arguments.overrides, source)

        from har.config.settings import Settings
        from har.runs import resume
        from har.validation import checked

    config = resume.configure_run(arguments.overrides, source)
    settings = checked(Settings, config)
    if arguments.cfg:
        print(to_yaml(config), end="")
        return

    from har.runs.data import load_data

    resumed = resume.stored_run(arguments.overrides)
    earlier = saved.parent if saved else resumed.folder if resumed else None
    with resume.offering_mapping(earlier):
        dataset = load_data(settings)
    if saved:
        resume.warn_of_other_data(saved.parent, dataset)

    with heavy_imports():
        from har.cli.training import train

    train(config, dataset, arguments.overrides, source.flags())


def _saved_config(arguments: argparse.Namespace) -> Path | None:
    if arguments.config_path is None and arguments.config_name is None:
        return None
    name = (arguments.config_name or "config").removesuffix(".yaml")
    path = (arguments.config_path or Path()) / f"{name}.yaml"
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give --config-path a run's folder.")
    return path


if __name__ == "__main__":
    sys.exit(main())
