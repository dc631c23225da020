"""The parts of a study's paths that line up from take to take, and what each looks like.

In `anna_walking_2` beside `ben_sitting_1`, the names, the activities and the numbers are fields,
and so is each run of them. Which field means what is left to `roles`.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import compress, pairwise, zip_longest

from har.data.spelling import spelling_key
from har.importer.rules import names
from har.importer.tracks.paths import COPY, SEPARATORS, TAKE, Parts, without

MAX_WORDS = 12  # of a name that is taken apart
# In order of how surely they name a person: "s01" may also be a session.
PEOPLE = [
    re.compile(rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))(?i:{words})[ _-]?\d+")
    for words in (
        "subject|subj|sub|user|participant|person|proband|volunteer|patient|athlete|player|child"
        "|teilnehmer|sujeto|sujet|soggetto|participante|usuario|animal|cow|dog|horse|sheep",
        "p|id|pt|pp|vp",
        "u|s",
    )
]
DEVICE = names.whole(r"(?:dev|device|node|tag|unit|dot|mote|shimmer|imu|sensor)[ _-]?\d+")
PLACE = names.whole(names.PLACES)
_WORD = re.compile(
    r"(?<![^\W_])[0-9A-F]{12}(?![^\W_])"  # a Bluetooth address
    r"|\d+(?:\.\d+)?(?i:kmh|kph|mph|kg|cm|deg|bpm)(?![a-z])|\d+"
    rf"|(?:(?!(?<=[a-z])[A-Z])[^\s\d{re.escape(SEPARATORS)}])+"
    rf"|[A-Z](?:(?!(?<=[a-z])[A-Z])[^\s\d{re.escape(SEPARATORS)}])*"
)
_TIME = r"(?:[T _-]+\d\d?(?:[-_.:]?\d\d){1,2}(?:[.:]\d+|\d{3})?(?!\d))?"
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_ONLY_TELLS_TAKES_APART = re.compile(
    rf"(?<!\d)(?:(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d\d?[-_.]\d\d?[-_.](?:19|20)\d\d"
    rf"|\d\d[-.]\d\d[-.]\d\d(?!\d)|\d\d?[ -]?(?i:{_MONTH})[ -]?\d{{2,4}}){_TIME}"
    r"|(?<!\d)1\d{9}(?:\d{3})?(?!\d)"  # seconds or milliseconds since 1970
    r"|(?<![^\W_])(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{8,}(?:-[0-9a-f]{4,})*(?![^\W_])"  # a hash
    r"|(?:\.json|\.cbor)?\.\d[0-9a-z]{7}(?:\.ingestion.*)?$"  # Edge Impulse's
    rf"|(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))(?i:{TAKE})[ _-]?\d+"
)
_NO_NAME = re.compile(rf"(?i){TAKE}|train(?:ing)?|testing|val|validation|")
_INNER_NUMBER = re.compile(r"\D\d+[ _.(-]+[^\W_]|^\d+[ _.(-]+\D*\d")
_CODE = re.compile(r"(?<![^\W\d_])(?:[^\W\d_]{1,2}|[A-Z]{3})\d+")
_RUN = re.compile(r"(?i)(?<![^\W\d_])run[ _-]?\d+")

_key = lru_cache(2**16)(spelling_key)

Spans = Mapping[str, tuple[int, int]]  # for each name at one level, where a field lies in it
Run = tuple[tuple[int, int], ...]  # for each name, its first word and the one after its last
Groups = tuple[int, ...]  # for each take, the number of its value in the order of appearance


@dataclass(frozen=True, eq=False)
class Field:
    paths: Sequence[Parts]
    level: int  # from the end if negative
    spans: Spans
    _shares: dict[re.Pattern[str], float] = field(default_factory=dict)

    @cached_property
    def values(self) -> list[str]:
        texts = {name: name[start:stop] for name, (start, stop) in self.spans.items()}
        return [texts[path[self.level]] for path in self.paths]

    @cached_property
    def texts(self) -> list[str]:
        """The different values."""
        return list(dict.fromkeys(name[a:b] for name, (a, b) in self.spans.items()))

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.values)

    @cached_property
    def n_groups(self) -> int:
        return max(self.groups) + 1

    @cached_property
    def stems(self) -> Groups:
        """The groups of the values without their numbers."""
        return groups_of([stem(text) for text in self.values])

    @cached_property
    def is_first(self) -> bool:
        return not any(start for start, _ in self.spans.values())

    @cached_property
    def is_whole(self) -> bool:
        return self.is_first and all(stop == len(name) for name, (_, stop) in self.spans.items())

    @property
    def is_last_word(self) -> bool:
        return not any(stem(name[stop:]) for name, (_, stop) in self.spans.items())

    @property
    def is_in_last_name(self) -> bool:
        return all(self.level in (-1, len(path) - 1) for path in self.paths)

    @cached_property
    def is_number(self) -> bool:
        return all(text.isdecimal() for text in self.texts)

    @cached_property
    def is_code(self) -> bool:
        """Whether each value is a letter or a few, and a number, such as D01."""
        return self.fits(_CODE)

    @cached_property
    def has_inner_number(self) -> bool:
        """Whether most values run across a number, and so are several fields, as in D01_R01."""
        return self.share(_INNER_NUMBER) > 0.5

    @cached_property
    def cuts_a_code(self) -> bool:
        """Whether this is the D or the 01 of D01."""
        code = re.compile(r"(?<![^\W\d_])[^\W\d_]{1,2}(?=\d)")
        return all(
            any(found.end() in span for found in code.finditer(name))
            for name, span in self.spans.items()
        )

    def share(self, words: re.Pattern[str]) -> float:
        """The share of the different values that hold one of `words`."""
        if words not in self._shares:
            self._shares[words] = sum(bool(words.search(t)) for t in self.texts) / len(self.texts)
        return self._shares[words]

    def fits(self, pattern: str | re.Pattern[str]) -> bool:
        return all(re.fullmatch(pattern, text) for text in self.texts)

    def rest(self) -> list[Parts]:
        """The paths without this field."""
        left = {
            name: "_".join(filter(None, (name[:a].strip(SEPARATORS), name[b:].strip(SEPARATORS))))
            for name, (a, b) in self.spans.items()
        }
        levels = ((path, self.level % len(path)) for path in self.paths)
        return [tuple(filter(None, (*p[:at], left[p[at]], *p[at + 1 :]))) for p, at in levels]


def cleaned(paths: Sequence[Parts]) -> list[Parts]:
    """The paths without dates, hashes and the numbers of takes that a word marks as such."""
    found = [tuple(map(cleaned_name, path)) for path in paths]
    # A level of train and test names nothing, but train beside bus is a class.
    levels = zip_longest(*found, fillvalue="")
    is_named = [not all(map(_NO_NAME.fullmatch, set(level))) for level in levels]
    found = [tuple(filter(None, compress(path, is_named))) for path in found]
    if all(any(map(_RUN.search, path)) for path in found):  # then it is no class among others
        return [tuple(filter(None, (without(_RUN, part) for part in path))) for path in found]
    return found


def without_names(paths: Sequence[Parts], people: Sequence[str]) -> list[Parts]:
    """Each path without its person's name, unless that is a number of one or two digits."""

    @lru_cache(None)
    def regex(word: str) -> re.Pattern[str]:
        if word[-1].isdigit():  # P01 in P01walking, but not in P012
            return re.compile(rf"(?i)(?<!\d){re.escape(word)}(?!\d)")
        return names.whole(re.escape(word))

    def cut(part: str, who: str) -> str:
        is_there = who.casefold() in part.casefold() and (len(who) > 2 or stem(who))
        return without(regex(who), part) if is_there else part

    pairs = zip(paths, people, strict=True)
    return [tuple(filter(None, (cut(part, who) for part in path))) for path, who in pairs]


