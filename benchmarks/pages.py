"""The tables in docs/ that a benchmark writes."""

from collections.abc import Callable
from pathlib import Path

from har import files

DOCS = Path(__file__).parents[1] / "docs"


def rewrite(page: Path, marker: str, make: Callable[[str], str]) -> None:
    """`make` is given what now stands between the page's two comments, if it has them."""
    start, end = f"<!-- {marker} -->\n", f"<!-- end of {marker} -->\n"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    if not rest:
        print(f"{page.name} has no place for the table '{marker}'.")
        return
    old, _, after = rest.partition(end)
    files.write_text(page, before + start + make(old) + end + after)
