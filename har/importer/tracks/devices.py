"""Files that several devices wrote at one time become one take, with a placement for each."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from har.data.spelling import spelling_key
from har.errors import first_few
from har.importer.rules import names
from har.importer.rules.notes import Notes, UnsettledError, quoted
from har.importer.tracks import fields, looks, paths
from har.importer.tracks.fields import DEVICE, PEOPLE, PLACE, Field
from har.importer.tracks.paths import Parts
from har.importer.tracks.takes import Take, never_meet

MAX_DEVICES = 20
_SIDE_OR_NUMBER = re.compile(r"^(?:left|right|l(?=_)|r(?=_))_?|_?(?:left|right)$|.*\d.*")
_KIND_OF_DEVICE = names.whole("(phone|watch)(?:e?s)?")
# Words by which one logger's files differ: a chip, a range, or just what kind of file it is.
_HARDWARE = names.whole(
    r"(?:adxl|mpu|lsm|lis|bm[aigmx]|icm|mma|itg|kx|h3lis|bno|l3g)[ _-]?\d[^\W_]*"
    r"|(?:high|low)[ _-]?g|(?:wide|high|low)[ _-]?range|low[ _-]?noise|(?:inertial|imu)(?![ _-]?\d)"
)


class Worn(NamedTuple):
    """A take as one device's part of a recording."""

    take: Take
    place: str
    path: Parts  # without the device


def join(takes: list[Take]) -> list[Take]:
    return _join_by_a_field(_join_by_places(_join_one_loggers(takes)))


def at_one_time(one: Take, other: Take) -> bool:
    """Whether two takes were recorded at the same time.

    Clocks that start at 0 always overlap, so they must also run about as long.
    """
    shared = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
    lengths = one.end_s - one.start_s, other.end_s - other.start_s
    return shared > (min(lengths) / 2 if one.is_dated else 0.8 * max(lengths))


def name_lone_devices(takes: Sequence[Take], notes: Notes) -> None:
    """Give one name to devices that are each alone in their take, unless a person wore several."""
    places = {place for take in takes for place in take.devices}
    worn = list(map(_by_place, takes))
    if several := [take for take in takes if len(take.devices) > 1]:
        notes.infer(f"Placements: {', '.join(sorted(places - {''}))}")
        if not all(never_meet(take.tracks) for take in several):
            return
    elif len(places) > 1:
        notes.infer(f"Placement: {', '.join(sorted(places - {''}))} are taken as one device")
        for track in (track for take in takes for track in take.tracks):
            track.placement = ""
    parts = list(map(_part_of_the_body, worn))
    if not all(parts) or len(set(parts)) == 1:
        return
    alike = defaultdict(set)
    keys = [(own.take.subject, *rest) for own, rest in zip(worn, _cleaned(worn), strict=True)]
    for key, part in zip(keys, parts, strict=True):
        alike[key[:1] if len(places) > 1 else key].add(part)
    if _cross(list(map(len, alike.values())), 2 if len(places) > 1 else len(set(parts))):
        usual = Counter(parts).most_common(1)[0][0]
        others = [take for take, part in zip(takes, parts, strict=True) if part != usual]
        raise UnsettledError(
            f"The recordings are from several places ({first_few(parts, 5)}), but were not made at "
            f"one time, so they cannot be joined. Leave out all but the {usual}'s, or say that "
            "they count as one device.",
            "skip: true",
            f"placement: {quoted(usual)}",
            files={track.name for take in others for track in take.tracks},
        )


def _part_of_the_body(worn: Worn) -> str:
    """Where a device was, without the side. A device's number or model does not tell."""
    if PLACE.search(worn.place):
        return _SIDE_OR_NUMBER.sub("", worn.place)
    found = _KIND_OF_DEVICE.search("/".join(worn.path))
    return found[1].lower() if found else ""


def _by_place(take: Take) -> Worn:
    """The take with its one placement, or else the part of the body in its path."""
    if any(take.devices):
        return Worn(take, take.tracks[0].placement, take.path)
    for index in reversed(range(len(parts := take.path))):
        if found := PLACE.search(parts[index]):
            rest = (*parts[:index], paths.without(PLACE, parts[index]), *parts[index + 1 :])
            return Worn(take, _as_placement(found[0]), tuple(filter(None, rest)))
    return Worn(take, "", take.path)


def _as_placement(text: str) -> str:
    return re.sub(r"\W+", "_", text.lower()).strip("_")


def _cleaned(worn: Sequence[Worn]) -> list[Parts]:
    return fields.cleaned([own.path for own in worn])


