"""Write a model as ONNX, with its preprocessing: `python -m har.export RUN -o DIR`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from har import privacy, terminal
from har.cli.command import RUN_HELP, add_output_flag, bundle_of, guarded
from har.errors import InputError
from har.process import heavy_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.export",
        description="Write a model as ONNX, from raw samples to probabilities and labels. The "
        "folder is also an MLflow model.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    add_output_flag(parser, "exported", "DIR", "a new folder, or an earlier export")
    arguments = parser.parse_args(argv)
    return guarded(lambda: _export(arguments.run, arguments.output))


def _export(run: str, folder: Path) -> None:
    bundle = bundle_of(run)
    with heavy_imports():
        from har.config.overrides import shell_words
        from har.export.mlflow_model import DECODER, DESCRIPTION, ONNX, OWN_FILES, ship
        from har.inference.bundle import load_bundle

    described = folder / DESCRIPTION  # other tools write a model.json too
    is_whole = (folder / ONNX).exists() and described.is_file()
    is_ours = is_whole and b'"largest_difference"' in described.read_bytes()
    taken = [path for name in OWN_FILES if (path := folder / name).exists() and not is_ours]
    if folder.is_file() or taken:
        raise InputError(f"{(taken or [folder])[0]} would be overwritten. Give -o a new folder.")
    privacy.keep_private([bundle], [folder])
    made = ship(classifier := load_bundle(bundle), folder)
    units = dict(zip(made["channels"], made["units"], strict=True))
    serve = ["mlflow", "models", "serve", "-m", str(folder), "--env-manager", "local"]
    for line in (
        f"Wrote {folder / ONNX}: {made['size_kb']:,.0f} kB, and {made['latency_ms']:,.1f} ms for "
        "a minute of signal on one core.",
        f"It differs from the original by at most {made['largest_difference']:.1g}.",
        f"Input '{made['input']}': a row for each sample at {made['rate_hz']:g} Hz, of "
        + ", ".join(f"{channel} ({unit})" for channel, unit in units.items()),
        f"Output '{made['output']}': a row for each sample, of {', '.join(made['classes'])}",
        f"{folder / DECODER} turns those into '{made['decoder']['output']}': the number of each "
        "sample's class, in the bouts that har.predict gives."
        if made["decoder"]
        else "The least durations of release 0.2.0 cannot be exported, so the likeliest class will "
        "flicker more than har.predict's labels. Train again for a decoder that can.",
        classifier.card.summary(),
        f"Serve it with: MLFLOW_DISABLE_TELEMETRY=true {shell_words(serve)}",
    ):
        terminal.say(line)
