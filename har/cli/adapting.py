"""The work of `har.adapt`: adapt a stored model to labelled signal, and save the result."""

import argparse
from pathlib import Path

from har import privacy, terminal
from har.api import reading
from har.config.overrides import command_line
from har.inference.adapting import adapt
from har.inference.bundle import load_bundle, save_new_bundle


def adapt_and_save(bundle: Path, arguments: argparse.Namespace) -> None:
    stored = load_bundle(bundle)
    keys = {"mapping": arguments.mapping, "rate_hz": arguments.rate_hz}
    given = {key: value for key, value in keys.items() if value is not None}
    made = adapt(stored, dataset := reading.read(arguments.data, given, stored.decisions))
    privacy.keep_private([bundle, *reading.sources(dataset)], [arguments.output])
    save_new_bundle(made.classifier, arguments.output)

    for warning in made.warnings:
        terminal.warn(warning)
    classes = made.classifier.blueprint.classes
    rows = ([name, f"{made.seconds.get(name, 0):.1f}"] for name in classes)
    terminal.show_table(["activity", "seconds given"], rows)
    if made.accuracy_before is not None:
        terminal.say(
            f"The stored model had a balanced accuracy of {made.accuracy_before:.0%} on them, so "
            f"it keeps {1 - made.share:.0%} of the say."
        )
    terminal.say(f"Saved in {arguments.output}. The stored model is unchanged.")
    command = command_line("evaluate", [str(arguments.output), "OTHER_DATA"])
    terminal.say(f"Score both on other labelled signal, as in: {command}")
