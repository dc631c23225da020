"""The words and units by which columns are recognised, and those that known makers imply."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from har.data.recording import AXES, STANDARD_GRAVITY
from har.data.spelling import tidy

EARTH_FIELD_UT = 50.0
# By quantity: each unit's factor to ours, and its spellings without punctuation.
_UNITS: dict[str, dict[str, tuple[float, str]]] = {
    "acc": {
        "m/s^2": (1.0, "ms2 mss mps2 msec2"),
        "g": (STANDARD_GRAVITY, "g gs gforce"),
        "mg": (STANDARD_GRAVITY / 1000, "mg millig"),
        "ft/s^2": (0.3048, "fts2"),
    },
    "gyro": {
        "rad/s": (1.0, "rads radsec radps rads1 radianss radianssec radianspersecond"),
        "deg/s": (math.pi / 180, "degs ds degsec dps degs1 degreess degreessec degreespersecond"),
        "mdps": (math.pi / 180_000, "mdps mdegs"),
    },
    "mag": {
        "uT": (1.0, "ut microtesla"),
        "nT": (0.001, "nt"),
        "T": (1e6, "t tesla"),
        "gauss": (100.0, "gauss g"),
        "mG": (0.1, "mg mgauss milligauss"),
        "local_flux": (EARTH_FIELD_UT, "localflux"),
    },
    "time": {
        "s": (1.0, "s sec secs second seconds"),
        "ms": (1e-3, "ms msec millis millisecond milliseconds"),
        "us": (1e-6, "us usec micros microsecond microseconds"),
        "ns": (1e-9, "ns nsec nanos nanosecond nanoseconds"),
        "min": (60.0, "min mins minutes"),
        "h": (3600.0, "hours"),
        "days": (86400.0, "days"),
    },
}
SHOWN_UNITS = {quantity: list(units) for quantity, units in _UNITS.items()}
_SPELLINGS = {
    quantity: {word: unit for unit, (_, words) in units.items() for word in words.split()}
    for quantity, units in _UNITS.items()
}
QUANTITY = {"acc": "acc", "total_acc": "acc", "linear_acc": "acc", "gravity": "acc"}
QUANTITY |= {"gyro": "gyro", "mag": "mag"}

_ACC = r"(?:acc(?:ell?(?:erometer|erations?|ero)?|l)?|beschleunigung)"
# In order of precedence. "acc" may or may not hold gravity: the values decide.
SENSOR_WORDS = {
    "total_acc": rf"total\W?_?{_ACC}|{_ACC}[ _]?(?:including|with)[ _]?(?:gravity|g)|g\W?force",
    "linear_acc": rf"(?:linear|lin|user|free|body)\W?_?{_ACC}"
    rf"|{_ACC}[ _]?(?:without[ _]?(?:gravity|g)|linear)",
    "acc": _ACC,
    "gravity": r"grav(?:ity)?",
    "gyro": r"gyr(?:o(?:s[ck]ope?)?)?|rot(?:ation)?[ _]?rate"
    r"|ang(?:ular)?[ _]?(?:vel(?:ocity)?|rate)",
    "mag": r"mag(?:n(?:etometer|etic[ _]?field|etic|et)?)?",
}
_LETTERS = {"a": "acc", "la": "linear_acc", "gf": "total_acc", "g": "gyro", "w": "gyro"}
_LETTERS |= {"omega": "gyro", "ω": "gyro", "as": "gyro", "m": "mag", "b": "mag"}
_FILLERS = re.compile(r"\b(?:axis|cal|calibrated|raw|data|values?|sensor|motion|rotation|list)\b")
# A firmware's header may give each column's type: `int16_t ax`, `float(ax)`, `ax:f32`.
_C_TYPE = re.compile(
    r"(?i)(?<![a-z\d])(?:u?int\d+(?:_t)?|float\d*|double|[fiu](?:16|32|64))(?![a-z\d])"
    r"|\b(?:(?:un)?signed|const|u?int|long|short|char|str|string)\b"
)
# Chips that hold one sensor, and so name it. Any other, such as mpu6050, leaves it open.
_CHIPS = {
    "mag": r"(?:hmc|qmc|ak|bmm|mmc)\d{3,}\w*|lis\dmdl",
    "acc": r"(?:adxl|mma|bma|kx)\d{3,}\w*|lis\d\w+",
    "gyro": r"(?:itg|bmg|adxrs)\d{3,}\w*|l3g\w+",
    "": r"(?:mpu|icm|bmi|bno|lsm|ism)\d\w+",
}
# Versions of a signal that give way to the plain one. Shimmer's low-noise range clips at 2 g.
LESSER = re.compile(r"uncal|bias|drift|filt|smooth|offset|mean|std|world|global|earth|\bln\b")
PLACES = (
    r"(?:(?:left|right|upper|lower|front|l|r)[ _-]?){0,2}"
    r"(?:wrist|ankle|waist|hip|chest|torso|trunk|back|thigh|shin|shank|foot|head|hand|forearm|arm"
    r"|leg|pocket|phone|watch|belt|knee|neck)(?:[ _-]?(?:left|right))?"
    r"|(?:imu|device|sensor)[ _-]?\d+"
)

_DOINGS = "action gesture motion movement posture pose task exercise activity behavior behaviour"
_OF_A_DOING = " ".join(
    doing + word for word in ("label", "name", "class", "type") for doing in _DOINGS.split()
)
# Other columns, by their letters alone. Where several fit, the earliest word wins.
ROLES = {
    "subject": "subject subjectid subj user userid participant participantid person personid "
    "volunteer patient patientid athlete pid proband",
    "label": "label activity activitylabel activityname class classname labels annotation exercise "
    "act gt activityid labelid classid behavior behaviour labelname classlabel truelabel "
    f"targetlabel gtlabel groundtruth {_OF_A_DOING} gesture action actionid gestureid",
    "take": "recording file filename take trial trialid session sessionid experiment",
    "placement": "placement bodylocation sensorlocation sensorposition position location device "
    "deviceid",
    "sensor": "sensor sensortype type",
    "start": "start starttime begin from onset begintime starttimestamp timestart tstart",
    "end": "end endtime stop stoptime to until finish endtimestamp timeend tend",
    "duration": "duration",
    "text": "text tag event",
    "date": "date startdate",
    "end_date": "enddate stopdate",
    "counter": "packetcounter samplecounter counter packet packetid packetnumber packetno seq "
    "seqno sequence sequencenumber samplenumber sampleno",
    "confidence": "confidence",
}
_ROLE_OF = {
    word: (role, rank)
    for role, words in ROLES.items()
    for rank, word in enumerate(dict.fromkeys(words.split()))
}
# Columns from this one on may hold something else, so classes in the paths can replace them.
FIRST_LESSER_LABEL = _ROLE_OF["groundtruth"][1] + 1
# Clocks that files share come first: each file may count its elapsed time from its own start.
_TIMES = [
    r".*(?:epoc|unix).*",
    r"(?!.*(?:zone|elapsed|since|delta|diff|step)).*(?:time|zeit|temps|tiempo).*|t|ts|utc",
    r".*(?:elapsed|sincestart).*|",
]


@dataclass(frozen=True)
class Column:
    role: str  # "axis", "time", a key of ROLES, or "" for none
    rank: int = 0  # among columns of its role; the lowest is preferred
    unit: str = ""  # as it was spelled
    sensor: str = ""  # of an axis; empty where its name is only x, y or z
    axis: str = ""
    qualifier: str = ""  # the rest of an axis's name, such as its device


@lru_cache(4096)
def squashed(text: str) -> str:
    """A column's name without case or spaces, so that two spellings of it are equal."""
    return "".join(tidy(text).casefold().split())


