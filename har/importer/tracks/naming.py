"""Takes get the people and classes in their paths, or the user is shown the possible readings."""

import json
import re
from collections.abc import Sequence

from har.data.spelling import spelling_key, spellings_of
from har.errors import first_few
from har.importer.rules.cells import is_number
from har.importer.rules.notes import Notes, UnsettledError, put, under
from har.importer.tracks import paths, roles
from har.importer.tracks.movement import Movement
from har.importer.tracks.takes import Take

SHOWN_READINGS = 3
# In quotes, since YAML reads a value that starts with a brace or a star as something else.
ANY_PATTERN = 'path: "PATTERN"'
ONE_PERSON = "subject: NAME"


def fill_from_paths(
    takes: Sequence[Take], notes: Notes, *, labels: bool, pattern: str | None = None
) -> None:
    """Give takes the subjects and labels that their paths make plain, and ask for the rest.

    Subjects are sought only if no take has one. `pattern` is the mapping's.
    """
    nameless = [take for take in takes if not take.subject]
    if not nameless and not labels:
        return
    own_paths, movement = [take.path for take in takes], Movement(takes)
    known = [take.subject for take in takes] if len(nameless) < len(takes) else []
    classes = None if labels else _only_classes(takes)
    verdict = roles.weigh(own_paths, movement, known, classes)
    stated = [take.tracks[0].origin.statements.subject for take in takes]
    # A logger's own field is often left as it was, so paths come first.
    best = verdict.readings[0]
    is_stale = len(set(stated)) == 1 < len(takes) == len(set(best.people)) and not best.classes
    if not verdict.people and all(stated) and not is_stale:
        notes.infer(f"Subject: from the file's header, such as '{stated[0]}' in {takes[0].name}")
        verdict = roles.weigh(own_paths, movement, stated, classes)
    elif verdict.people and not known:
        notes.infer(f"Subject: from the path, such as '{verdict.people[0]}' in {takes[0].name}")
    if verdict.classes:
        notes.infer(f"Label: from the path, such as '{verdict.classes[0]}' in {takes[0].name}")
    are_counted = not known and {"1", "2"} <= set(map(spelling_key, verdict.people))
    if are_counted and not all(stated) and (verdict.classes or not labels):
        notes.cautions.append(
            f"The numbers in paths like '{takes[0].name}' are taken for people. If they count one "
            f"person's takes, {put(ONE_PERSON)}"
        )
    for take, subject in zip(takes, verdict.people, strict=False):
        take.subject = subject
    for take, label in zip(takes, verdict.classes, strict=False):
        take.label = label
    if not verdict.people or (labels and not verdict.classes):
        raise _question(takes, verdict, labels, pattern, has_people=bool(known))
    if known and nameless:
        files = (under([str(take.tracks[0].name)], ONE_PERSON) for take in nameless[:20])
        raise UnsettledError(
            f"{first_few(take.location for take in nameless)} names no subject, and other files "
            "do. Add the column, or say whose it is.",
            "\n".join(dict.fromkeys(files)),
        )


def prefer_paths(takes: Sequence[Take], notes: Notes) -> None:
    """Take the classes from the paths if a label column only numbers them, or never varies."""
    given, people = _only_classes(takes), [take.subject for take in takes]
    is_constant = len(set(given)) == 1
    if not given or not all(people) or not (is_constant or all(map(is_number, given))):
        return
    named = roles.weigh([take.path for take in takes], Movement(takes), people, None).classes
    pairs = set(zip(given, map(spelling_key, named), strict=False))
    if len(pairs) == len(set(map(spelling_key, named))) > 1 and len(set(given)) in (1, len(pairs)):
        notes.infer(f"Label: from the path, not the column, as '{named[0]}' in {takes[0].name}")
        for take, label in zip(takes, named, strict=True):
            take.label = label


def spell_alike(takes: Sequence[Take], in_columns: set[str], notes: Notes) -> None:
    """Give each subject one spelling."""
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


def _only_classes(takes: Sequence[Take]) -> list[str]:
    """The class of each take, if each has just one."""
    texts = [take.label_texts() for take in takes]
    return [own.pop() for own in texts] if all(len(own) == 1 for own in texts) else []


def _question(
    takes: Sequence[Take],
    verdict: roles.Verdict,
    wants_classes: bool,
    pattern: str | None,
    *,
    has_people: bool,
) -> UnsettledError:
    asked = {"subject": "who was recorded"} if not verdict.people else {}
    asked |= {"label": "what was done"} if wants_classes and not verdict.classes else {}
    readings = [r for r in verdict.readings if r.classes or not wants_classes][:SHOWN_READINGS]
    is_from_path = not has_people or "{subject" in (pattern or "")
    shown, options = [], []
    for reading in readings:
        people = f"the people {first_few(reading.people)}" if reading.people else "one person"
        classes = f", and the classes {first_few(reading.classes)}" if reading.classes else ""
        shown.append(people + classes)
        own = {"subject": reading.people if is_from_path else (), "label": reading.classes}
        if not reading.people and "label" not in asked:
            options.append(ONE_PERSON)
            continue
        path = ANY_PATTERN if re.search("{placement|{sensor", pattern or "") else _path(takes, own)
        options.append(path if reading.people else f"{path}\n{ONE_PERSON}")
    cause = (
        f"No column says {' or '.join(asked.values())}, and paths like "
        f"'{takes[0].name}' do not make it plain."
    )
    if len(shown) > 1:
        cause += f" They may name {'; or '.join(shown)}."
    if len(options) < 2:
        options.append(ANY_PATTERN)
    after = f"Or add {' and '.join(f'a column `{role}`' for role in asked)}."
    if any(ANY_PATTERN in option for option in options):
        after = (
            "PATTERN is that path with {subject} and {label} in place of those parts, and * for "
            f"any other that varies. {after}"
        )
    if any(ONE_PERSON in option for option in options):
        after = f"NAME is for recordings of one person. {after}"
    return UnsettledError(cause, *dict.fromkeys(options), after=after)


def _path(takes: Sequence[Take], fields: dict[str, Sequence[str]]) -> str:
    """The setting `path` that gives the takes these values."""
    wanted = {
        track.name: {field: values[index] for field, values in fields.items() if values}
        for index, take in enumerate(takes)
        for track in take.tracks
    }
    found = paths.pattern_for(wanted)
    return f"path: {json.dumps(found, ensure_ascii=False)}" if found else ANY_PATTERN
