"""Which tracks make one take, and whose it is."""

import re
from collections import defaultdict
from collections.abc import Sequence

from har.datasets.importer import clocks, names, paths
from har.datasets.importer.mapping import put
from har.datasets.importer.notes import Notes
from har.datasets.importer.takes import Take
from har.datasets.importer.tracks import Track
from har.errors import InputError


def group(
    tracks: Sequence[Track], pattern: str | None, above: paths.Parts, *, strict: bool
) -> list[Take]:
    """`above` are the folders over the files' own paths. If `strict`, all must fit the pattern."""
    takes: dict[tuple[object, ...], Take] = {}
    for track in tracks:
        fields, path = paths.match_pattern(pattern, above, track.name) if pattern else ({}, ())
        if not fields:
            path = paths.take_path(track.name)
            if pattern and strict:
                skip = f"files: {{{track.name.name}: {{skip: true}}}}"
                raise InputError(
                    f"{track.location} does not fit `path: {pattern}`, which is matched against "
                    f"the end of '{'/'.join(path)}'. Change the pattern. Or {put(skip)}"
                )
        track.subject = track.rules.subject or fields.get("subject") or track.subject
        track.placement = (
            track.rules.placement or fields.get("placement", "").lower() or track.placement
        )
        track.sensor = _sensor(track, names.sensor_in(fields.get("sensor", "")))
        key = tuple(map(names.key, (track.subject, track.take, *path)))
        take = takes.setdefault(key, Take(path, track.take, subject=track.subject))
        take.folder = above[-1] if above else track.name.stem
        take.tracks.append(track)
        take.label = take.label or track.rules.label or fields.get("label", "")
    return _join_by_clock(_join_devices(list(takes.values())))


def _sensor(track: Track, by_pattern: str) -> str:
    """A file's name tells what its columns do not: x, y and z, or plain acceleration."""
    named = by_pattern or paths.sensor_of(track.name)
    is_more_exact = track.sensor == "acc" and named in ("linear_acc", "total_acc")
    if track.rules.sensor or not (is_more_exact or not track.sensor):
        return track.sensor
    return named


def _join_devices(takes: list[Take]) -> list[Take]:
    """A part of the body in a path is a placement where another was recorded at the same time."""
    groups = defaultdict(list)
    for take in takes:
        rest, place = paths.split_placement(take.path)
        is_open = place and not any(track.placement for track in take.tracks)
        key = tuple(map(names.key, (take.subject, take.part, take.label, *rest)))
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
    """Each sensor's file may be named after the moment at which it was started."""
    alike: dict[tuple[str, ...], list[Take]] = defaultdict(list)
    for take in takes:
        last = re.sub(r"\d", "", take.path[-1]) if take.path else ""
        candidates = alike[take.subject, take.part, take.label, *take.path[:-1], last]
        sensors = {(track.placement, track.sensor) for track in take.tracks}
        for other in candidates if take.start_s > clocks.EPOCH_S[0] else ():
            is_new = not sensors & {(track.placement, track.sensor) for track in other.tracks}
            if is_new and _at_one_time(other, take):
                other.tracks += take.tracks
                break
        else:
            candidates.append(take)
    return [take for candidates in alike.values() for take in candidates]


def _at_one_time(one: Take, other: Take) -> bool:
    """Clocks that start at 0 always overlap, so they must also run about as long."""
    shared = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
    lengths = one.end_s - one.start_s, other.end_s - other.start_s
    return shared > (min(lengths) / 2 if one.start_s > clocks.EPOCH_S[0] else 0.8 * max(lengths))


def fill_from_paths(
    takes: Sequence[Take], notes: Notes, *, labels: bool, subjects: bool = True
) -> None:
    """Subjects only where no take has one."""
    nameless = [take for take in takes if subjects and not take.subject]
    if nameless and len(nameless) < len(takes):
        raise InputError(
            f"{nameless[0].location} names no subject, and other files do. Add the column. "
            f"Or {put(f'files: {{{nameless[0].tracks[0].name.name}: {{subject: NAME}}}}')}"
        )
    if not nameless and not labels:
        return
    found = paths.guess(
        [t.path for t in takes], [t.subject for t in takes], subjects=bool(nameless), labels=labels
    )
    for take, (subject, label) in zip(takes, found, strict=True):
        take.subject, take.label = take.subject or subject, take.label or label
    for role, index, is_guessed in (("Subject", 0, nameless), ("Label", 1, labels)):
        if is_guessed:
            notes.infer(f"{role}: from the path, such as '{found[0][index]}' in {takes[0].name}")


def spell_alike(takes: Sequence[Take], notes: Notes) -> None:
    """One spelling for each subject, and one name for a lone device."""
    spellings: dict[str, str] = {}
    for subject in sorted({take.subject for take in takes}):
        spellings.setdefault(names.key(subject), re.sub(r"^(\d+)\.0$", r"\1", subject))
    for take in takes:
        take.subject = spellings[names.key(take.subject)]
    places = {place for take in takes for place in take.devices}
    if len(places) > 1 and all(len(take.devices) == 1 for take in takes):
        notes.infer(f"Placement: {', '.join(sorted(places - {''}))} are taken as one device")
        for track in (track for take in takes for track in take.tracks):
            track.placement = ""
    elif len(places) > 1:
        notes.infer(f"Placements: {', '.join(sorted(places - {''}))}")
