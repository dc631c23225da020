"""What a field of the paths looks like, by its values alone: people, classes or neither."""

import re
from collections.abc import Sequence

from har.importer.rules import names
from har.importer.tracks.fields import PEOPLE, PLACE, Field
from har.importer.tracks.paths import TAKE

# Points. A field with none is not taken for a role, and one that is only POSSIBLE is asked about.
POSSIBLE, LIKELY, CODED, NAMED, SURE = 1, 2, 3, 6, 12

ACTIVITY = names.whole(
    r"(?:walk|run+|jog+|sit+|stand|lay|ly|jump|fall|climb|squat|row|swim+|sleep|rest|eat|drink|turn"
    r"|read|clap+|kick|catch|throw|fold|brush|cook|clean|wash|hop+|skip+|lift|push|pull|curl|press"
    r"|bend|crouch|stretch|step+|golf|cut+|chop+|stir+|open|smash|punch|kneel|sweep|vacuum|pour"
    r"|sprint|plank|crunch|limp|comb|descend|ascend)(?:ing|s|ed)?"
    r"|(?:cycl|bik|driv|typ|writ|dribbl|danc|lung|hik|clos|wav|smok|stumbl|freez|shak|rais|graz)"
    r"(?:ing|es?|ed)|lie|seated|(?:up|down)?stairs?|idle|still|wlk|std|dws|ups|null|treadmill"
    r"|(?:push|pull|sit)ups?|freestyle|crawl|butterfly|(?:breast|back)stroke|(?:fore|back)hand"
    r"|teeth|burpees?|deadlifts?|elevator|trot|gallop|(?:lie|sit|stand|get)(?:up|down)"
)
# Words about the recording, which are neither a person nor part of a class's name.
_FILLER = names.whole(
    rf"{TAKE}s?|imu|inertial|motion|raw|sensors?|signals?|dataset|study|export|output|csv|final"
)
_OCCASION = names.whole(
    r"morning|noon|afternoon|evening|night|(?:mon|tues|wednes|thurs|fri|satur|sun)day|pre|post"
    r"|before|after|baseline|follow[ _-]?up|first|second|third|old|new|train|training|testing"
)
_CONDITION = names.whole(
    r"left|right|up|down|fast|slow|normal|forwards?|backwards?|(?:in|out)(?:doors?|side)|home|lab"
    r"|office|gym|good|bad|(?:in)?correct|heavy|medium|light|(?:fe)?males?|wom[ae]n|m[ae]n|young"
    r"|elderly|adults?|children|healthy|controls?|patients?|stroke|parkinsons?|group|site|android"
    r"|ios|iphone"
)
_CLASS = r"activity|act|exercise|ex|gesture|class|label|task|action|movement|pose|posture"
_OF_CLASSES = names.whole(
    rf"{_CLASS}|adls?|static|dynamic|moving|postures|transitions?|locomotion|activities|sports"
)
_OF_PEOPLE = re.compile(r"(?i)(?:subject|participant|user|volunteer|patient|person)s?|people")
_LETTER_OF_A_TAKE, _LETTER_OF_A_CLASS = r"(?i)[rt]\d+", r"(?i)a\d+"
_LETTERS_OF_A_SUBJECT = r"(?i)s[a-z]?\d+"
_ACRONYM = re.compile(r"[a-z][A-Z]{2}|[A-Z]{3}[a-z]")  # of a study, such as GaitDB or HARdata
_DIGIT = re.compile(r"\d")


def activity(field: Field) -> float:
    """The share of a field's values that name a known activity."""
    return field.share(ACTIVITY)


def like_people(field: Field) -> int:
    if field.fits(PEOPLE[0]):
        return SURE
    if field.fits(PEOPLE[1]):
        is_outermost = len({path[: field.level] for path in field.paths}) == 1
        return CODED + (is_outermost and field.n_groups > 1)
    if field.fits(PEOPLE[2]) or (field.n_groups > 1 and field.fits(_LETTERS_OF_A_SUBJECT)):
        return CODED
    unlike = max(map(field.share, (ACTIVITY, _OCCASION, _CONDITION, PLACE, _OF_CLASSES)))
    if field.n_groups == 1 or field.cuts_a_code or unlike >= 0.5:
        return 0
    if field.fits(_LETTER_OF_A_TAKE) or field.fits("(?i)[fm]"):
        return 0
    if field.is_number:
        if max(map(len, field.texts)) > 5:  # a date, as likely as not
            return POSSIBLE + field.is_whole
        return LIKELY * (field.is_first or min(map(int, field.texts)) > 100)
    n_stems = max(field.stems) + 1
    if field.is_code:  # HC01 and PD01 may be two groups' first people, or two people's first takes
        is_plain = n_stems in (1, field.n_groups) or field.fits(r"(?i)[fm]\d+")
        return LIKELY if is_plain and not field.fits(_LETTER_OF_A_CLASS) else POSSIBLE
    if n_stems < field.n_groups:  # likewise anna_1 and anna_2, unless there are many such names
        are_few = n_stems < 3 or (n_stems == 3 and field.n_groups > 9)
        is_a_name = field.is_whole or (field.is_first and n_stems == 1)
        return POSSIBLE * (are_few and is_a_name and not field.has_inner_number)
    if field.share(_DIGIT) > 0.5 and not field.is_whole:
        return 0
    return LIKELY - (activity(field) >= 0.25)


