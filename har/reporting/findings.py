"""A finding of the audit, and how those that repeat over many files are said once."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from har.reporting.clock import Spans, first_few
from har.reporting.survey import Survey

GROUPED_FROM = 3
SHOWN_FILES = 3
_SUFFIX = r"\.(?!yaml)[A-Za-z][A-Za-z0-9]{1,6}(?=[:,;)}\s]|\.?$|\.\s)"
# The importer's messages start with their file, whose name may hold spaces, after its archives.
_LEADING_FILE = re.compile(
    rf"(?:[A-Za-z]:)?(?:[^:]*?\.(?i:zip): (?=[^:]*?{_SUFFIX}))*[^:]*?{_SUFFIX}"
    r"(?:, sheet [^:]+(?=:))?|\S+(?=: )"
)
_FILE = re.compile(rf"[^\s{{(]+{_SUFFIX}")
_NUMBER = re.compile(r"[-+]?\d+(?:[.,:]\d+)*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Finding:
    text: str
    pattern: str  # findings with the same one differ only in their files and numbers
    files: tuple[str, ...] = ()
    places: Mapping[Survey, Spans] = field(default_factory=dict)  # to mark in the pictures

    @classmethod
    def of_message(cls, text: str) -> "Finding":
        """The finding for a message that starts with the name of its file."""
        if not (file := _LEADING_FILE.match(text)):
            return cls(text, text)
        rest = text[file.end() :].replace(re.split(r"[\\/]|: ", file[0])[-1], "FILE.csv")
        return cls(text, _NUMBER.sub("#", _FILE.sub("FILE", rest)), (file[0],))


@dataclass(frozen=True)
class Group:
    line: str
    rest: list[str]  # the findings that the line only counts


def grouped(findings: Iterable[Finding]) -> list[Group]:
    by_pattern: dict[str, dict[str, Finding]] = defaultdict(dict)
    for finding in findings:
        by_pattern[finding.pattern].setdefault(finding.text, finding)
    groups = []
    for alike in by_pattern.values():
        first, *rest = alike
        if len(alike) < GROUPED_FROM:
            groups += [Group(text, []) for text in alike]
            continue
        files = list(dict.fromkeys(file for finding in alike.values() for file in finding.files))
        where = f"{len(files):,} files" if files[1:] else f"{len(alike):,} places of"
        named = f"{':' * (len(files) > 1)} {first_few(files[:SHOWN_FILES], len(files))}"
        groups.append(Group(f"{first.removesuffix('.')}. Found in {where}{named}.", rest))
    return groups