def fields_of(paths: Sequence[Parts]) -> list[Field]:
    """Every field that all paths have. Paths of unequal depth are lined up from both ends."""
    depths = set(map(len, paths))
    levels = range(min(depths))
    return [
        Field(paths, level, spans)
        for level in [*levels, *(-1 - level for level in levels if len(depths) > 1)]
        for spans in _spans(list(dict.fromkeys(path[level] for path in paths)))
    ]


def groups_of(values: Sequence[str]) -> Groups:
    return numbered(map(_key, values))


def numbered(values: Iterable[Hashable]) -> Groups:
    numbers: dict[Hashable, int] = {}
    return tuple(numbers.setdefault(value, len(numbers)) for value in values)


def refines(fine: Groups, coarse: Groups) -> bool:
    """Whether each of the fine groups lies in one of the coarse."""
    return len(set(zip(fine, coarse, strict=True))) == max(fine) + 1


def recurs(groups: Groups, beside: Groups) -> bool:
    """Whether at least half of the pairs are of a group that stands beside several others."""
    n_partners = Counter(group for group, _ in set(zip(groups, beside, strict=True)))
    return 2 * sum(n for n in n_partners.values() if n > 1) >= n_partners.total()


def words_of(text: str) -> Parts:
    return tuple(map(str.casefold, _WORD.findall(text)))


@lru_cache(4096)
def stem(text: str) -> str:
    return " ".join(word for word in words_of(text) if not word.isdecimal())


@lru_cache(4096)
def cleaned_name(part: str) -> str:
    return without(_ONLY_TELLS_TAKES_APART, COPY.sub("", part))


