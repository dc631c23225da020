"""Say what is in the data and what is wrong with it: `python -m har.audit PATH_OR_DATASET`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.command import add_import_flags, add_output_flag, guarded, output_file, starts_with
from har.errors import InputError
from har.process import heavy_imports

SHOWN_OF_A_KIND = 5
MAPPING_TITLE = "# Written by har.audit. Check each device, and correct what is wrong.\n"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.audit",
        description="Say what is in the data and what is wrong with it, here and on a page.",
    )
    parser.add_argument(
        "data", metavar="PATH_OR_DATASET", help="a file, a folder, a zip, or a name such as sbhar"
    )
    add_output_flag(parser, "audit.html", "OUT.html", "the page with the signals")
    add_import_flags(parser)
    parser.add_argument(
        "--write-mapping",
        type=Path,
        metavar="FILE",
        help="write what was decided, as a mapping file",
    )
    arguments = parser.parse_args(argv)
    return guarded(lambda: _audit(arguments), f"Reading {arguments.data}")


def _audit(arguments: argparse.Namespace) -> None:
    output_file(arguments.output, suffix=".html")
    path, target = Path(arguments.data).expanduser(), arguments.write_mapping

    with heavy_imports():
        from har import files, privacy, terminal
        from har.api.reading import dataset_names, no_such_data, read_published
        from har.datasets.loading import sources_of
        from har.importer.read import read_takes
        from har.importer.rules.questions import Refusal
        from har.reporting.audit.auditing import audit_dataset, audit_files

    if not path.exists() and arguments.data not in dataset_names():
        raise no_such_data(path)
    if target:
        _check_mapping_target(target, path)
    if path.exists():
        sources = sources_of("csv", path, arguments.mapping)
        try:
            reading = read_takes(path, "audit", arguments.mapping, arguments.rate_hz)
            audit = audit_files(reading)
        except Refusal as refusal:
            if not (target and refusal.questions):
                raise
            privacy.keep_private(sources, [target])
            files.write_text(target, MAPPING_TITLE + refusal.draft())
            raise InputError(f"{refusal.listing}\n{_how_to_use(target, path)}") from refusal
    else:
        audit = audit_dataset(read_published(arguments.data, {}))
        sources = sources_of(arguments.data)
    privacy.keep_private(sources, filter(None, [arguments.output, target]))
    terminal.say(audit.overview)
    for line in audit.inferred:
        terminal.say(f"  {line}")
    terminal.say("\nMinutes:")
    minutes = audit.minutes()
    terminal.show_wide_table(minutes.header, minutes.rows)
    for kind, lines in audit.findings.items():
        terminal.say(f"{kind} ({len(lines)}):")
        for line in lines[:SHOWN_OF_A_KIND]:
            terminal.say(f"  {line}")
        if len(lines) > SHOWN_OF_A_KIND:
            terminal.say(f"  The page has the other {len(lines) - SHOWN_OF_A_KIND}.")
    if not audit.findings:
        terminal.say("Nothing was found wrong.")
    audit.write(arguments.output)
    terminal.say(f"\nThe signals with their labels: {arguments.output}")
    if target and reading.faults and (open_points := reading.refusal()).questions:
        files.write_text(target, MAPPING_TITLE + open_points.draft())
        terminal.say(_how_to_use(target, path))
    elif target:
        files.write_text(target, MAPPING_TITLE + reading.decisions.as_yaml())
        terminal.say(f"What was decided for each device: {target}")


def _how_to_use(draft: Path, data: Path) -> str:
    found = (data if data.is_dir() else data.parent) / "mapping.yaml"
    then = "" if draft.resolve() == found.resolve() else f", and save it as {found}"
    return f"Fill in the blanks of {draft}{then}."


def _check_mapping_target(target: Path, data: Path) -> None:
    if not data.exists():
        raise InputError("--write-mapping is for your own files. Give their path, or leave it out.")
    if target.is_dir() or target.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(
            f"--write-mapping {target}: give the name of a file, such as mapping.yaml."
        )
    if target.exists() and not starts_with(MAPPING_TITLE)(target):
        raise InputError(f"{target} was not written by har.audit, so it is kept. Give a new name.")


if __name__ == "__main__":
    sys.exit(main())
