"""Process-wide state: what a command may change, and what a library call must put back."""

import atexit
import ctypes
import gc
import logging
import os
import platform
import random
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NoReturn

from har import privacy
from har.errors import HarError, Interrupted

_in_command = ContextVar("in_command", default=False)

# What Lightning, and har for MLflow and Ray, set while they work.
BORROWED_VARIABLES = "CUBLAS_WORKSPACE_CONFIG", "CUDA_DEVICE_ORDER", "MLFLOW_", "RAY_"
# Each with the level that its library gives it at import.
SILENCED_LOGGERS = {"mlflow": logging.INFO, "optuna": logging.INFO, "alembic": logging.NOTSET}
TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4  # from malloc.h
USUAL = {TRIM_THRESHOLD: 256 * 2**20, MMAP_THRESHOLD: 32 * 2**20, MMAP_MAX: 65536}
STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_holds: list[list[int]] = []  # for each open `uninterrupted` block, the signals that wait on it


def set_torch_variables() -> None:
    """Set torch's environment variables. Call this before torch is imported, which reads them.

    Child processes inherit them.
    """
    # With the default of 300,000, idle threads spin so long that two runs at once are each over
    # ten times slower.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    # oneDNN compiles a kernel per shape. This holds any one network's; its default of 1,024 lets a
    # search's worker grow by a gigabyte.
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "192")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "192")  # torch's own cache in front of it


@contextmanager
def as_command() -> Iterator[None]:
    """Mark the block as a command's, which owns the process and tunes it."""
    set_torch_variables()
    keep_freed_memory()
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def in_command() -> bool:
    return _in_command.get()


@contextmanager
def explaining_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not error.strerror:
            raise
        place = f"{error.filename}: " if error.filename else ""
        advice = "Check the path, its permissions and the free space, then run it again."
        explained = HarError(f"{place}{error.strerror}. {advice}")
        explained.__notes__ = getattr(error, "__notes__", [])
        raise explained from error


@contextmanager
def as_library_call(*, uses_gpus: bool = False) -> Iterator[None]:
    """Put back, after the block, the state of the caller's process that our work changes."""
    import torch

    def borrowed() -> dict[str, str]:
        return {k: v for k, v in os.environ.items() if k.startswith(BORROWED_VARIABLES)}

    variables, n_threads, draws = borrowed(), torch.get_num_threads(), random.getstate()
    levels = {name: logging.getLogger(name).level or own for name, own in SILENCED_LOGGERS.items()}
    is_deterministic = torch.are_deterministic_algorithms_enabled()
    only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmarks = torch.backends.cudnn.benchmark
    gpus = range(torch.cuda.device_count() if uses_gpus or torch.cuda.is_initialized() else 0)
    try:
        with explaining_os_errors(), privacy.scope(), torch.random.fork_rng(devices=gpus):
            yield
    finally:
        random.setstate(draws)
        torch.set_num_threads(n_threads)
        if is_deterministic or torch.are_deterministic_algorithms_enabled():  # it loads a compiler
            torch.use_deterministic_algorithms(is_deterministic, warn_only=only_warns)
        torch.backends.cudnn.benchmark = benchmarks
        for name in borrowed().keys() - variables.keys():
            del os.environ[name]
        os.environ.update(variables)
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def heavy_imports() -> Iterator[None]:
    """A block of large imports, which a command's garbage collector then leaves alone."""
    if not in_command():
        yield
        return
    n_modules, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > n_modules:
            gc.freeze()  # later collections skip them too
        if was_enabled:
            gc.enable()


def keep_freed_memory() -> None:
    """Make glibc keep freed memory, which each training step would otherwise fault in again."""
    _set_options(USUAL)


@contextmanager
def keeping_large_blocks() -> Iterator[None]:
    """Keep freed blocks of over 32 MB too. That raises the peak, so it is not the default."""
    _set_options({TRIM_THRESHOLD: 2**31 - 1, MMAP_MAX: 0})
    try:
        yield
    finally:
        keep_freed_memory()


def _set_options(options: dict[int, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)


def _interrupt(signal_number: int, frame: FrameType | None) -> None:
    if _holds and not _holds[0]:
        _holds[0].append(signal_number)
    else:
        raise Interrupted(signal_number)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """Restore the signal handlers after a block that installs its own, as Ray does at its start."""
    before = {number: signal.getsignal(number) for number in STOPS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def raising_on_signals() -> Iterator[None]:
    """Raise `Interrupted` in the block at Ctrl-C, SIGTERM or SIGHUP.

    Left to Lightning, SIGTERM would exit with 0, and Ctrl-C would look like a crash.
    """
    with keeping_handlers():
        for number in STOPS:
            is_ignored = signal.getsignal(number) == signal.SIG_IGN  # as nohup does with SIGHUP
            if number == signal.SIGINT or not is_ignored:
                signal.signal(number, _interrupt)
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back a first stop signal until the block ends. A second one interrupts at once.

    An exception in the middle of a database call leaves SQLite locked, and then the run could not
    be marked as killed.
    """
    _holds.append([])
    try:
        yield
    finally:
        if waiting := _holds.pop():
            raise Interrupted(waiting[0])


def exit_after(main: Callable[[], int]) -> NoReturn:
    """Run a command and end the process, without the fifth of a second that unloading torch takes.

    Other exit handlers still run, since this one is registered first and so is called last.
    """
    codes: list[int] = []
    atexit.register(lambda: os._exit(codes[0]) if codes else None)  # a traceback exits as usual
    codes.append(main())
    sys.exit(codes[0])
