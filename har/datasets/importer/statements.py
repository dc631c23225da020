"""What a file says about itself above its data, and what an app's metadata says beside it."""

import math
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

from har.datasets.importer import dates, limits, makers, names
from har.datasets.importer.makers import Maker
from har.datasets.importer.tables import Row, Table

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATE_NAME = r"(?:sampl\w*|update|output|measurement|data|record\w*)[ _]?(?:rate|freq\w*)|fs|odr"
_BETWEEN = r"[\s:=|;,]*"
_RATES = [
    rf"\b(?:{_RATE_NAME})\s*(?:[(\[]?(?:in )?hz[)\]]?)?{_BETWEEN}{_NUMBER}(?![\d.,]*\s*[a-gi-z])",
    rf"(?:^\W*(?:rate|frequency){_BETWEEN}|\bat ){_NUMBER}[\s|]*hz",
    rf"^(?!.*(?:filter|pass|cut|band)).*?(?<![\d.,]){_NUMBER}[\s|]*hz",
]


@dataclass(frozen=True)
class Statements:
    maker: Maker = makers.NOBODY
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
    filled = [[cell for cell in map(names.tidy, row) if cell] for row in title_rows]
    filled = [row for row in filled if row]
    if maker is makers.EMPATICA:
        start, rate = (row[0].replace(",", ".") for row in filled[:2])
        return Statements(maker, _within_limits(float(rate)), start)
    title = "\n".join("|".join(row)[:500] for row in filled)
    order = _find(r"date format ([dm])", title).lower()
    epoch = _find(r"epoch period \(hh:mm:ss\)\W*([\d:]+)", title)
    return Statements(
        maker,
        _rate_hz(title),
        _start(title),
        order == "d" if order else None,
        table.facts.get("subject")
        or _find(r"^\W*(?:subject|participant)(?: ?(?:code|id|name))? ?[:=|]+ ?([^|\n]+)$", title),
        epoch if epoch.strip("0:") else "",
        "maker" in table.facts,
    )


def read_metadata(table: Table) -> Metadata | None:
    """None unless the table is Sensor Logger's or phyphox's description of its export."""
    rows = [row for row in table.head[:60] if any(row)]
    if len(rows) < 2:
        return None
    down = {names.squashed(row[0]): row[1] for row in rows if len(row) > 1}
    facts = down | dict(zip(map(names.squashed, rows[0]), rows[1], strict=False))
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


def _rate_hz(title: str) -> float | None:
    """None also where the title gives several."""
    for pattern in _RATES:
        if rates := set(re.findall(pattern, title, re.IGNORECASE | re.MULTILINE)):
            return _within_limits(float(rates.pop().replace(",", "."))) if len(rates) == 1 else None
    step_ms = _find(rf"\bsampl\w* ?(?:time|rate|period|interval){_BETWEEN}{_NUMBER} ?ms\b", title)
    return _within_limits(1000 / (float(step_ms.replace(",", ".") or 0) or math.inf))


def _within_limits(rate_hz: float) -> float | None:
    return rate_hz if limits.RATES_HZ[0] <= rate_hz <= limits.RATES_HZ[1] else None


def _start(title: str) -> str:
    time, day = (_find(rf"^\W*start ?{w}{_BETWEEN}([^|\n]+)$", title) for w in ("time", "date"))
    moment = time if dates.has_date(time) else f"{day} {time}".strip()
    return moment if dates.is_moment(moment) and dates.has_date(moment) else ""
