"""The classes that labels stand for."""

from collections.abc import Sequence

from har.datasets.importer import cells, names
from har.recording import UNLABELLED


class Classes:
    """Numbers the labels, in one spelling each: lower case, and as the mapping renames them."""

    def __init__(self, rename: dict[str, str], known: Sequence[str] = ()) -> None:
        self.names = list(known)
        self._rename = {names.key(old): new for old, new in rename.items()}
        self._index = {names.key(name): index for index, name in enumerate(known)}

    def spelling(self, text: str) -> str:
        text = names.tidy(self._rename.get(names.key(text), text)).lower()
        return names.key(text) if cells.is_number(text) else text

    def __call__(self, text: str) -> int:
        if not (name := self.spelling(text)):
            return UNLABELLED
        if (key := names.key(name)) not in self._index:
            self._index[key] = len(self.names)
            self.names.append(name)
        return self._index[key]
