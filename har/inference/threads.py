"""Sharing the CPU's cores between a network and the code around it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

AHEAD = 3  # items in hand, so that neither side waits when their sizes differ

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def alongside(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with the work in a thread while the caller's core makes the next items."""
    coming: deque[Future[Result]] = deque()
    with torch_threads(max(1, torch.get_num_threads() - 1)):
        thread = ThreadPoolExecutor(1)
        try:
            for item in items:
                coming.append(thread.submit(work, item))
                while coming and (len(coming) > AHEAD or coming[0].done()):
                    yield coming.popleft().result()
            while coming:
                yield coming.popleft().result()
        finally:
            thread.shutdown(cancel_futures=True)
