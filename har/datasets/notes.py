"""The importer's notes in few lines. `har.audit` lists each in full."""

import re
from collections import defaultdict
from collections.abc import Sequence

# What nearly every logger's files need. Any other warning may be a mistake, and keeps its line.
REPAIRS = (
    "Dropped rows",
    "Sorted rows",
    "Rows with NaN",
    "Gaps",
    "Holes",
    "Seconds in those",
    "Seconds left out",
    "Seconds of short dropouts",
)
FEWEST_ALIKE = 3
DETAILS = "har.audit has the details"

_PLACE = re.compile(r" (?:First|In \d+ files; first): .*", re.DOTALL)
_FILE_IN_FRONT = re.compile(r"^.*\.\w+(?: \(.*?\))?: ")


def few_warnings(lines: Sequence[str], *, can_audit: bool = True) -> list[str]:
    """The warnings, with the routine repairs in one line, without their places."""
    repairs = [line for line in lines if line.startswith(REPAIRS)]
    if len(repairs) < 2:
        return list(lines)
    summary = " ".join(_PLACE.sub("", line) for line in repairs) + f" {DETAILS}." * can_audit
    return [*(line for line in lines if line not in repairs), summary]


def few_decisions(lines: Sequence[str]) -> list[str]:
    """What was inferred, with one line for those that differ only in their file and numbers."""
    alike = defaultdict(list)
    for line in lines:
        text = re.sub(r" \(\d+ files\)$", "", _FILE_IN_FRONT.sub("", line))
        alike[re.sub(r"\d[\d,.]*(?: (?:s|minutes)\b)?", "", text)].append(line)
    shown = []
    for first, *others in alike.values():
        is_repeated = 1 + len(others) >= FEWEST_ALIKE
        shown += (
            [f"{first} ({len(others)} more alike; {DETAILS})"] if is_repeated else [first, *others]
        )
    return shown
