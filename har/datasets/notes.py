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

_COUNT = re.compile(
    r"(?P<what>.*?)(?:, .*?)?: (?P<amount>[\d,.]+)\. (?:First|In \d+ files; first): "
)
_FILE_IN_FRONT = re.compile(r"^.*\.\w+(?: \(.*?\))?: ")


def few_warnings(lines: Sequence[str], *, can_audit: bool = True) -> list[str]:
    """The warnings, with the counts of routine repairs in one line."""
    repairs = {
        line: found for line in lines if line.startswith(REPAIRS) and (found := _COUNT.match(line))
    }
    if len(repairs) < 2:
        return list(lines)
    counts = ", ".join(
        f"{own['what'][0].lower()}{own['what'][1:]} ({own['amount']})" for own in repairs.values()
    )
    summary = f"Repairs on import: {counts}." + f" {DETAILS}." * can_audit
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
