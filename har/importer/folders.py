"""The files under a folder, through its symbolic links."""

import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

REPEATED = "that a link reaches a second time"
CLOSED = "in a folder that cannot be opened"
BROKEN = "whose link points to nothing"


class Listing(NamedTuple):
    files: list[Path]
    repeats: set[str]  # the locations among them that only link to another of them
    passed_over: list[tuple[str, str]]  # a location, and the reason


def list_folder(top: Path) -> Listing:
    """Each folder is listed once: under its own name, or else under the first link to it."""
    listing, seen, roots = Listing([], set(), []), set(), [top]
    above = set(top.resolve().parents)
    ways: dict[Path, list[tuple[bool, Path]]] = defaultdict(list)

    def unreadable(error: OSError) -> None:
        listing.passed_over.append((error.filename, CLOSED))

    for root in roots:  # grows by the links that are found
        for folder, inner, names in os.walk(root, onerror=unreadable):
            here = Path(folder)
            real = here.resolve()
            is_loop = here == root != top and real in {*above, *here.parent.resolve().parents}
            if is_loop or real in seen:
                listing.passed_over.append((folder, REPEATED))
                inner.clear()
                continue
            seen.add(real)
            inner.sort()
            roots += filter(Path.is_symlink, map(here.joinpath, inner))
            for file in map(here.joinpath, names):
                if file.is_file():
                    listing.files.append(file)
                    is_link = file.is_symlink()
                    ways[file.resolve() if is_link else real / file.name].append((is_link, file))
                elif file.is_symlink():
                    listing.passed_over.append((str(file), BROKEN))
    listing.files.sort()
    listing.repeats.update(str(file) for own in ways.values() for _, file in sorted(own)[1:])
    return listing
