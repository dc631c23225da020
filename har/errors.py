"""Failures that a user can act on. Commands print them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HarError(Exception):
    """A failure whose message names the file or setting, the cause and the way out."""

    exit_code = 1


class InputError(HarError):
    """A setting or a file is wrong."""

    exit_code = 2


class DataUnavailableError(HarError):
    """A dataset is not on disk and could not be downloaded."""

    exit_code = 3


class DivergedError(HarError):
    """Training produced NaN or infinity."""


class Interrupted(BaseException):
    """Ctrl-C or SIGTERM. Not an Exception, so that no library mistakes it for a failure."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by signal {signal_number}")
        self.exit_code = 128 + signal_number


def unknown_name(what: str, name: object, choices: Iterable[str]) -> InputError:
    listed = list(choices)
    nearest = get_close_matches(str(name), listed, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Choose from: {', '.join(listed)}.")


def first_few(texts: Iterable[str], most: int = 3, between: str = ", ") -> str:
    """The first few different texts for a message, and how many more there are."""
    different = list(dict.fromkeys(texts))
    n_more = len(different) - most
    return between.join(different[:most]) + (f" and {n_more:,} more" if n_more > 0 else "")


def describe(error: BaseException) -> str:
    """The cause of a failure as it is stored with a run."""
    return str(error) if isinstance(error, HarError) else f"{type(error).__name__}: {error}"
