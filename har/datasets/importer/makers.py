"""The units, signs and columns that known devices and apps use without stating them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from har.recording import STANDARD_GRAVITY

SI = {"acc": "m/s^2", "gyro": "rad/s", "mag": "uT"}
_TIME_AND_ACC = ("time", "acc_x", "acc_y", "acc_z")


@dataclass(frozen=True)
class Maker:
    name: str
    mark: str  # a pattern for the file's name, title rows and header, in lower case with no spaces
    units: Mapping[str, str] = field(default_factory=dict)
    sign: str = ""
    tick_s: float = 0.0  # of a time column that names no unit
    headerless: Sequence[Sequence[str]] = ()  # its columns, for each width that it writes
    renamed: Mapping[str, str] = field(default_factory=dict)
    lacks_gravity: bool = False  # in the columns that are named just acceleration
    worn_on: str = ""  # where one recording may come from several devices
    unset_label: str = ""  # what the label column holds if the user never set it


NOBODY = Maker("", "")
EMPATICA = Maker(
    "Empatica E4",
    r"^\S*acc[^/\n]*\n+(1\d{9}(?:[.,]0+)?)\|\1\|\1\|*\n+(\d+(?:[.,]0+)?)\|\2\|\2\|*\n",
    {"acc": f"{STANDARD_GRAVITY / 64:.10g}"},
    headerless=[_TIME_AND_ACC[1:]],
)
_XSENS = {"acc": "m/s^2", "mag": "local_flux"}
# The first whose mark fits is the file's maker.
MAKERS = (
    EMPATICA,
    Maker(
        "ActiLife",
        "createdbyactigraph",
        {"acc": "g", "gyro": "deg/s", "mag": "uT"},
        headerless=[_TIME_AND_ACC[1:], _TIME_AND_ACC],
        renamed={"axis1": "acc_x", "axis2": "acc_y", "axis3": "acc_z"},
    ),
    Maker(
        "GENEActiv",
        r"devicetype\|geneactiv",
        {"acc": "g"},
        headerless=[(*_TIME_AND_ACC, "light", "button", "temperature")],
    ),
    Maker("Xsens DOT", r"(?s)(devicetag|movelladot).*sampletimefine", _XSENS | {"gyro": "deg/s"}),
    Maker("Xsens MT Manager", r"(?s)\n//.*counter.*acc_x", _XSENS | {"gyro": "rad/s"}, tick_s=1e-4),
    Maker("Xsens", r"packetcounter\|sampletimefine", _XSENS),
    Maker(
        "SensorLog",
        r"accelerometeraccelerationx\(g\)|motionuseraccelerationx\(g\)",
        sign="ios",
        renamed={"activity(txt)": "the phone's own guess"},
        unset_label="0",
    ),
    Maker(
        "Sensor Logger",
        r"(?s)^\S*headphone.*seconds_?elapsed",
        {"gyro": "rad/s"},
        "ios",
        lacks_gravity=True,
        worn_on="headphones",
    ),
    Maker(
        "Sensor Logger",
        r"(?s)^(?=.*seconds_?elapsed)(?=.*\|gravityx)(?=.*\|accelerationx)",
        {"gyro": "rad/s"},
        lacks_gravity=True,
        worn_on="watch",
    ),
    Maker("Sensor Logger", r"(?s)^watch.*seconds_?elapsed", worn_on="watch"),
    Maker("Sensor Logger", r"seconds_?elapsed", worn_on="phone"),
    Maker("Apple's Core Motion", r"user\W?_?acceleration", sign="ios"),
)


def maker_of(file_name: str, rows: Sequence[Sequence[str]]) -> Maker:
    """The device or app that wrote a file, by its name and its `rows` down to the first data."""
    lines = [file_name, *("|".join(row) for row in rows)]
    text = re.sub(r"[^\S\n]|\0", "", "\n".join(lines).lower())[:20_000] + "\n"
    return next((maker for maker in MAKERS if re.search(maker.mark, text)), NOBODY)
