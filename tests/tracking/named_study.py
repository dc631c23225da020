"""A study whose people have names, and a search for those names in stored bytes."""

import io
import zipfile
from pathlib import Path

import pandas as pd

from har import files
from har.datasets.demo import example_tables

NAMES = ("annabelle", "benedikt", "cordelia", "dimitrios", "eleonora", "fernando")
FOREST = ["model=forest", "model.trees=3", "trainer.threads=1"]


def write_study(folder):
    """Returns the arguments that train on it. Its files and its folder are named after people."""
    folder = Path(folder) / "annabelle and friends"
    for name, table in zip(NAMES, example_tables().values(), strict=False):
        text = table.assign(subject=name).to_csv(index=False)
        files.write_text(folder / f"{name}_monday.csv", text)
    return ["dataset=csv", f"dataset.path={folder}", *FOREST]


def names_in(*places):
    """By file, the names in its path or its bytes, in any case, also where they are compressed."""
    found = {}
    for place in places:
        for path in filter(Path.is_file, [place, *place.rglob("*")]):
            shown = str(path.relative_to(place.parent))
            content = b"".join([shown.encode(), *_unpacked(path.read_bytes())]).lower()
            codings = "utf-8", "utf-32-le"  # NumPy's text is the second
            if own := {n for n in NAMES if any(n.encode(c) in content for c in codings)}:
                found[shown] = own
    return found


def _unpacked(content):
    yield content
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for name in archive.namelist():
                yield from _unpacked(archive.read(name))
    elif content.startswith(b"PAR1"):
        yield pd.read_parquet(io.BytesIO(content)).to_csv().encode()
