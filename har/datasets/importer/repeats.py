"""Dropping copies of a file, so that it counts once for its person."""

from collections import defaultdict
from collections.abc import Sequence

from har.datasets.importer import names, paths
from har.datasets.importer.notes import Notes
from har.datasets.importer.takes import Take
from har.datasets.importer.tracks import Track

LEFT_OUT = "Copies of the same person's file, which count once: {}"


def drop_repeated_tracks(take: Take, notes: Notes) -> None:
    """Drop a take's tracks that copy another file's, as when a.csv lies beside a.csv.gz."""
    kept: list[Track] = []
    for track in take.tracks:
        alike = (t for t in kept if t.origin is not track.origin and _outline(t) == _outline(track))
        if twin := next((other for other in alike if other.digest == track.digest), None):
            notes.count(LEFT_OUT, 1, f"{track.location}, a copy of {twin.location}")
        else:
            kept.append(track)
    take.tracks = kept


def without_repeats(
    takes: Sequence[Take], notes: Notes, *, of_one_name: bool = False
) -> list[Take]:
    """The takes, without copies of the same person's takes, unless their labels differ.

    `of_one_name` drops only such as "rec (1)" beside "rec", before a table can label both.
    """
    alike = defaultdict(list)
    for take in takes:
        name = paths.without_copy_mark(take.name) if of_one_name else ""
        alike[take.subject, name, *map(_outline, take.tracks)].append(take)
    twins = defaultdict(list)
    for key, own in alike.items():
        for take in own if len(own) > 1 else ():
            twins[key, *(track.digest for track in take.tracks)].append(take)
    repeated = set()
    for own in twins.values():
        first, *others = sorted(own, key=lambda take: (not take.is_labelled, len(take.name)))
        for take in others:
            both = f"{take.location}, a copy of {first.location}"
            if _labels(take) in (set(), _labels(first)):
                repeated.add(take)
                notes.count(LEFT_OUT, 1, both)
            elif not of_one_name:
                notes.count("Copies of a person's file with other labels, both kept: {}", 1, both)
    return [take for take in takes if take not in repeated]


def _outline(track: Track) -> tuple[object, ...]:
    return track.placement, track.sensor, sum(chunk.n_rows for chunk in track.chunks)


def _labels(take: Take) -> set[str]:
    return set(map(names.key, take.label_texts()))
