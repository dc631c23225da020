"""When two spellings of a label or a person mean the same."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


@lru_cache(4096)
def tidy(text: str) -> str:
    return " ".join(re.sub("[\ufeff\0]", "", unicodedata.normalize("NFC", text)).split())


@lru_cache(4096)
def spelling_key(text: str) -> str:
    """A label or subject in a form that its spellings share, even a spreadsheet's 1.0 for 01."""
    text = re.sub(r"(?<=\w)[ _-]+(?=\w)", " ", unicodedata.normalize("NFKC", tidy(text)).casefold())
    return re.sub(r"^(-?)0*(\d+?)(?:[.,]0+)?$", r"\1\2", text)


def spellings_of(texts: Iterable[str]) -> dict[str, list[str]]:
    """The different texts in order, by the `spelling_key` that they share."""
    found: dict[str, list[str]] = {}
    for text in sorted(set(texts)):
        found.setdefault(spelling_key(text), []).append(text)
    return found
