"""The options of labelling, scoring and adapting. A command and its Python twin both check here."""

from typing import Any

import numpy as np

from har.importer.rules.limits import checked_rate
from har.inference.labelling import Options
from har.validation import check_path, checked_number, wrong_argument


def labelling_options(smooth_s: object, unknown_below: object, flag_unknown: object) -> Options:
    if not isinstance(flag_unknown, bool | np.bool_):
        raise wrong_argument("flag_unknown", flag_unknown, "True or False")
    numbers = checked_number("smooth_s", smooth_s), checked_number("unknown_below", unknown_below)
    return Options(*numbers, bool(flag_unknown))


def reading_keys(mapping: object, rate_hz: object) -> dict[str, Any]:
    """Those of the two that are given, as keys of `har.read`."""
    keys: dict[str, Any] = {}
    if mapping is not None:
        check_path("mapping", mapping, "a mapping file")
        keys["mapping"] = mapping
    if rate_hz is not None:
        keys["rate_hz"] = checked_rate(rate_hz)
    return keys
