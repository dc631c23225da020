"""The limits on sizes, counts and rates, beyond which the importer refuses its input."""

from numbers import Real

from har.errors import InputError

GIB = 2**30
MAX_BYTES = 256 * GIB  # of a study, unpacked: a week of 100 people at 100 Hz, as CSV
MAX_FILE_BYTES = 16 * GIB  # of one text file, which is read in parts
MAX_WHOLE_BYTES = 2 * GIB  # of a file that must be in memory at once
MAX_ANNOTATION_BYTES = GIB // 4
MAX_WORKBOOK_BYTES = GIB // 4  # unpacked
MAX_FILES = 50_000
MAX_COLUMNS = 1000
MAX_LINE_CHARACTERS = 100_000
MAX_EXPANSION = 200  # of an archive's file that unpacks to more than FREE_EXPANSION_BYTES
FREE_EXPANSION_BYTES = 16 * 2**20
RATES_HZ = 1.0, 2000.0
MAX_CLASSES = 200
MAX_NAMES = 5000  # different texts in a file's subject, label and take columns
MAX_DROPPED_SHARE = 0.25  # of a file's rows; more means that it is being misread


def checked_rate(rate_hz: object) -> float:
    low, high = RATES_HZ
    is_number = isinstance(rate_hz, Real) and not isinstance(rate_hz, bool)
    if is_number and low <= (rate := float(str(rate_hz))) <= high:  # float32's 51.2 stays 51.2
        return rate
    raise InputError(
        f"rate_hz is {rate_hz!r}. Give the samples per second, as a number from {low:g} to "
        f"{high:g}."
    )


def check_size(what: object, size: float, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{what} holds {size / GIB:.2f} GiB unpacked, and the limit is {limit / GIB:g} GiB. "
            "Split it, or leave out files that are not recordings."
        )


def check_expansion(location: str, size: int, packed_size: int) -> None:
    if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_size):
        raise InputError(
            f"{location} unpacks to {size / max(packed_size, 1):,.0f} times its size, and the "
            f"limit is {MAX_EXPANSION}. No recording packs so well: it may be damaged or cut short."
        )


def check_columns(location: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{location} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give it a row for each sample, and a column for each axis."
        )