def is_among_people(field: Field) -> bool:
    """Whether the folder over a field says that it holds people, as in walking/subjects/1.csv."""
    above = {path[: field.level][-1:] for path in field.paths}
    return all(own and _OF_PEOPLE.fullmatch(own[0]) for own in above)


def like_classes(field: Field, *, is_shared: bool) -> int:
    """The points of a field as classes. `is_shared` says that several people have each value."""
    if field.fits(rf"(?i)(?:{_CLASS})[ _-]?\d+") or activity(field) >= 0.5:
        return NAMED
    if activity(field) >= 0.25:
        return LIKELY + 1 + is_shared
    is_other = field.fits(PEOPLE[1]) or field.fits(_LETTER_OF_A_TAKE)
    is_other = is_other or field.fits(_LETTERS_OF_A_SUBJECT)
    is_numbers = not max(field.stems) and not field.fits(r"\D+\d+")
    if is_other or is_numbers or field.has_inner_number:
        return 0
    return LIKELY * is_shared + field.fits(_LETTER_OF_A_CLASS)


def like_a_count(field: Field) -> bool:
    """Whether the values may count takes or people, as 2, R02 and P02 do."""
    return field.is_number or field.fits(_LETTER_OF_A_TAKE) or field.share(PEOPLE[1]) == 1


def may_be_classes(field: Field) -> bool:
    is_other = any(map(field.fits, (PEOPLE[0], _OCCASION, PLACE)))
    return field.n_groups > 1 and not is_other and not (field.is_number and field.cuts_a_code)


def like_groups_of_classes(field: Field) -> bool:
    return any(map(_OF_CLASSES.fullmatch, field.texts))


def first_of_two_numbers(found: Sequence[Field]) -> Field | None:
    """The 07 of gait_walking_07_2. One number counts the takes, so another may count people."""
    numbers = [f for f in found if f.is_number and f.n_groups > 1 and not f.cuts_a_code]
    return numbers[0] if len({field.groups for field in numbers}) > 1 else None


def one_person(found: Sequence[Field]) -> Field | None:
    """The one name beside all activities, as in anna_walking or walking/anna."""
    doings = {field.level for field in found if field.n_groups > 1 and activity(field) >= 0.5}

    def is_a_name(field: Field) -> bool:
        if any(map(field.share, (ACTIVITY, _FILLER, PLACE, _CONDITION))):
            return False
        if any(_ACRONYM.search(name, a, b + 2) for name, (a, b) in field.spans.items()):
            return False
        if field.is_whole:
            return field.is_in_last_name
        is_word = field.fits(r"[^\W\d_]+") and not field.cuts_a_code
        return is_word and field.level in doings and (field.is_first or field.is_last_word)

    return next((f for f in found if doings and f.n_groups == 1 and is_a_name(f)), None)


def as_a_name(field: Field) -> tuple[bool, int]:
    """Ranks fields that group the takes alike: the longest with no word that all merely share."""
    words = [re.findall(r"[^\W_]+", text) or [text] for text in field.texts]
    shared = (own.pop() for end in (0, -1) if len(own := {w[end] for w in words}) == 1)
    is_padded = any(_FILLER.search(word) or re.search(r"\d|[A-Z]{2}", word) for word in shared)
    return not is_padded, sum(map(len, field.texts))


def as_a_class_name(field: Field) -> tuple[int, ...]:
    is_bare, length = as_a_name(field)
    has_take = max(field.stems) and not field.is_code and any(t[-1].isdigit() for t in field.texts)
    is_a_word = not field.is_number and not field.cuts_a_code
    return activity(field) >= 0.25, is_bare, is_a_word, not has_take, field.is_whole, length
