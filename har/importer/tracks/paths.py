"""A take's path, and the patterns in a mapping's `path` that describe it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from pathlib import PurePosixPath

from har.data.spelling import spelling_key, tidy
from har.importer.files.opening import SUFFIXES
from har.importer.rules import file_names, names
from har.importer.rules.mapping import MAX_PATH_FIELDS

Parts = tuple[str, ...]
Match = tuple[dict[str, str], Parts]  # a pattern's fields, and the take's path without its device

SEPARATORS = " _-.,()"
TAKE = (
    r"(?:session|sess?|trial|take|day|week|visit|round|rec|recording|rep|repetition|set|part|exp"
    r"|experiment|log|data|file|test|sample|clip|segment|attempt)"
)
_ABOUT_THE_FILE = names.whole(
    rf"(?:{'|'.join(names.SENSOR_WORDS.values())})(?:[ _]?(?:uncalibrated|data))?"
    r"|raw[ _]?data|\d+(?:\.\d+)?[ _]?hz|sheet[ _]?1"
)
OTHER_SENSORS = names.whole("orientation|attitude|euler|location|gps|quaternion|rotation ?vector")
COPY = re.compile(r"(?i)[ _-]+(?:copy|kopie|copie|copia)(?:[ _]?\(?\d+\)?)?$|^copy of ")


def sensor_of(name: PurePosixPath) -> str:
    return next(filter(None, map(names.sensor_in, reversed(name.parts))), "")


def take_path(name: PurePosixPath) -> Parts:
    """A file's path without what tells a take's files apart, such as the sensor's name."""
    return tuple(filter(None, map(without_sensor, _as_written(name))))


def without(pattern: re.Pattern[str], text: str) -> str:
    pieces = (piece.strip(SEPARATORS) for piece in pattern.split(text))
    return "_".join(filter(None, pieces)) if pattern.search(text) else text


@lru_cache(4096)
def without_sensor(part: str) -> str:
    return without(_ABOUT_THE_FILE, file_names.without_units(tidy(part)))


def without_copy_mark(name: str) -> str:
    return re.sub(r"[ _]?\(\d+\)?$", "", COPY.sub("", name))


def match_all(
    pattern: str, above: Parts, files: Sequence[PurePosixPath]
) -> dict[PurePosixPath, Match]:
    """What a pattern says of each file that fits it. `above` are the folders over their paths.

    It describes the end of the file's path if it ends in a suffix, and else of the take's. A file
    that is named only by its sensor, as in walking/Accelerometer.csv, has no name in the take's
    path. A last `*` stands for that name where its neighbours have one, or else nothing would fit.
    """
    is_of_file = pattern.lower().endswith(SUFFIXES) or "{sensor}" in pattern
    named_depths = {len(name.parts) for name in files if without_sensor(name.stem)}
    # An archive often holds one folder of its own name.
    is_wrapped = all(name.parts[:-1][:1] == above[-1:] for name in files)
    # A lone file's folder may be its class. The folder of a whole study is not.
    is_lone = len(files) == 1 and len(files[0].parts) == 1
    found = {}
    for name in files:
        forms = [name.parts] if is_of_file else [take_path(name), _as_written(name)]
        if len(name.parts) in named_depths and not without_sensor(name.stem) and pattern[-1] == "*":
            forms.reverse()
        inside = (_match(pattern, above, form, n_closed=len(above) + is_wrapped) for form in forms)
        anywhere = (_match(pattern, above, form, labels_above=is_lone) for form in forms)
        if match := next(filter(None, inside), None) or next(filter(None, anywhere), None):
            fields, rest = match
            has_device = "placement" in fields or "sensor" in fields
            found[name] = fields, take_path(PurePosixPath(rest or ".") if has_device else name)
    return found


