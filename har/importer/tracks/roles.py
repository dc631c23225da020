"""Which field of the paths is the person, and which the class.

Each pair of fields is a reading. It earns points for how its values look, for people and classes
that cross, and for classes that go with the movement. One that leads by `MARGIN` is taken.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from har.data.spelling import spelling_key
from har.importer.tracks import fields, looks
from har.importer.tracks.fields import PEOPLE, PLACE, Field, Groups, groups_of, recurs, refines
from har.importer.tracks.looks import LIKELY, NAMED, POSSIBLE, SURE, activity
from har.importer.tracks.movement import Movement
from har.importer.tracks.paths import Parts

MOVES, MARGIN = 4, 2  # points
MAX_SHOWN = 200  # values of a field that is unlikely to be the people


@dataclass(frozen=True)
class Reading:
    """Each take's person and class. Either is empty where the paths do not give it."""

    people: Sequence[str] = ()
    as_people: int = 0
    classes: Sequence[str] = ()
    as_classes: int = 0

    @property
    def points(self) -> int:
        return self.as_people + self.as_classes

    @property
    def is_unlikely(self) -> bool:
        return bool((self.people and not self.as_people) or (self.classes and not self.as_classes))


@dataclass(frozen=True)
class Verdict:
    people: Sequence[str]  # empty unless they are plain
    classes: Sequence[str]
    readings: Sequence[Reading]  # to choose from, the likeliest first


def weigh(
    paths: Sequence[Parts],
    movement: Movement,
    known_people: Sequence[str],
    known_classes: Sequence[str] | None,
) -> Verdict:
    """The people and classes in the takes' paths.

    `known_people` is empty if they are sought. `known_classes` is None if they are sought, and
    empty if a take has several or none.
    """
    scale = _Scale(paths, movement, known_classes)
    readings = sorted(scale.readings(known_people), key=lambda reading: -reading.points)
    unlikely = [reading for reading in readings if reading.is_unlikely]
    readings = [reading for reading in readings if not reading.is_unlikely]
    close = [reading for reading in readings if reading.points > readings[0].points - MARGIN]
    close = [reading for reading in close if not any(_is_tidier(o, reading) for o in close)]
    best = close[0]
    has_people = best.as_people >= LIKELY and _agree([reading.people for reading in close])
    has_classes = _agree([reading.classes for reading in close]) and (
        best.as_classes >= (LIKELY if has_people else MOVES)
    )
    if known_classes is None and not has_classes and best.as_people == LIKELY:
        # Takes of one kind of movement under a plain name may just as well be a class's.
        who = groups_of(best.people)
        is_alone = not any(r.classes and r.people == best.people for r in (*readings, *unlikely))
        is_varied = movement.is_mixed or (is_alone and movement.varies_within(who))
        has_people &= is_varied or (max(who) + 1 == len(who) and "".join(best.people).isdecimal())
    # Where the best reading leaves a role open, whatever could fill it is worth showing.
    shown = [
        reading
        for reading in unlikely
        if (not best.people or _agree([best.people, reading.people]))
        and (not best.classes or _agree([best.classes, reading.classes]))
    ]
    return Verdict(
        best.people if has_people else (), best.classes if has_classes else (), [*close, *shown]
    )