@lru_cache(4096)
def unit_of(quantity: str, spelled: str) -> str | None:
    return _SPELLINGS[quantity].get("".join(_words(spelled)))


def factor_of(quantity: str, unit: str) -> float | None:
    """The factor from a unit, in any spelling, to ours. A number is the factor itself."""
    if known := unit_of(quantity, unit):
        return _UNITS[quantity][known][0]
    try:
        return float(unit) if 0 < float(unit) < math.inf else None
    except ValueError:
        return None


def is_unit(spelled: str) -> bool:
    return any(unit_of(quantity, spelled) for quantity in _UNITS)


@lru_cache(4096)
def sensor_in(text: str) -> str:
    """The sensor that a file's name or a cell speaks of, or ''."""
    return next((s for s, words in SENSOR_WORDS.items() if whole(words).search(text)), "")


@lru_cache(256)
def whole(pattern: str) -> re.Pattern[str]:
    """A regex for `pattern` as a whole word, set off by punctuation, digits or a capital."""
    edge = r"(?<=[a-z])(?=[A-Z])"
    return re.compile(rf"(?:(?<![^\W\d_])|{edge})(?i:{pattern})(?:(?![^\W\d_])|{edge})")


ABOUT_LABELS = whole("labels?|annotations?|intervals|activities|diary|diaries")


