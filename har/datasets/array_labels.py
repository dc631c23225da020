"""The labels and subjects given to `har.from_arrays`, spelled as the importer spells them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.datasets.importer import names
from har.datasets.importer.classes import Classes
from har.datasets.importer.limits import MAX_CLASSES
from har.errors import InputError
from har.recording import UNLABELLED, natural_order

# NumPy writes the NaN in a list of texts as "nan". The plain form reads both as empty.
_MISSING = ("nan", "na")


def read_labels(
    labels: Sequence[Any], lengths: Sequence[int]
) -> tuple[tuple[str, ...], list[NDArray[np.int16]]]:
    """The classes, and for each entry the class index of each of its samples."""
    entries = [
        _distinct_labels(label, length, f"labels[{index}]")
        for index, (label, length) in enumerate(zip(labels, lengths, strict=True))
    ]
    classes = Classes({})
    texts = {text for _, distinct in entries for text in distinct}
    ordered = sorted(texts, key=lambda text: natural_order(classes.spelling(text)))
    index_of = {text: classes(text) for text in ordered}
    if len(classes.names) > MAX_CLASSES:
        raise InputError(
            f"labels has {len(classes.names):,} different values, and the limit is {MAX_CLASSES}. "
            "Give the activities' names or numbers, not measurements."
        )
    # The extra last entry is where a missing label's code (-1) looks itself up.
    indices = [
        np.array([*(index_of[text] for text in distinct), UNLABELLED], np.int16)[codes]
        for codes, distinct in entries
    ]
    return tuple(classes.names), indices


def read_subjects(subjects: Sequence[Any]) -> list[str]:
    """Each entry's subject, in one spelling per person, so nobody is tested on their own data."""
    texts = []
    for index, subject in enumerate(subjects):
        values = _as_array(subject).ravel()
        if len(values) != 1:
            raise InputError(
                f"subjects[{index}] has {len(values):,} values. Give one subject for each entry, "
                "and split a recording that holds several people."
            )
        if not (text := _as_text(values[0], f"subjects[{index}]")):
            raise InputError(
                f"subjects[{index}] is missing. Name every entry's subject, or give subjects=None."
            )
        texts.append(text)
    spellings: dict[str, str] = {}
    for text in sorted(set(texts)):
        if (first := spellings.setdefault(names.key(text), text)) != text:
            warnings.warn(
                f"Subjects '{first}' and '{text}' are taken as one person. If they are two, "
                "give them different names.",
                stacklevel=4,  # the caller of har.from_arrays
            )
    return [spellings[names.key(text)] for text in texts]


def _distinct_labels(label: Any, length: int, place: str) -> tuple[NDArray[np.intp], list[str]]:
    """An entry's different labels, and each sample's index into them."""
    values = _as_array(label)
    if values.size == 1:
        return np.broadcast_to(np.intp(0), length), [_as_text(values.ravel()[0], place)]
    if values.shape not in ((length,), (length, 1)):
        raise InputError(
            f"{place} has shape {values.shape}, and its signal has {length:,} samples. Give one "
            "label, or one for each sample. For one-hot labels, give their argmax."
        )
    try:
        codes, distinct = pd.factorize(values.ravel())
    except TypeError:
        raise InputError(f"{place} holds lists. Give each sample one text or number.") from None
    return codes, [_as_text(value, place) for value in distinct]


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    return np.asarray(values, dtype=None if hasattr(values, "dtype") else object)


def _as_text(value: Any, place: str) -> str:
    """A label or subject as tidy text, which is empty for a missing value."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if pd.isna(value) is True:
        return ""
    if not isinstance(value, str | int | float | np.number | np.bool_):
        raise InputError(f"{place} holds a {type(value).__name__}. Give a text or a number.")
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    text = names.tidy(f"{value:.0f}" if is_whole else str(value))
    return "" if text.lower() in _MISSING else text
