"""Measured rows in a CSV file under version control, so that a benchmark can go on anywhere."""

import csv
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, stdev

import pandas as pd
from filelock import FileLock

from har import files
from har.data.cache import cache_folder

Row = dict[str, str]


def read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def has_row(path: Path, key: Row) -> bool:
    return any(key.items() <= row.items() for row in read_rows(path))


def add_rows(path: Path, rows: Sequence[Row], instead_of: Row | None = None) -> None:
    """`instead_of` is the key of rows to drop."""
    with FileLock(cache_folder() / "benchmarks.lock"), files.replacing(path) as scratch:
        kept = [r for r in read_rows(path) if not (instead_of and instead_of.items() <= r.items())]
        pd.DataFrame([*kept, *rows]).to_csv(scratch, index=False)


def markdown(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in [header, ["---"] * len(header), *lines])


def mean_and_spread(values: Sequence[float]) -> str:
    if not values:
        return "not run"
    return f"{fmean(values):.1f}" + (f" ± {stdev(values):.1f}" if len(values) > 1 else "")