def _join_by_places(takes: list[Take]) -> list[Take]:
    """Join takes whose paths differ by a part of the body, or only by their dates."""
    worn = [own for own in map(_by_place, takes) if own.place and len(own.take.devices) == 1]
    if not all(own.take.subject or not any(own.take.devices) for own in worn):
        # People who each have a phone of their own may well record at one time.
        worn = [own for own in worn if PLACE.search(own.place)]
    groups = _together(worn)
    is_usual = 4 * len(worn) >= 3 * len(takes)
    if not is_usual or not _cross(list(map(len, groups)), len({own.place for own in worn})):
        groups = [own for own in groups if own[0].take.is_dated]  # arm_curl and leg_curl
    return _joined(takes, groups)


def _cross(sizes: Sequence[int], n_places: int) -> bool:
    """Whether groups of these sizes mostly have every place, which classes do not."""
    return sum(sizes) > 0.6 * n_places * len(sizes)


def _join_by_a_field(takes: list[Take]) -> list[Take]:
    """Join takes whose paths differ by a device's name, such as dev1 or LW."""
    if len(takes) < 2 or any(len(take.devices) > 1 for take in takes):
        return takes
    given = [take.tracks[0].placement for take in takes]
    is_named = any(given) or any(
        DEVICE.search(part) or PLACE.search(part) for part in takes[0].path
    )
    if not is_named and len({(take.start_s, take.end_s) for take in takes}) == 1:
        return takes
    found = [
        f for f in fields.fields_of(fields.cleaned([t.path for t in takes])) if not f.cuts_a_code
    ]
    for field in sorted(found, key=lambda field: (field.n_groups, field.is_number)):
        if not 1 < field.n_groups <= MAX_DEVICES or looks.activity(field) or field.fits(PEOPLE[0]):
            continue
        if any(given) and not fields.refines(field.groups, fields.groups_of(given)):
            continue
        places = given if any(given) else list(map(_as_placement, field.values))
        is_named = field.fits(DEVICE) or all(
            map(PLACE.fullmatch, set(given if any(given) else field.texts))
        )
        if not is_named and not _may_be_devices(field, found, takes):
            continue
        rests = map(_without_last, (take.path for take in takes), field.values)
        groups = _together(list(map(Worn, takes, places, rests)))
        shared = [own for own in groups if len(own) > 1]
        if 2 * sum(map(len, shared)) > len(takes) and (is_named or _is_no_chance(shared, found)):
            return _joined(takes, groups)
    return takes


def _may_be_devices(field: Field, found: Sequence[Field], takes: Sequence[Take]) -> bool:
    """Whether the people are named elsewhere, so that the field is not people side by side."""
    if field.is_number and not takes[0].is_dated:
        return False
    if all(take.subject for take in takes):
        return True
    own = looks.like_people(field)
    is_tag = field.fits(r".{1,3}|.*\d.*") and own <= looks.LIKELY
    others = (f for f in found if not fields.refines(f.groups, field.groups))
    return any(looks.like_people(f) > max(own - is_tag, looks.POSSIBLE) for f in others)


def _is_no_chance(groups: Sequence[Sequence[Worn]], found: Sequence[Field]) -> bool:
    """Whether the clocks tell: each group's takes agree in their times, and the groups differ."""
    spans = [{(round(w.take.start_s, 1), round(w.take.end_s, 1)) for w in own} for own in groups]
    first = groups[0][0].take
    are_equal = 4 * sum(len(own) == 1 for own in spans) > 3 * len(spans)
    # Classes of one person may have been cut to one length.
    has_classes = first.is_labelled or any(looks.activity(field) >= 0.25 for field in found)
    if first.is_dated:
        n_starts = len({min(own)[0] for own in spans})
        return n_starts > max(0.5 * len(spans), 1) and (has_classes or not are_equal)
    return are_equal and has_classes and len(set(map(min, spans))) > max(0.7 * len(spans), 2)


def _without_last(path: Parts, text: str) -> Parts:
    for index in reversed(range(len(path))):
        if found := list(re.finditer(rf"(?<!\d){re.escape(text)}(?!\d)", path[index])):
            sides = path[index][: found[-1].start()], path[index][found[-1].end() :]
            rest = "_".join(filter(None, (side.strip(paths.SEPARATORS) for side in sides)))
            return tuple(filter(None, (*path[:index], rest, *path[index + 1 :])))
    return path


