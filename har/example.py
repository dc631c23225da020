"""Write simulated recordings to try the tutorial on: `python -m har.example DIR`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from har.cli.guard import guarded
from har.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m har.example",
        description="Write simulated people as CSV files: DIR/people/ to train on, and "
        "DIR/new.csv to label. Scores on them mean nothing.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new folder")
    arguments = parser.parse_args(argv)
    return guarded(lambda: _write(arguments.folder))


def _write(folder: Path) -> None:
    from har import files, terminal
    from har.datasets.demo import simulate

    if folder.is_file() or any(folder.glob("*")):
        raise InputError(f"{folder} is not empty. Give a new folder.")
    dataset = simulate()
    names = [f"{channel.sensor}_{channel.axis}" for channel in dataset.channels]
    for recording in dataset.recordings:
        is_new, subject = recording is dataset.recordings[-1], f"simulated{recording.subject}"
        labels = (*dataset.classes, "")
        rows = (
            {"time": round(index / recording.rate_hz, 3)}
            | ({} if is_new else {"subject": subject, "label": labels[label]})
            | {name: round(value, 4) for name, value in zip(names, values, strict=True)}
            for index, (label, values) in enumerate(
                zip(recording.labels, recording.signal.tolist(), strict=True)
            )
        )
        files.write_csv(folder / ("new.csv" if is_new else f"people/{subject}.csv"), rows)
    terminal.say(f"Wrote simulated people to {folder / 'people'}, and one to {folder / 'new.csv'}")


if __name__ == "__main__":
    sys.exit(main())
