"""What MLflow and the logged model add to `python -m har.train model=hatrnet`.

Their parts are timed inside one run, since two runs differ by more than that.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

from benchmarks.figures import Figure, in_new_process, scratch_workspace


def measure() -> Iterator[Figure]:
    from har.runs.workspace import Workspace
    from har.tracking.store import open_store

    with scratch_workspace() as home:
        open_store(Workspace(home))  # a workspace makes its database once
        began = time.perf_counter()
        parts = in_new_process(time_parts)
        rest_s = time.perf_counter() - began - sum(parts.values())
    yield from (Figure(part, seconds, "s") for part, seconds in parts.items())
    yield Figure("The rest of a default run", rest_s, "s")
    yield Figure("What tracking adds to it", 100 * sum(parts.values()) / rest_s, "%", at_most=10)


def time_parts() -> dict[str, float]:
    from har import train
    from har.runs import tracked
    from har.tracking import mirror, publisher

    parts: dict[str, float] = {}

    def timed(owner: Any, name: str, part: str, clock: Callable[[], float]) -> None:
        function = getattr(owner, name)

        def call(*arguments: Any) -> Any:
            began = clock()
            try:
                return function(*arguments)
            finally:
                parts[part] = parts.get(part, 0.0) + clock() - began

        patch.object(owner, name, call).start()

    timed(publisher, "import_mlflow", "Opening MLflow", time.perf_counter)
    timed(mirror, "open_store", "Opening MLflow", time.perf_counter)
    timed(publisher.Publisher, "_do", "Its thread, in CPU time", time.thread_time)
    timed(tracked, "write_model", "Exporting the model", time.perf_counter)
    timed(publisher.Publisher, "close", "Waiting for it at the end", time.perf_counter)
    assert train.main(["model=hatrnet"]) == 0
    return parts