def _together(worn: Sequence[Worn]) -> list[list[Worn]]:
    """Groups of different devices that ran at one time, and whose paths are otherwise alike.

    Where clocks have dates, each file may be named after the moment at which it was started.
    """
    alike: dict[Hashable, list[list[Worn]]] = defaultdict(list)
    in_order = sorted(worn, key=lambda own: own.take.start_s)
    for own, undated in zip(in_order, _cleaned(in_order), strict=True):
        take = own.take
        path = undated if take.is_dated else own.path
        groups = alike[tuple(map(spelling_key, (take.subject, take.part, take.label, *path)))]
        fitting = (
            group
            for group in groups[-MAX_DEVICES:]
            if all(own.place != other.place for other in group) and at_one_time(group[0].take, take)
        )
        if group := min(fitting, key=lambda group: group[0].path != own.path, default=None):
            group.append(own)
        else:
            groups.append([own])
    return [group for groups in alike.values() for group in groups]


def _joined(takes: list[Take], groups: Sequence[Sequence[Worn]]) -> list[Take]:
    """The takes, with each group as one in the place of its first."""
    if all(len(group) == 1 for group in groups):
        return takes
    order = {take: index for index, take in enumerate(takes)}
    kept = dict(enumerate(takes))
    for group in groups:
        first, *others = members = sorted(group, key=lambda own: order[own.take])
        for take, place, _ in members:
            for track in take.tracks:
                track.placement = place or track.placement
        tracks = [track for own in members for track in own.take.tracks]
        kept[order[first.take]] = replace(first.take, path=first.path, tracks=tracks)
        for own in others:
            del kept[order[own.take]]
    return list(kept.values())


def _join_one_loggers(takes: list[Take]) -> list[Take]:
    """Join a folder's files that are named after a chip or a range, or hold a second accelerometer.

    A second sensor of one kind gets what sets its file apart as its placement.
    """
    homes: dict[tuple[Parts, Parts], list[Worn]] = defaultdict(list)
    for take in takes:
        folder = paths.take_path(take.tracks[0].name.parent)
        # HighGAccelerometer has no capital after a small letter.
        name = re.sub("(?<=[A-Z])(?=Acc)", "_", "_".join(take.path[len(folder) :]))
        name = paths.without_sensor(name)
        rest, mark = paths.without(_HARDWARE, name), "_".join(_HARDWARE.findall(name))
        key = (take.subject, take.part, take.label, *folder), fields.words_of(rest)
        homes[key].append(Worn(take, mark, (*folder, rest) if rest else folder))
    for key, (host, extra) in _second_accelerometers(homes).items():
        path = homes[host][0].path
        homes[host] += [Worn(own.take, extra, path) for own in homes.pop(key)]
    groups = []
    for home in homes.values():
        if len(home) > 1 and any(own.place for own in home):
            main, *others = sorted(
                home,
                key=lambda own: (-len(own.take.tracks), "high" in own.place.lower(), own.place),
            )
            group, held = [main._replace(place="")], _kinds(main.take)
            for own in others:
                is_copy = own.take.tracks[0].digest == main.take.tracks[0].digest
                if at_one_time(main.take, own.take) and not is_copy:
                    is_second = held & _kinds(own.take) and not any(own.take.devices)
                    place = _as_placement(own.place or "second") if is_second else ""
                    group.append(own._replace(place=place))
                    held |= _kinds(own.take)
            groups += [group] * (len(group) > 1)
    return _joined(takes, groups)


def _second_accelerometers(
    homes: dict[tuple[Parts, Parts], list[Worn]],
) -> dict[tuple[Parts, Parts], tuple[tuple[Parts, Parts], str]]:
    """The files named like others but for a word, with those others and the word.

    They hold only acceleration beside others that hold more, and no further sensor's file has that
    word, as it would if the word counted takes.
    """
    is_full = {key: any(_kinds(own.take) - {"acc"} for own in home) for key, home in homes.items()}
    if len(set(is_full.values())) == 1:
        return {}

    def hosts(folder: Parts, words: Parts) -> Iterator[tuple[tuple[Parts, Parts], str]]:
        for start, stop in combinations(range(min(len(words), fields.MAX_WORDS) + 1), 2):
            if stop - start < 3 and is_full.get(host := (folder, words[:start] + words[stop:])):
                yield host, "_".join(words[start:stop])

    of_takes = {extra for key in homes if is_full[key] for _, extra in hosts(*key)}
    found = {
        key: (host, extra if extra[0].isalpha() else f"device{extra}")
        for key, home in homes.items()
        if not is_full[key] and paths.sensor_of(home[0].take.tracks[0].name)
        for host, extra in hosts(*key)
        if extra not in of_takes and not looks.ACTIVITY.search(extra)
    }
    return found if 2 * len(found) > sum(is_full.values()) else {}


def _kinds(take: Take) -> set[str]:
    return {names.QUANTITY.get(track.sensor, "acc") for track in take.tracks}
