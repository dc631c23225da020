"""Which tracks make one take, whose it is, and which takes are only copies."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from har.data.spelling import spelling_key, spellings_of
from har.errors import InputError, first_few
from har.importer.rules import names
from har.importer.rules.notes import Notes, for_file, put
from har.importer.tracks import paths
from har.importer.tracks.sensor_track import Track
from har.importer.tracks.takes import Take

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
    for track in tracks:
        fields, path = paths.match_pattern(pattern, above, track.name) if pattern else ({}, ())
        if not fields:
            path = paths.take_path(track.name.parent if track in named else track.name)
            if pattern and strict:
                skip = for_file(track.name, "skip: true")
                raise InputError(
                    f"{track.location} does not fit `path: {pattern}`, which is matched against "
                    f"the end of '{'/'.join(path)}'. Change the pattern. Or {put(skip)}"
                )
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
    return _join_by_clock(_join_devices(list(takes.values())))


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


def _join_devices(takes: list[Take]) -> list[Take]:
    """Join takes that were recorded at one time, and whose paths differ by a part of the body.

    That part becomes their tracks' placement.
    """
    groups = defaultdict(list)
    for take in takes:
        rest, place = paths.split_placement(take.path)
        is_open = place and not any(track.placement for track in take.tracks)
        key = tuple(map(spelling_key, (take.subject, take.part, take.label, *rest)))
        groups[key if is_open else id(take)].append((take, rest, place))
    joined = []
    for members in groups.values():
        first, rest, _ = members[0]
        if len(members) == 1 or not all(_at_one_time(first, take) for take, _, _ in members):
            joined += [take for take, _, _ in members]
            continue
        for take, _, place in members:
            for track in take.tracks:
                track.placement = place
        tracks = [track for take, _, _ in members for track in take.tracks]
        joined.append(
            Take(rest, first.part, tracks, first.subject, first.label, None, first.folder)
        )
    return joined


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
                o for o in running if not _sensors(o) & _sensors(take) and _at_one_time(o, take)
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


def _at_one_time(one: Take, other: Take) -> bool:
    """Whether two takes were recorded at the same time.

    Clocks that start at 0 always overlap, so they must also run about as long.
    """
    shared = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
    lengths = one.end_s - one.start_s, other.end_s - other.start_s
    return shared > (min(lengths) / 2 if one.is_dated else 0.8 * max(lengths))


def fill_from_paths(
    takes: Sequence[Take], notes: Notes, *, labels: bool, subjects: bool = True
) -> None:
    """Give takes the subjects and labels in their paths. Subjects only if no take has one."""
    nameless = [take for take in takes if subjects and not take.subject]
    if nameless and len(nameless) < len(takes):
        raise InputError(
            f"{nameless[0].location} names no subject, and other files do. Add the column. "
            f"Or {put(for_file(nameless[0].tracks[0].name, 'subject: NAME'))}"
        )
    if not nameless and not labels:
        return
    guess = partial(paths.guess, [take.path for take in takes])
    stated = [take.tracks[0].origin.statements.subject for take in nameless]
    if nameless and all(stated):
        try:
            guess([""] * len(takes), subjects=True, labels=False)
        except InputError:  # a logger's own field is often left as it was, so paths come first
            for take, subject in zip(takes, stated, strict=True):
                take.subject = subject
            notes.infer(
                f"Subject: from the file's header, such as '{stated[0]}' in {takes[0].name}"
            )
            nameless = []
    found = guess([take.subject for take in takes], subjects=bool(nameless), labels=labels)
    for take, (subject, label) in zip(takes, found, strict=True):
        take.subject, take.label = take.subject or subject, take.label or label
    for role, index, is_guessed in (("Subject", 0, nameless), ("Label", 1, labels)):
        if is_guessed:
            notes.infer(f"{role}: from the path, such as '{found[0][index]}' in {takes[0].name}")


def spell_alike(takes: Sequence[Take], in_columns: set[str], notes: Notes) -> None:
    """Give each subject one spelling, and a lone device one name."""
    subjects = {take.subject for take in takes}
    alike = (own for own in spellings_of(subjects | in_columns).values() if len(own) > 1)
    if merged := [" and ".join(f"'{text}'" for text in own) for own in alike]:
        notes.cautions.append(
            f"These spellings count as one subject each: {first_few(merged, 5, '; ')}. If they "
            "are different people, give them different names."
        )
    spellings = spellings_of(subjects)
    for take in takes:
        take.subject = re.sub(r"^(\d+)\.0$", r"\1", spellings[spelling_key(take.subject)][0])
    places = {place for take in takes for place in take.devices}
    if len(places) > 1 and all(len(take.devices) == 1 for take in takes):
        notes.infer(f"Placement: {', '.join(sorted(places - {''}))} are taken as one device")
        for track in (track for take in takes for track in take.tracks):
            track.placement = ""
    elif len(places) > 1:
        notes.infer(f"Placements: {', '.join(sorted(places - {''}))}")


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
    return set(map(spelling_key, take.label_texts()))