class _Scale:
    def __init__(
        self, paths: Sequence[Parts], movement: Movement, known_classes: Sequence[str] | None
    ) -> None:
        self._paths, self._movement = fields.cleaned(paths), movement
        self._seeks_classes, self._known_classes = known_classes is None, known_classes or ()
        self._as_one: Groups = (0,) * len(paths)
        # Where the last names are dates or the like, no number before them counts the takes.
        self._marks_takes = all(not fields.cleaned_name(path[-1]) for path in paths if path)

    def readings(self, known_people: Sequence[str]) -> Iterator[Reading]:
        if known_people:
            yield from self._with_classes(self._paths, Reading(known_people, SURE))
            return
        candidates = self._people(fields.fields_of(self._paths))
        likely = {field.groups: field for field, points in candidates.items() if points >= LIKELY}
        readings = [
            replace(reading, as_people=self._crossed(field, reading, len(likely) > 1))
            for field, points in candidates.items()
            for reading in self._with_classes(field.rest(), Reading(field.values, points))
        ]
        yield from readings
        if any(r.as_people >= MARGIN and r.as_classes >= NAMED for r in readings):
            return  # no reading without people comes close
        for reading in self._with_classes(self._paths, Reading()):
            # If others may be the people, they may be what moves, or be part of the class's name.
            own = groups_of(reading.classes)
            rivals = [g for g, f in likely.items() if own and (g != own or _is_part(f, reading))]
            if any(reading.as_classes < NAMED or refines(own, rival) for rival in rivals):
                yield replace(reading, as_classes=min(reading.as_classes, POSSIBLE))
            else:
                yield reading

    def _with_classes(self, paths: Sequence[Parts], reading: Reading) -> Iterator[Reading]:
        """The reading with no classes, and with each field that may be its people's classes."""
        yield reading
        if self._seeks_classes:
            rest = fields.without_names(paths, reading.people) if reading.people else paths
            for field, points in self._classes(fields.fields_of(rest), reading).items():
                yield replace(reading, classes=field.values, as_classes=points)

    def _people(self, found: Sequence[Field]) -> dict[Field, int]:
        """The points of each field that may be the people, and 0 for those only worth showing."""
        points = {field: looks.like_people(field) for field in found}
        alike = _alike(f for f in found if points[f] and not self._names_the_class(f))
        chosen = (
            max(own, key=lambda f: (points[f], f.is_whole, looks.as_a_name(f))) for own in alike
        )
        best = {field: points[field] for field in chosen}
        if sure := {field: SURE for field in best if best[field] == SURE}:
            return sure
        likely = [field for field in best if best[field] >= LIKELY]
        best = {f: n for f, n in best.items() if not any(self._gives_way(f, o) for o in likely)}
        if len(best) > 1 and not self._seeks_classes and not self._known_classes:
            words = (field for field in best if best[field] <= LIKELY)
            best |= {f: 0 for f in words if self._movement.goes_with(f.groups, self._as_one)}
        if not best and (number := looks.first_of_two_numbers(found)):
            best = {number: POSSIBLE}
        if not best and (lone := looks.one_person(found)):
            best = {lone: LIKELY}
        if max(best.values(), default=0) <= LIKELY:  # such as the numbers in walking_1
            others = (
                f for f in found if (f.is_whole or f.is_number) and 1 < f.n_groups <= MAX_SHOWN
            )
            best |= {f: 0 for f in others if f not in best and not (activity(f) or f.cuts_a_code)}
        return best

    def _names_the_class(self, field: Field) -> bool:
        pairs = set(zip(field.values, self._known_classes, strict=False))
        n_same = sum(spelling_key(label) in spelling_key(text) for text, label in pairs)
        is_same = field.n_groups > 1 and 2 * n_same > len(pairs)
        return is_same and refines(field.groups, groups_of(self._known_classes))

    def _gives_way(self, field: Field, other: Field) -> bool:
        """Whether a field is not the people, given that `other` may be."""
        if field is other or field.n_groups == 1:
            return False
        if field.is_number and field.n_groups == len(self._paths) > other.n_groups > 1:
            return True  # it counts the files
        if self._is_last_number(field) and _counts(field.texts):  # anna/walking/1.csv
            return True
        if field.fits(PEOPLE[2]) and other.fits(PEOPLE[1]) and other.n_groups > 1:  # p1/s01
            return other.level <= field.level
        is_nested = field.level == other.level and refines(other.groups, field.groups)
        return is_nested and not recurs(field.groups, other.groups)  # two who share a first name

    def _is_last_number(self, field: Field) -> bool:
        return (
            field.is_number and field.is_whole and field.is_in_last_name and not self._marks_takes
        )

    def _crossed(self, field: Field, reading: Reading, has_rivals: bool) -> int:
        """The points of a field as people, by how it crosses with the reading's classes."""
        classes, points = groups_of(reading.classes or self._known_classes), reading.as_people
        if not max(classes, default=0) or field.n_groups == 1 or not 0 < points <= LIKELY:
            return points
        if not recurs(field.groups, classes):
            if field.groups == classes or (has_rivals and not field.is_whole):
                return 0
            holds_classes = field.is_whole and field.level == 0 and reading.as_classes == NAMED
            return points if holds_classes else 0 if field.is_number else points - 1
        if field.is_code and max(field.stems) == 1 and field.n_groups > 4:
            return LIKELY  # two groups of people
        return points - _may_count_takes(field, classes, reading)

    def _classes(self, found: Sequence[Field], reading: Reading) -> dict[Field, int]:
        """The points of each field that may be the classes, and 0 for those only worth showing."""
        who, points = groups_of(reading.people) or self._as_one, {}
        for own in _alike(filter(looks.may_be_classes, found)):
            is_shared = recurs(own[0].groups, who)
            # Numbers beside people who are only likely: it may as well be the other way round.
            may_swap = reading.as_people <= LIKELY and any(f.is_number and f.is_first for f in own)
            points[max(own, key=looks.as_a_class_name)] = max(
                POSSIBLE * (is_shared and may_swap),
                *(looks.like_classes(field, is_shared=is_shared) for field in own),
            )
        if NAMED not in points.values():
            points = {f: n + self._moves(f, n, who, reading) for f, n in points.items()}

        def are_rivals(coarse: Field, fine: Field) -> bool:
            is_apart = fine.level != coarse.level and (fine.is_whole or not fine.is_number)
            is_nested = points[coarse] and refines(fine.groups, coarse.groups)
            return bool(is_nested and (points[fine] or is_apart))

        pairs = combinations(sorted(points, key=lambda field: field.n_groups), 2)
        nested = [pair for pair in pairs if are_rivals(*pair)]
        is_finer = {pair: self._are_finer_classes(*pair, who) for pair in nested}
        beaten = {fine for (_, fine), own in is_finer.items() if own is False}
        for (coarse, fine), wins in is_finer.items():
            if fine not in beaten:
                points[coarse] = points[fine] = max(points[coarse], points[fine])
                beaten |= {coarse} if wins else set()
        return {
            field: own
            for field, own in points.items()
            if field not in beaten and (own or not (field.cuts_a_code or field.has_inner_number))
        }

    def _moves(self, field: Field, points: int, who: Groups, reading: Reading) -> int:
        """What the movement adds to the points of a field as classes."""
        if (max(who) and not recurs(field.groups, who)) or field.has_inner_number:
            return 0
        has_repeats = field.n_groups < len(who)
        if self._movement.goes_with(field.groups, who):
            if looks.like_a_count(field) and reading.as_people <= LIKELY:  # may differ by chance
                return POSSIBLE - points
            if (
                max(who)
                and reading.as_people <= LIKELY
                and self._movement.rivals(who, field.groups)
            ):
                return 0
            return MOVES if has_repeats else LIKELY if reading.people else POSSIBLE
        if reading.people:
            return -(points == LIKELY and self._movement.is_mixed)
        # With nothing else to be the classes, names of people may be classes that move alike.
        is_open = has_repeats and not points and looks.like_people(field) == LIKELY
        return int(is_open and not self._movement.is_mixed)

    def _are_finer_classes(self, coarse: Field, fine: Field, who: Groups) -> bool | None:
        """Whether the classes are the finer of two nested fields. None if either may be."""
        if fine.has_inner_number:
            return False
        if fine.is_number or refines(coarse.groups, fine.stems):
            return self._are_numbered_classes(coarse, fine)
        is_shared = not max(who) or recurs(fine.groups, who)
        cells = fields.numbered(zip(who, coarse.groups, strict=True))
        is_about_people = refines(cells, fine.groups)
        if fine.level == coarse.level or all(map(str.__contains__, fine.values, coarse.values)):
            if coarse.is_number:
                return False if max(fine.stems) else None
            is_about_places = fine.share(PLACE) == 1 and fine.n_groups >= 2 * coarse.n_groups
            return is_shared and not is_about_people and not is_about_places
        if looks.like_groups_of_classes(coarse) or activity(fine) >= max(activity(coarse), 0.25):
            return True
        if not activity(coarse):
            return True if max(who) and is_shared and not is_about_people else None
        may_differ = is_shared and fine.n_groups < len(who)
        is_open = activity(fine) or (may_differ and self._differs_within(coarse, fine))
        return None if is_open else False

    def _are_numbered_classes(self, coarse: Field, fine: Field) -> bool | None:
        """Whether numbers tell classes apart, as in exercise_2 and D02, and not takes."""
        if looks.like_groups_of_classes(coarse) or (coarse.cuts_a_code and fine.fits(r"\D+\d\d")):
            return None if fine.is_number else True
        if activity(coarse) >= 0.5:
            return False
        is_a_code = fine.is_code or (
            fine.is_number and fine.is_whole and fine.n_groups < len(self._paths)
        )
        return None if is_a_code or self._differs_within(coarse, fine) else False

    def _differs_within(self, coarse: Field, fine: Field) -> bool:
        return self._movement.goes_with(fine.groups, coarse.groups)