@lru_cache(4096)
def read_name(name: str) -> Column:
    words, unit = split_unit(name)
    if column := _as_axis(words, unit):
        return column
    letters = "".join(word for word in words if not word.isdigit())
    if letters in _ROLE_OF:
        role, rank = _ROLE_OF[letters]
        return Column(role, rank, unit)
    spelled = next((word for word in words if len(word) > 2 and unit_of("time", word)), "")
    if spelled == letters or letters.removeprefix("time").removeprefix("stamp") in ("ms", "ns"):
        spelled = spelled or letters[-2:]
        letters = "time" if letters else letters
    unit = unit or spelled
    for rank, pattern in enumerate(_TIMES):
        if re.fullmatch(pattern, letters) and (letters or unit_of("time", unit)):
            return Column("time", rank, unit)
    return Column("")


def with_lettered_axes(header: Sequence[str]) -> list[str]:
    """The header with numbered axes as x, y and z: ACC_0 to ACC_2, or ACC_1 to ACC_3."""
    numbered: dict[str, dict[int, int]] = defaultdict(dict)
    for index, name in enumerate(header):
        found = re.fullmatch(r"(\D+?)[ _.\[]?([0-9])\]?( ?[(\[].*)?", name)
        if found and sensor_in(found[1]) and not read_name(name).role:
            numbered[f"{found[1]} {{}}{found[3] or ''}"][int(found[2])] = index
    lettered = list(header)
    for pattern, columns in numbered.items():
        if sorted(columns) in ([0, 1, 2], [1, 2, 3]):
            for axis, number in zip(AXES, sorted(columns), strict=True):
                lettered[columns[number]] = pattern.replace("{}", axis)
    return lettered


def with_named_sensors(header: Sequence[str]) -> list[str]:
    """The header with MPU9250_AX as `MPU9250_ acc x`, if that prefix has all three axes.

    Beside plainly named acceleration, such columns are more likely derived from it, and stay.
    """
    short = r"(.*(?:[\W\d_]|[a-z](?=[A-Z])))([agmAGM])[ _.]?([xyzXYZ])((?:[\W_].*)?)"
    found = {
        index: match
        for index, name in enumerate(header)
        if len(name) < 100 and not read_name(name).role and (match := re.fullmatch(short, name))
    }
    named = list(header)
    if not found or any(QUANTITY.get(read_name(name[:200]).sensor) == "acc" for name in header):
        return named
    present = {(match[1], match[2].lower(), match[3].lower()) for match in found.values()}
    for index, match in found.items():
        prefix, letter, axis, rest = match.groups()
        if all((prefix, letter.lower(), each) in present for each in AXES):
            named[index] = f"{prefix} {_LETTERS[letter.lower()]} {axis}{rest}"
    return named


@lru_cache(4096)
def _without_type(name: str) -> str:
    bare = re.sub(r"[(\[{<][\s_]*[)\]}>]", "", _C_TYPE.sub("", name)).strip(" _:")
    if bare == name.strip(" _:") or not bare:
        return name
    return bare[1:-1] if bare[0] in "([{<" and bare[-1] in ")]}>" else bare


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return re.findall(r"[^\W_]+", text.replace("°", "deg").replace("μ", "u"))


