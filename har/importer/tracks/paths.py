"""What the names of files and folders say: which belong together, and of whom, doing what."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

from har.data.spelling import spelling_key, tidy
from har.errors import InputError
from har.importer.files.opening import SUFFIXES
from har.importer.rules import names
from har.importer.rules.notes import put

Parts = tuple[str, ...]

SEPARATORS = " _-.,()"
_ABOUT_THE_FILE = names.whole(
    rf"(?:{'|'.join(names.SENSOR_WORDS.values())})(?:[ _]?(?:uncalibrated|data))?"
    r"|raw[ _]?data|\d+(?:\.\d+)?[ _]?hz|sheet[ _]?1"
)
OTHER_SENSORS = names.whole("orientation|attitude|euler|location|gps|quaternion|rotation ?vector")
_PLACE = names.whole(names.PLACES)
# In order of how surely they name a person: "s01" may also be a session.
_PEOPLE = [
    re.compile(rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))(?i:{words})[ _-]?\d+")
    for words in (
        "subject|subj|sub|user|participant|person|proband|volunteer|patient",
        "p|id|pt",
        "u|s",
    )
]
_ACTIVITY = names.whole(
    r"(?:walk|run+|jog+|sit+|stand|lay|ly|jump|fall|cycl|bik|climb|squat|row|swim+|sleep|rest|driv"
    r"|eat|drink|turn|typ|writ|read|clap+|kick|catch|throw|dribbl|fold|brush|cook|clean|wash|danc"
    r"|hop+|skip+|lift|lung|push|pull|curl|press|bend|crouch|stretch|step+|hik|golf|cut+|chop+|stir+"
    r"|open|clos|wav|smok|stumbl|freez|smash)(?:ing|s|e|ed)?"
    r"|lie|seated|(?:up|down)?stairs?|idle|still|wlk|std|dws|ups|null|treadmill|(?:push|pull|sit)ups?"
    r"|freestyle|crawl|butterfly|(?:breast|back)stroke|(?:fore|back)hand|teeth"
)
_TAKE = r"(?:session|trial|take|day|rec|recording|rep|set|part|exp|experiment|log|data|file|test)"
_DATED = re.compile(r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[T _-]+\d[\d_.:-]*)?")
_STAMPED = re.compile(r"(?<!\d)1\d{9}(?:\d{3})?(?!\d)")  # seconds or milliseconds since 1970
_COPY = re.compile(r"(?i)[ _-]+(?:copy|kopie|copie|copia)(?:[ _]?\(?\d+\)?)?$|^copy of ")
_IS_TAKE = re.compile(rf"(?i){_TAKE}[ _-]?\d*|train|val|validation")
_TAKE_NUMBER = re.compile(rf"(?i)[ _-]*(?:{_TAKE}[ _-]?\d+|\(?\d+\)?)$")


def sensor_of(name: PurePosixPath) -> str:
    return next(filter(None, map(names.sensor_in, reversed(name.parts))), "")


def take_path(name: PurePosixPath) -> Parts:
    """A file's path without what tells a take's files apart, such as the sensor's name."""
    stem = name.stem if name.suffix.lower() in SUFFIXES else name.name
    parts = (_without(_ABOUT_THE_FILE, tidy(part)) for part in (*name.parent.parts, stem))
    return tuple(filter(None, parts))


def split_placement(parts: Parts) -> tuple[Parts, str]:
    for index in reversed(range(len(parts))):
        if found := _PLACE.search(parts[index]):
            rest = (*parts[:index], _without(_PLACE, parts[index]), *parts[index + 1 :])
            return tuple(filter(None, rest)), re.sub(r"[ -]", "_", found[0].lower())
    return parts, ""


def match_pattern(pattern: str, above: Parts, name: PurePosixPath) -> tuple[dict[str, str], Parts]:
    """The pattern's fields, and the take's path without its device. Both are empty if no match.

    A pattern describes the end of the file's path if it ends in a suffix, and else of the take's.
    """
    is_of_file = pattern.lower().endswith(SUFFIXES) or "{sensor}" in pattern
    own = tuple(map(tidy, name.parts)) if is_of_file else take_path(name)
    regex, seen = "", set()
    for piece in re.split(r"(\{\w+\}|\*)", tidy(pattern).strip("/")):
        if piece[:1] == "{" and piece[-1] == "}":
            field = piece[1:-1]
            regex += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)"
            seen.add(field)
        else:
            regex += "[^/]*" if piece == "*" else re.escape(piece)
    prefix = "".join(f"{tidy(part)}/" for part in above)
    text = prefix + "/".join(own)
    found = re.search(
        rf"(?i)(?:^|/){regex}(?:{'|'.join(map(re.escape, SUFFIXES))})?$", text.rstrip("/")
    )
    if not found:
        return {}, ()
    spans = sorted(found.span(field) for field in ("placement", "sensor") if field in seen)
    for start, stop in reversed(spans):
        if start >= len(prefix):
            text = text[:start].rstrip(SEPARATORS) + text[stop:]
    return found.groupdict(), take_path(PurePosixPath(text[len(prefix) :] or "."))


