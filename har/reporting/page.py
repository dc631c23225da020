"""Self-contained HTML pages. The templates escape all text, and a page runs only our own script."""

import base64
import hashlib
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from har import __version__, files

TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_text_columns: int = 1  # the others are aligned as numbers

    def without_blanks(self) -> "TextTable":
        """The table without the columns in which no row has anything."""
        kept = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)]
        header, *rows = ([row[at] for at in kept] for row in (self.header, *self.rows))
        return TextTable(header, rows, sum(at < self.n_text_columns for at in kept))


def embedded(draw: Callable[[IO[bytes]], object]) -> str:
    """The PNG that `draw` writes, as a `data:` URL."""
    buffer = io.BytesIO()
    draw(buffer)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def embedded_file(path: Path) -> str:
    return embedded(lambda target: target.write(path.read_bytes()))


def write_page(path: Path, template: str, *, sortable: bool = False, **content: object) -> None:
    script = (TEMPLATES / "sorting.js").read_text(encoding="utf-8") if sortable else ""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    content |= {"script": script, "script_hash": digest}
    templates = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    files.write_text(path, templates.get_template(template).render(version=__version__, **content))