def split_unit(name: str) -> tuple[list[str], str]:
    name = _without_type(name)
    if bracket := re.search(r"[(\[{](.*)[)\]}]", name):
        outside = _words(f"{name[: bracket.start()]} {name[bracket.end() :]}")
        if _words(bracket[1]) not in (["x"], ["y"], ["z"]) and "with" not in bracket[1].lower():
            return outside, bracket[1]
    words = _words(name)
    for count in (4, 3, 2, 1):
        if len(words) > count and is_unit(unit := "".join(words[-count:])):
            return words[:-count], unit
    return words, ""


def _as_axis(words: list[str], unit: str) -> Column | None:
    stem = "|".join([*SENSOR_WORDS.values(), "rotation", "axis"])
    glued = rf"(?P<rest>.*(?:{stem})\d*|{'|'.join(_LETTERS)})(?P<axis>[xyz])(?P<number>\d*)"
    for index, word in reversed(list(enumerate(words))):
        if match := (
            re.fullmatch(r"(?P<rest>)(?P<axis>[xyz])(?P<number>\d*)", word)
            or re.fullmatch(glued, word)
            or re.fullmatch(rf"(?P<axis>[xyz])(?P<rest>{stem})(?P<number>\d*)", word)
        ):
            rest = [*words[:index], match["rest"], match["number"], *words[index + 1 :]]
            sensor, qualifier = _sensor_and_rest(" ".join(filter(None, rest)))
            if sensor or not qualifier or unit_of("acc", unit) or unit_of("gyro", unit):
                return Column("axis", 0, unit, sensor, match["axis"], qualifier)
    return None


def _sensor_and_rest(text: str) -> tuple[str, str]:
    for sensor, word in SENSOR_WORDS.items():
        # "image" and "access" hold no sensor, but "wristacc" and "accelerometeracceleration" do.
        if re.search(pattern := rf"(?:{word})(?=rotation|uncal|raw|{word}|[^a-z]|$)", text):
            return sensor, tidy(_FILLERS.sub("", re.sub(pattern, " ", text)))
    words = _FILLERS.sub("", text).split()
    letters = [word for word in words if word in _LETTERS]
    if letters and all(re.fullmatch(rf"{PLACES}|left|right|\d+", w) for w in {*words} - {*letters}):
        return _LETTERS[letters[0]], " ".join(word for word in words if word not in letters)
    rest = [word for word in words if not re.fullmatch(rf"{PLACES}|left|right|\d+", word)]
    for sensor, chip in _CHIPS.items():
        if len(rest) == 1 and re.fullmatch(chip, rest[0]):
            return sensor, " ".join(word for word in words if sensor or word not in rest)
    return "", " ".join(words) or ("rotation" if "rotation" in text else "")


_TIME_AND_ACC = ("time", "acc_x", "acc_y", "acc_z")


@dataclass(frozen=True)
class Maker:
    name: str
    mark: str  # a pattern for the file's name, title rows and header, in lower case with no spaces
    units: Mapping[str, str] = field(default_factory=dict)
    sign: str = ""
    is_ios_in_g: bool = False  # and Android's in m/s^2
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
        is_ios_in_g=True,  # older versions say "standardised" and leave the watch as it is
        lacks_gravity=True,
        worn_on="watch",
    ),
    Maker("Sensor Logger", r"(?s)^watch.*seconds_?elapsed", is_ios_in_g=True, worn_on="watch"),
    Maker("Sensor Logger", r"seconds_?elapsed", worn_on="phone"),
    Maker("Apple's Core Motion", r"user[_.-]*acceleration", sign="ios"),
    # Libraries for both systems borrow some of these names, with Android's unit and sign.
    Maker(
        "Apple's Core Motion",
        r"(?s)(?:user[_.-]*acc(?:el)?|accelerometer[_.-]*acceleration)[_.(-]*x"
        r"|^(?=.*rot(?:ation)?[_.-]*rate[_.(-]*x)(?=.*(?:attitude|gravity[_.(-]*x))",
        is_ios_in_g=True,
    ),
)


def maker_of(file_name: str, rows: Sequence[Sequence[str]]) -> Maker:
    """The device or app that wrote a file, by its name and its `rows` down to the first data."""
    lines = [file_name, *("|".join(row) for row in rows)]
    text = re.sub(r"[^\S\n]|\0", "", "\n".join(lines).lower())[:20_000] + "\n"
    return next((maker for maker in MAKERS if re.search(maker.mark, text)), NOBODY)