def pattern_for(wanted: Mapping[PurePosixPath, Mapping[str, str]]) -> str:
    """A pattern that gives each file its wanted fields, or '' if none is found."""
    files = list(wanted)

    def fits(pattern: str, own: Sequence[PurePosixPath]) -> bool:
        found = match_all(pattern, (), own)
        return all(
            name in found and spelling_key(found[name][0][field]) == spelling_key(text)
            for name in own
            for field, text in wanted[name].items()
        )

    longest = max(files, key=lambda name: len(str(name)))
    tried = (p for name in (files[0], longest) for p in _patterns(name, wanted[name]))
    few = files[:: len(files) // 20 + 1]
    return next((p for p in dict.fromkeys(tried) if fits(p, few) and fits(p, files)), "")


def _as_written(name: PurePosixPath) -> Parts:
    return *name.parent.parts, name.stem if name.suffix.lower() in SUFFIXES else name.name


@lru_cache(64)
def _compiled(pattern: str) -> re.Pattern[str]:
    regex, seen = "", set()
    for piece in re.split(r"(\{\w+\+?\}|\*)", tidy(pattern).strip("/")):
        if piece == "{take}":
            regex += rf"(?:[ _.-]*(?:{TAKE}[ _-]?)?\(?\d[\d _.:T-]*\)?)?"
        elif piece[:1] == "{" and piece[-1] == "}":
            field, lazily = piece.strip("{+}"), "" if "+" in piece else "?"
            regex += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+{lazily})"
            seen.add(field)
        else:
            regex += (
                ("[^/]*?" if "+}" in pattern else "[^/]*") if piece == "*" else re.escape(piece)
            )
    return re.compile(rf"(?i)(?:^|/){regex}(?:{'|'.join(map(re.escape, SUFFIXES))})?$")


def _match(
    pattern: str, above: Parts, own: Parts, *, n_closed: int = 0, labels_above: bool = True
) -> tuple[dict[str, str], str] | None:
    """The pattern's fields, and the path without its device. None lies in the first `n_closed`."""
    parts = list(map(tidy, (*above, *own)))
    text, (n_above, closed) = (
        "/".join(parts),
        (sum(len(part) + 1 for part in parts[:n]) for n in (len(above), n_closed)),
    )
    if not (found := _compiled(pattern).search(text)):
        return None
    fields = found.groupdict()
    for field in fields.keys() & {"subject", "label"}:
        first = n_above if field == "label" and not labels_above else closed
        if found.start(field) < first or not without_sensor(fields[field]):
            return None
    for start, stop in sorted(map(found.span, fields.keys() & {"placement", "sensor"}))[::-1]:
        if start >= n_above:
            text = text[:start].rstrip(SEPARATORS) + text[stop:]
    return fields, text[n_above:]


def _patterns(name: PurePosixPath, fields: Mapping[str, str]) -> Iterator[str]:
    """Patterns that may describe paths like this one, the plainest first."""
    for path in map("/".join, (take_path(name), _as_written(name))):
        places = (
            [(m.span(), field) for m in re.finditer(f"(?i){re.escape(text)}", path)][:4]
            for field, text in fields.items()
        )
        for chosen in map(sorted, product(*places)):
            edges = [0, *(at for span, _ in chosen for at in span), len(path)]
            if edges != sorted(edges):
                continue
            gaps = [path[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
            gaps[0] = gaps[0].rpartition("/")[2]
            holes = [*(f"{{{field}}}" for _, field in chosen), ""]
            ways = [_wildcards(gaps[0])[:2], *map(_wildcards, gaps[1:])]
            for greedy, *between in product(["", *fields], *ways):
                pattern = "".join(gap + hole for gap, hole in zip(between, holes, strict=True))
                if pattern.count("*") + pattern.count("{") <= MAX_PATH_FIELDS:
                    yield pattern.replace(f"{{{greedy}}}", f"{{{greedy}+}}")


def _wildcards(gap: str) -> list[str]:
    """Ways to write what stands between two fields."""
    word = f"[^/{re.escape(SEPARATORS)}]"
    joined, each = re.sub(f"{word}(?:[^/]*{word})?", "*", gap), re.sub(f"{word}+", "*", gap)
    numbered = "{take}" + "".join(joined.partition("/")[1:])
    return [joined, each, numbered, numbered + gap[-1:].strip("/0123456789")]