def _spans(texts: Sequence[str]) -> Iterator[Spans]:
    """The whole names, their numbers and codes, and the phrases between those with their parts."""
    yield {text: (0, len(text)) for text in texts}
    places = [[found.span() for found in _WORD.finditer(text)] for text in texts]
    if all(0 < len(own) <= MAX_WORDS for own in places):
        words = list(map(words_of, texts))
        cells = _cells(list(map(_kinds, texts, places)))
        runs = [run for _, cell in cells for run in _parts(words, cell)]
        runs += (
            tuple((a, b) for (a, _), (_, b) in zip(one, other, strict=True))
            for (kind, one), (then, other) in pairwise(cells)
            if {kind, then} == {"word", "number"}  # as in exercise_2 and 01_walking
        )
        whole = tuple((0, len(own)) for own in words)
        for run in dict.fromkeys(run for run in runs if run != whole):
            pairs = zip(texts, places, run, strict=True)
            yield {text: (own[a][0], own[b - 1][1]) for text, own, (a, b) in pairs}
    for pattern in PEOPLE:
        if all(len(set(pattern.findall(text))) == 1 for text in texts):
            yield {text: next(pattern.finditer(text)).span() for text in texts}


def _kinds(text: str, places: Sequence[tuple[int, int]]) -> list[tuple[str, int, int]]:
    """A name's numbers, codes and runs of words, each with its first word and the one after it."""
    codes = {m.span() for pattern in (_CODE, DEVICE, *PEOPLE) for m in pattern.finditer(text)}
    found: list[tuple[str, int, int]] = []
    for index, (start, stop) in enumerate(places):
        kind = "number" if text[start:stop].isdecimal() else "word"
        kind = next((f"code {a}" for a, b in codes if a <= start and stop <= b), kind)
        is_same = found and found[-1][0] == kind != "number"
        found.append((kind, found.pop()[1] if is_same else index, index + 1))
    return [(kind.split()[0], start, stop) for kind, start, stop in found]


def _cells(kinds: list[list[tuple[str, int, int]]]) -> list[tuple[str, Run]]:
    """What lines up from either end of the names, and between that whatever does not."""
    ends: dict[int, list[tuple[str, Run]]] = {0: [], -1: []}
    for end in (0, -1):
        while min(map(len, kinds)) > 1 or (end and min(map(len, kinds)) < max(map(len, kinds))):
            found = {own[end][0] for own in kinds}
            if len(found) == 1 and min(map(len, kinds)) > 1:
                ends[end].append((found.pop(), tuple(own.pop(end)[1:] for own in kinds)))
            elif numbered := [o for o in kinds if end and o[1:] and o[-1][0] == "number"]:
                for own in numbered:  # walk beside walk_2
                    own.pop()
            else:
                break
    left = {kind for own in kinds for kind, _, _ in own}
    middle = left.pop() if len(left) == 1 else "mixed", tuple((o[0][1], o[-1][2]) for o in kinds)
    return [*ends[0], middle, *reversed(ends[-1])]


def _parts(words: Sequence[Parts], run: Run) -> Iterator[Run]:
    """A run of words, and the halves that leave the fewest different words, again and again."""
    yield run
    phrases = [own[start:stop] for own, (start, stop) in zip(words, run, strict=True)]
    if min(map(len, phrases)) < 2:
        return
    different = list(dict.fromkeys(phrases))
    tails, heads = Counter[Parts](), Counter[Parts]()
    for phrase in different:
        tails.update(phrase[:at] for at in range(1, len(phrase)))
        heads.update(phrase[at:] for at in range(1, len(phrase)))

    def crossing(phrase: Parts, at: int) -> tuple[bool, int, int]:
        n_tails, n_heads = tails[phrase[:at]], heads[phrase[at:]]
        n_shared = at * (n_tails > 1) + (len(phrase) - at) * (n_heads > 1)
        return min(n_tails, n_heads) > 1, n_tails * n_heads, n_shared

    def cost(cut: Mapping[Parts, int]) -> tuple[bool, int]:
        halves = {p[:at] for p, at in cut.items()}, {p[at:] for p, at in cut.items()}
        return min(map(len, halves)) > 1, sum(len(half) for own in halves for half in own)

    cuts = (
        dict.fromkeys(different, 1),
        {phrase: len(phrase) - 1 for phrase in different},
        {p: max(range(1, len(p)), key=partial(crossing, p)) for p in different},
    )
    best = min(cuts, key=cost)
    middles = [start + best[phrase] for (start, _), phrase in zip(run, phrases, strict=True)]
    yield from _parts(words, tuple((a, m) for (a, _), m in zip(run, middles, strict=True)))
    yield from _parts(words, tuple((m, b) for (_, b), m in zip(run, middles, strict=True)))
