"""Which tracks make one take, and which takes are only copies."""

import re
from collections import defaultdict
from collections.abc import Sequence

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.rules import names
from har.importer.rules.cells import Classes
from har.importer.rules.notes import Names, Notes, UnsettledError, quoted
from har.importer.tracks import devices, paths
from har.importer.tracks.sensor_track import Track
from har.importer.tracks.takes import Take

Twins = tuple[Take, Take]  # a copy, and its original

_APPS_OWN_NAME = re.compile("(?i)wristmotion|headphone|watch[a-z]+")
LEFT_OUT = "Copies of the same person's file, which count once: {}"


def group(
    tracks: Sequence[Track], pattern: str | None, above: paths.Parts, *, strict: bool
) -> list[Take]:
    """Group tracks into takes, by their subjects, paths and clocks.

    `above` are the folders over the files' own paths. If `strict`, all must fit the pattern.
    """
    takes: dict[tuple[object, ...], Take] = {}
    named = _name_an_apps_devices(tracks)
    files = list(dict.fromkeys(track.name for track in tracks))
    matches = paths.match_all(pattern, above, files) if pattern else {}
    for track in tracks:
        fields, path = matches.get(track.name, ({}, ()))
        if not fields:
            path = paths.take_path(track.name.parent if track in named else track.name)
            if pattern and strict:
                raise _misfit(track, pattern, set(files) - set(matches), len(matches))
        track.subject = track.rules.subject or fields.get("subject") or track.subject
        place = track.rules.decoded("placement", fields.get("placement", "")).lower()
        track.placement = track.rules.placement or place or track.placement
        track.sensor = _sensor(
            track, names.sensor_in(track.rules.decoded("sensor", fields.get("sensor", "")))
        )
        key = tuple(map(spelling_key, (track.subject, track.take, *path)))
        take = takes.setdefault(key, Take(path, track.take, subject=track.subject))
        take.folder = above[-1] if above else track.name.stem
        take.tracks.append(track)
        take.label = take.label or track.rules.label or fields.get("label", "")
    return _join_by_clock(devices.join(list(takes.values())))


def _misfit(track: Track, pattern: str, files: Names, n_fitting: int) -> UnsettledError:
    cause = (
        f"{track.location} does not fit `path: {pattern}`, which is matched against the end of "
        f"'{'/'.join(paths.take_path(track.name))}'."
    )
    if n_fitting >= len(files):
        cause += " Change the pattern, or leave out what does not fit."
        return UnsettledError(cause, "skip: true", files=files)
    after = "The data folder's own name is never a label." * ("{label" in pattern)
    return UnsettledError(cause, 'path: "PATTERN"', after=after)


def _name_an_apps_devices(tracks: Sequence[Track]) -> set[Track]:
    """Give placements to Sensor Logger's phone, watch and headphones, which share a folder.

    Returns the tracks whose take is that folder, whatever their file is called.
    """
    own = [track for track in tracks if track.triad.maker.worn_on and not track.rules.placement]
    folders = defaultdict(set)
    for track in own:
        folders[track.name.parent].add((track.triad.maker.worn_on, paths.take_path(track.name)))
    is_mixed = any(len({place for place, _ in found}) > 1 for found in folders.values())
    for track in own if is_mixed else ():
        track.placement = track.triad.maker.worn_on
    is_split = is_mixed or any(len(found) > 1 for found in folders.values())
    return {track for track in own if is_split and _APPS_OWN_NAME.fullmatch(track.name.stem)}


def _sensor(track: Track, by_pattern: str) -> str:
    """A track's sensor, from its file's name where the columns say only x, y, z or acceleration."""
    named = by_pattern or paths.sensor_of(track.name)
    is_more_exact = track.sensor == "acc" and named in ("linear_acc", "total_acc")
    if track.rules.sensor or not (is_more_exact or not track.sensor):
        return track.sensor
    return named


def _join_by_clock(takes: list[Take]) -> list[Take]:
    """Join takes of different sensors that ran at one time, and whose names differ in digits.

    Each sensor's file may be named after the moment at which it was started.
    """
    alike: dict[tuple[str, ...], list[Take]] = defaultdict(list)
    for take in filter(lambda take: take.is_dated, takes):
        last = re.sub(r"\d", "", take.path[-1]) if take.path else ""
        alike[take.subject, take.part, take.label, *take.path[:-1], last].append(take)
    place, absorbed = {take: index for index, take in enumerate(takes)}, set()
    for candidates in alike.values():
        running: list[Take] = []
        for take in sorted(candidates, key=lambda take: take.start_s):
            running = [other for other in running if other.end_s > take.start_s]
            fitting = (
                o
                for o in running
                if not _sensors(o) & _sensors(take) and devices.at_one_time(o, take)
            )
            if other := next(fitting, None):
                kept, gone = sorted((other, take), key=place.__getitem__)
                kept.tracks += gone.tracks
                absorbed.add(gone)
                running[running.index(other)] = kept
            else:
                running.append(take)
    return [take for take in takes if take not in absorbed]


def _sensors(take: Take) -> set[tuple[str, str]]:
    return {(track.placement, track.sensor) for track in take.tracks}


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
    takes: Sequence[Take], notes: Notes, classes: Classes, *, of_one_name: bool = False
) -> tuple[list[Take], list[Twins]]:
    """The takes without copies of the same person's, and the copies that stay as labels differ.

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
    repeated, torn = set(), []
    for own in twins.values():
        first, *others = sorted(own, key=lambda take: (not take.is_labelled, len(take.name)))
        for take in others:
            if _labels(take, classes) in (set(), _labels(first, classes)):
                repeated.add(take)
                notes.count(LEFT_OUT, 1, f"{take.location}, a copy of {first.location}")
            else:
                torn.append((take, first))
    return [take for take in takes if take not in repeated], torn


def ask_about_copies(torn: Sequence[Twins], classes: Classes) -> InputError:
    """The question about copies that are labelled otherwise than their originals."""
    labels = [[", ".join(sorted(_labels(take, classes))) for take in pair] for pair in torn]
    cause = (
        f"{torn[0][0].location} is labelled '{labels[0][0]}', and holds the same signal as "
        f"{torn[0][1].location}, which is labelled '{labels[0][1]}'."
    )
    cause += f" {len(torn):,} recordings are such copies." * (len(torn) > 1)
    copies, originals = ({t.name for pair in torn for t in pair[at].tracks} for at in (0, 1))
    if any(take.part for take, _ in torn) or copies & originals:  # its file holds more than it
        return InputError(f"{cause} Remove the rows that are wrong.")
    # One name that extends the other, as "walk model" does, may be the same class.
    merged = {
        old: new
        for old, new in labels
        if old.startswith(f"{new} ") and "," not in old and not re.search(r"\d", old)
    }
    pairs = ", ".join(f"{quoted(old)}: {quoted(new)}" for old, new in sorted(merged.items()))
    settings = [f"rename: {{{pairs}}}"] * all(old in merged for old, _ in labels)
    after = "If the other file of a pair has the wrong label, skip that one instead."
    question = UnsettledError(cause, *settings, "skip: true", files=copies, after=after)
    question.is_apart = True
    return question


def _outline(track: Track) -> tuple[object, ...]:
    return track.placement, track.sensor, sum(chunk.n_rows for chunk in track.chunks)


def _labels(take: Take, classes: Classes) -> set[str]:
    return {spelling_key(classes.spelling(text)) for text in take.label_texts()} - {""}