def guess(
    paths: Sequence[Parts], known: Sequence[str], *, subjects: bool, labels: bool
) -> list[tuple[str, str]]:
    """Each take's subject and label, as far as they are asked for. `known` are their subjects."""
    undated = [tuple(map(_undated, path)) for path in paths]
    people, is_sure = _numbered_people(undated) if subjects else (list(known), True)
    if people:
        undated = [tuple(_cut(x, p) for x in path) for path, p in zip(undated, people, strict=True)]
    slots = _varying(undated)
    shares = list(map(_share_of_activities, slots))
    # No list knows every activity: beside a level that has none, a few are enough.
    enough = 0.25 if sum(map(bool, shares)) == 1 < len(slots) else 0.5
    doings = [slot for slot, share in zip(slots, shares, strict=True) if share >= enough]
    others = [slot for slot in slots if slot not in doings]
    if people and not is_sure and len(others) > (labels and not doings):
        people = []  # in anna/s1, the s may be a session
    elif subjects and not people:
        if len(others) == 1 and all(others[0]):
            people = _named_people(others.pop())
        elif not others and len(doings) == 1:
            people = _beside_the_activity(doings[0]) or _one_person(undated)
    if subjects and not people:
        raise _ambiguous(paths, "who was recorded", "subject")
    if not labels:
        return [(person, "") for person in people]
    others = [slot for slot in others if not all(name.isdigit() for name in slot)]
    slot = doings[0] if len(doings) == 1 else others[0] if len(others) == 1 and not doings else []
    cleaned = [_label(_cut(text, person)) for text, person in zip(slot, people, strict=False)]
    if not slot or not all(cleaned) or not (doings or _recurs(cleaned, people)):
        raise _ambiguous(paths, "what was done", "label")
    return list(zip(people, cleaned, strict=True))


def without_copy_mark(name: str) -> str:
    return re.sub(r"[ _]?\(\d+\)?$", "", _COPY.sub("", name))


def _undated(part: str) -> str:
    return _without(_STAMPED, _without(_DATED, _COPY.sub("", part)))


def _varying(paths: Sequence[Parts]) -> list[list[str]]:
    """The levels of the paths that differ by more than the number of a take, each once."""
    depth = max(map(len, paths))
    levels = ([(path + ("",) * depth)[index] for path in paths] for index in range(depth))
    return list(
        {
            tuple(map(spelling_key, level)): level
            for level in levels
            if len(set(level)) > 1 and not all(map(_IS_TAKE.fullmatch, filter(None, level)))
        }.values()
    )


def _named_people(slot: Sequence[str]) -> list[str]:
    """The person in each name at one level of the paths, or an empty list if that is unclear.

    anna_1 and anna_2 may be two people, or one who would be tested on herself.
    """
    people = [re.sub(rf"(?i)(?<=\w)[ _-]+{_TAKE}[ _-]?\d+$", "", name) for name in slot]
    stems = [
        spelling_key(_TAKE_NUMBER.sub("", name)) or name for name in set(map(spelling_key, people))
    ]
    return people if len(set(stems)) == len(stems) else []


def _without(pattern: re.Pattern[str], text: str) -> str:
    pieces = (piece.strip(SEPARATORS) for piece in pattern.split(text))
    return "_".join(filter(None, pieces)) if pattern.search(text) else text


def _cut(text: str, word: str) -> str:
    if word[-1:].isdigit():  # P01 in P01walking, but not in P012
        return _without(re.compile(rf"(?i)(?<!\d){re.escape(word)}(?!\d)"), text)
    return _without(names.whole(re.escape(word)), text) if word else text


def _numbered_people(paths: Sequence[Parts]) -> tuple[list[str], bool]:
    """The numbered person in each path, such as P01, and whether a word like "subject" says so."""
    for pattern in _PEOPLE:
        found = [
            {spelling_key(m): m for part in path for m in pattern.findall(part)} for path in paths
        ]
        if all(len(matches) == 1 for matches in found):
            return [next(iter(matches.values())) for matches in found], pattern is _PEOPLE[0]
    return [], False


def _share_of_activities(slot: Sequence[str]) -> float:
    return sum(bool(_ACTIVITY.search(text)) for text in set(slot)) / len(set(slot))


def _beside_the_activity(slot: Sequence[str]) -> list[str]:
    """The person in each name like anna_walking: the first or last word, if it recurs."""
    words = [re.split(r"[ _-]+", _TAKE_NUMBER.sub("", text)) for text in slot]
    for end in (0, -1):
        people = [own[end] for own in words]
        if all(len(own) > 1 for own in words) and not any(map(_ACTIVITY.search, people)):
            return people if _recurs(people, slot) else []
    return []


def _one_person(paths: Sequence[Parts]) -> list[str]:
    """The subject of each path, if all name the same one, as in walking/anna and sitting/anna."""
    people = [path[-1] for path in paths if len(path) == 2 and not _IS_TAKE.fullmatch(path[-1])]
    return people if len(people) == len(paths) and len(set(people)) == 1 else []


def _label(text: str) -> str:
    """A name without its take number: walk_2 is a second walk, but exercise_2 another exercise."""
    shorter = _TAKE_NUMBER.sub("", text)
    return shorter if _ACTIVITY.search(shorter) or re.search(_TAKE, text[len(shorter) :]) else text


def _recurs(values: Sequence[str], beside: Sequence[str]) -> bool:
    partners = defaultdict(set)
    for value, other in zip(values, beside, strict=True):
        partners[spelling_key(value)].add(other)
    return 2 * sum(len(found) > 1 for found in partners.values()) >= len(partners)


def _ambiguous(paths: Sequence[Parts], what: str, role: str) -> InputError:
    # In quotes, since YAML reads a value that starts with a brace or a star as something else.
    setting = 'path: "PATTERN"'
    return InputError(
        f"No column says {what}, and paths like '{'/'.join(paths[0])}' do not make it plain. Add a "
        f"column `{role}`. Or write that path with {{subject}} and {{label}} in place of those "
        f"parts and * for any other that varies, and {put(setting)}"
    )
