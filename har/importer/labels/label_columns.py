"""Whether a table or a column labels a recording that has both."""

from dataclasses import replace

import numpy as np

from har.importer.labels.label_tables import LabelTable
from har.importer.rules.cells import Classes
from har.importer.rules.notes import Notes, UnsettledError
from har.importer.tracks.takes import TINY_S, Spans, Take

AGREE = 0.95  # of the time that a column labels; the rest is where two clocks round differently


def choose(
    table: LabelTable, spans: Spans, take: Take, notes: Notes, *, may_ask: bool
) -> Spans | None:
    """The spans that the take gets from a table, or None if it keeps its label column alone."""
    labelled_s, agreed_s = max(_compare(spans, take), default=(0.0, 0.0))
    source = take.tracks[0].rules.labels_from or table.reader.rules.labels_from
    if not labelled_s or source == "table":
        return spans
    if source:
        return replace(spans, keeps_column=True) if source == "both" else None
    if may_ask and agreed_s < AGREE * labelled_s:
        raise UnsettledError(
            f"{take.location} has {labelled_s:,.1f} s of labels in a column, and {table.location} "
            f"gives only {agreed_s:,.1f} s of them the same. Say which is meant.",
            "labels_from: both",
            "labels_from: table",
            "labels_from: column",
            after="With `both`, the table holds where it has a row, and the column elsewhere.",
        )
    what = "Seconds of labels in a column that are dropped, as a label table is used: {}"
    notes.count(what, round(labelled_s - agreed_s, 1), f"{take.location}, for {table.location}")
    return spans


def _compare(spans: Spans, take: Take) -> list[tuple[float, float]]:
    """The seconds that each of a take's label columns labels, and those where `spans` agree."""
    found, class_of = [], Classes({})
    for track in {t.location: t for t in take.tracks if t.label_codes - {0}}.values():
        classes = np.zeros(max(track.label_codes) + 1, np.int16)
        for code in track.label_codes:
            classes[code] = class_of(track.origin.texts[code])
        n_labelled = n_agreed = 0
        for chunk in track.chunks:
            times_s, _, codes = chunk.load()
            painted = np.full(len(codes), class_of(""), np.int16)
            spans.paint(painted, times_s + TINY_S, class_of)
            n_labelled += int(np.count_nonzero(codes))
            n_agreed += int(np.count_nonzero((painted == classes[codes]) & (codes != 0)))
        found.append((n_labelled * track.step_s, n_agreed * track.step_s))
    return found
