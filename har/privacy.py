"""What har writes is never more open than the study that it read.

`keep_private` narrows the umask, so it holds for each file of har's, its libraries' and its
workers'. What exists already is narrowed by `close`.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

OTHERS, GROUP_AND_OTHERS = 0o007, 0o077
READ, ENTER = 0o4, 0o1

# The permissions that are withdrawn, and what puts the umask back.
_state: ContextVar[tuple[int, ExitStack | None]] = ContextVar("privacy", default=(0, None))


@contextmanager
def scope() -> Iterator[None]:
    """A command or a library call. `keep_private` lasts until its end, and is idle outside one."""
    with ExitStack() as undo:
        undo.callback(_state.reset, _state.set((closed_bits(), undo)))
        yield


def closed_bits() -> int:
    """The permissions that `keep_private` has withdrawn."""
    return _state.get()[0]


def keep_private(sources: Iterable[Path | None], targets: Iterable[Path]) -> None:
    """From now on, let nobody read what is written to `targets` who cannot read all `sources`.

    A source of None is data from memory. Nothing says who may read that, so only its owner may.
    """
    before, undo = _state.get()
    if undo is None or os.name != "posix":
        return
    try:
        bits = _bits_to_close(sources, [target.resolve() for target in targets])
    except OSError:  # what we cannot look at is not open
        bits = GROUP_AND_OTHERS
    if bits:
        _state.set((before | bits, undo))
        undo.callback(os.umask, umask := os.umask(GROUP_AND_OTHERS))
        os.umask(umask | bits)


def close(path: Path, bits: int) -> None:
    """Withdraw permissions from a file or folder that har made, if it exists."""
    with suppress(FileNotFoundError):
        if os.name == "posix" and (mode := stat.S_IMODE(path.stat().st_mode)) & bits:
            path.chmod(mode & ~bits)


def _bits_to_close(sources: Iterable[Path | None], targets: list[Path]) -> int:
    # A closed folder that also holds the targets guards them as it guards the study.
    shared = set.intersection(*({target, *target.parents} for target in targets))
    groups, bits = set(map(_group_of, targets)), 0
    for source in sources:
        if source is None:
            return GROUP_AND_OTHERS
        for path, needed in _gates(source):
            status = path.stat()
            is_open_to_group = status.st_mode >> 3 & needed == needed
            if path in shared or (is_open_to_group and status.st_mode & needed == needed):
                continue
            if not is_open_to_group or groups != {status.st_gid} or _has_access_list(path):
                return GROUP_AND_OTHERS
            bits = OTHERS
    return bits


def _gates(source: Path) -> Iterator[tuple[Path, int]]:
    """Each folder and file on the way to a study's content, with the permission that it takes."""
    if not (source := source.resolve()).exists():
        return
    yield from ((parent, ENTER) for parent in source.parents)
    yield source, READ | ENTER if source.is_dir() else READ
    for path in source.rglob("*") if source.is_dir() else ():
        if any(part.startswith(".") for part in path.relative_to(source).parts):
            continue
        if not path.is_symlink():
            yield path, READ | ENTER if path.is_dir() else READ
        elif path.is_file():
            yield from _gates(path)


def _group_of(target: Path) -> int:
    """The group that `target` has, or would get."""
    nearest = next(path for path in (target, *target.parents) if path.exists())
    status = nearest.stat()
    is_inherited = status.st_mode & stat.S_ISGID or not nearest.is_dir()
    return status.st_gid if is_inherited else os.getegid()


def _has_access_list(path: Path) -> bool:
    """Whether the path has an ACL, under which the group's mode bits are only a limit."""
    with suppress(OSError, AttributeError):
        return "system.posix_acl_access" in os.listxattr(path)
    return False
