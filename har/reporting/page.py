"""Self-contained HTML pages. The templates escape all text, and the page may run no script."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from har import __version__, files


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_text_columns: int = 1  # the others are aligned as numbers


def embedded(draw: Callable[[IO[bytes]], object]) -> str:
    """A picture as an address that holds it."""
    buffer = io.BytesIO()
    draw(buffer)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def write_page(path: Path, template: str, **content: object) -> None:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    files.write_text(path, templates.get_template(template).render(version=__version__, **content))
