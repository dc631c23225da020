"""The rate and the unit that a file's name states, as in `acc_mg_50Hz.csv`."""

import re
from pathlib import PurePosixPath

from har.importer.rules import limits, names

LOWEST_RATE_HZ = 10.0  # below it, a name more likely gives a pace or a tremor
_RATE = re.compile(r"(?i)(?<![\d.,])(\d+(?:[.,]\d+)?)[ _-]?(?:hz|sps)(?![a-z])")
_FILTER = names.whole(r"(?:low|high|band)[ _-]?pass|[lhb]pf?|cut[ _-]?off|filter(?:ed)?|notch")
_SENSOR = names.whole("|".join(names.SENSOR_WORDS.values()))
# A lone g follows the sensor's name: 8g is a range, and G may be a person or a class.
_UNIT = re.compile(
    rf"(?P<sensor>{_SENSOR.pattern})[ _-]*(?:in[ _-])?[(\[]?(?P<unit>m?g|uT"
    r"|(?i:m[_-]?s\^?[2²]|mps2|m?dps|(?:deg|rad)[_-]?(?:s|sec|ps)|gauss))(?![^\W_])[)\]]?"
)


def rate_hz(name: PurePosixPath) -> float | None:
    """The rate in the file's name, or else in that of its nearest folder with one."""
    for part in reversed(name.parts):
        if rates := {float(rate.replace(",", ".")) for rate in _RATE.findall(part)}:
            rate = rates.pop()
            is_plain = not rates and not _FILTER.search(part)
            return rate if is_plain and LOWEST_RATE_HZ <= rate <= limits.RATES_HZ[1] else None
    return None


def unit(name: PurePosixPath, quantity: str) -> str:
    """The unit that follows the name of a sensor of `quantity`, or ''."""
    for found in _UNIT.finditer(str(name)):
        if names.QUANTITY.get(names.sensor_in(found["sensor"])) == quantity:
            return names.unit_of(quantity, found["unit"]) or ""
    return ""


def without_units(text: str) -> str:
    return _UNIT.sub(r"\g<sensor>", text)