def _alike(found: Iterable[Field]) -> list[list[Field]]:
    """The fields, sorted by how they group the takes."""
    alike = defaultdict(list)
    for field in found:
        alike[field.groups].append(field)
    return list(alike.values())


def _counts(numbers: Sequence[str]) -> bool:
    own = set(map(int, numbers))
    return min(own) <= 1 and len(own) == max(own) - min(own) + 1


def _may_count_takes(field: Field, classes: Groups, reading: Reading) -> bool:
    """Whether bare numbers may be one person's takes of each class, as in walking/1.csv.

    The signal cannot tell, since one person also puts the device on again between takes.
    """
    if not field.is_number or looks.is_among_people(field):
        return False
    is_a_run = max(map(int, field.texts)) <= 2 * field.n_groups  # some may have been deleted
    has_own_takes = 4 * len(set(zip(field.groups, classes, strict=True))) < 3 * len(classes)
    inner = ("/".join(path[field.level :][1:]) for path in field.paths)
    holds_classes = bool(reading.classes) and all(map(str.__contains__, inner, reading.classes))
    return is_a_run and not has_own_takes and not holds_classes


def _is_part(field: Field, reading: Reading) -> bool:
    pairs = zip(field.values, reading.classes, strict=True)
    return all(text in label and text != label for text, label in pairs)


def _agree(columns: Sequence[Sequence[str]]) -> bool:
    return len(set(map(groups_of, columns))) == 1


def _is_tidier(one: Reading, other: Reading) -> bool:
    """Whether two readings cut the same names, and in one far more people share their classes."""
    if not (one.people and one.classes and other.people and other.classes):
        return False
    grids = [(groups_of(r.people), groups_of(r.classes)) for r in (one, other)]
    sizes = [(max(who) + 1) * (max(what) + 1) for who, what in grids]
    cells = [fields.numbered(zip(*grid, strict=True)) for grid in grids]
    return cells[0] == cells[1] and sizes[0] < 0.75 * sizes[1]
