"""What a file says about itself above its data, and what an app's metadata says beside it."""

import math
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from har.data.spelling import tidy
from har.importer.files.tables import Row, Table
from har.importer.rules import limits, names
from har.importer.rules.names import Maker
from har.importer.time import dates

_NUMBER = r"(?<![\d.,])(\d+(?:[.,]\d+)?)"
_RATE_NAME = r"(?:sampl\w*|update|output|measurement|data|record\w*)[ _]?(?:rate|freq[a-z]*)|fs|odr"
_BETWEEN = r"[\s:=|;,]*"
_HZ = r"[\s|]*(?:hz|sps|samples ?(?:/|per) ?s)"
# From the surest way to state a rate to the least sure.
_RATES = [
    rf"\b(?:{_RATE_NAME})[\s_]*(?:[(\[]?(?:in )?hz[)\]]?)?{_BETWEEN}{_NUMBER}"
    rf"(?:{_HZ}|(?![\d.,]*[ |]*[a-z]))",
    rf"(?:^\W*(?:rate|frequency){_BETWEEN}|\bat ){_NUMBER}{_HZ}",
    rf"{_NUMBER}{_HZ}",
]
_STEP = rf"\bsampl\w*[ _]?(?:time|rate|period|interval){_BETWEEN}{_NUMBER} ?(m?s)\b"
# A frequency beside these words is a filter's, or another sensor's.
_OTHER = (
    r"pass|[lhb]pf|cut|band|notch|mains|gps|gnss|baro|ecg|emg|eda|ppg|heart|temp|video|audio|cam"
)
_OF_SOMETHING_ELSE = re.compile(
    rf"(?i)(?:{_OTHER}|filter)[^\n\d]{{0,25}}[\d.,]+{_HZ}|[\d.,]+{_HZ} ?(?:low|high|{_OTHER})"
)


@dataclass(frozen=True)
class Statements:
    maker: Maker = names.NOBODY
    rate_hz: float | None = None
    start: str = ""  # of the recording, as written; a number is seconds since 1970
    day_first: bool | None = None
    subject: str = ""
    epoch: str = ""  # the length of a row, where rows are summaries
    is_device_file: bool = False


@dataclass(frozen=True)
class Metadata:
    sign: str
    timezone: str = ""


def read_statements(table: Table, maker: Maker, title_rows: Sequence[Row]) -> Statements:
    filled = [[cell for cell in map(tidy, row) if cell] for row in title_rows]
    filled = [row for row in filled if row]
    if maker is names.EMPATICA:
        start, rate = (row[0].replace(",", ".") for row in filled[:2])
        return Statements(maker, _within_limits(float(rate)), start)
    title = "\n".join("|".join(row)[:500] for row in filled)
    order = _find(r"date format ([dm])", title).lower()
    epoch = _find(r"epoch period \(hh:mm:ss\)\W*([\d:]+)", title)
    return Statements(
        maker,
        rate_in(title),
        _start(title),
        order == "d" if order else None,
        table.facts.get("subject")
        or _find(r"^\W*(?:subject|participant)(?: ?(?:code|id|name))? ?[:=|]+ ?([^|\n]+)$", title),
        epoch if epoch.strip("0:") else "",
        "maker" in table.facts,
    )


def read_metadata(table: Table) -> Metadata | None:
    """The sign and time zone in Sensor Logger's or phyphox's metadata. None for other tables."""
    rows = list(filter(any, table.head[:60]))
    if len(rows) < 2:
        return None
    down = {names.squashed(row[0]): row[1] for row in rows if row[1:] and not row[0][:1].isdigit()}
    # A title above the header fills at most two cells of a row.
    header, values = next((pair for pair in pairwise(rows) if any(pair[0][2:])), rows[:2])
    facts = down | dict(zip(map(names.squashed, header), values, strict=False))
    if "devicebrand" in facts and "fileformat" in facts:
        return Metadata("android")  # phyphox turns an iPhone's round
    platform = names.squashed(facts.get("platform", ""))
    if platform not in ("ios", "watchos", "android"):
        return None
    is_standard = names.squashed(facts.get("standardisation", "")) in ("true", "1")
    zone = facts.get("recordingtimezone", "")
    return Metadata(
        "android" if is_standard or platform == "android" else "ios",
        zone if zone and zone in zoneinfo.available_timezones() else "",
    )


def _find(pattern: str, title: str) -> str:
    found = re.search(pattern, title, re.IGNORECASE | re.MULTILINE)
    return found[1].strip() if found else ""


def rate_in(title: str) -> float | None:
    """The sampling rate that a file's title rows state, or None if they give none or several."""
    if not title:
        return None
    title = _OF_SOMETHING_ELSE.sub("", title)
    for pattern in _RATES:
        if rates := set(re.findall(pattern, title, re.IGNORECASE | re.MULTILINE)):
            text = re.sub(r"^([12]),(\d{3})$", r"\1\2", rates.pop()).replace(",", ".")
            return (
                None if rates or re.fullmatch(r"[12]\.\d{3}", text) else _within_limits(float(text))
            )
    if step := re.search(_STEP, title, re.IGNORECASE):
        step_s = float(step[1].replace(",", ".")) / (1000 if len(step[2]) == 2 else 1)
        return _within_limits(1 / (step_s or math.inf))
    return None


def _within_limits(rate_hz: float) -> float | None:
    return rate_hz if limits.RATES_HZ[0] <= rate_hz <= limits.RATES_HZ[1] else None


def _start(title: str) -> str:
    time, day = (_find(rf"^\W*start ?{w}{_BETWEEN}([^|\n]+)$", title) for w in ("time", "date"))
    moment = time if dates.has_date(time) else f"{day} {time}".strip()
    return moment if dates.is_moment(moment) and dates.has_date(moment) else ""
