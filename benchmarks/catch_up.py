"""The time that `har.ui` takes to find that nothing has changed, beside release 0.1.0's."""

import shutil
import uuid
from collections.abc import Iterator

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.releases import ROOT, release, run_command, run_program
from har.runs.record import CONFIG, RESULT, Record
from har.runs.workspace import Workspace
from har.tracking.mirror import Mirror

N_RUNS = 2000
# In CPU time, once the database is open. Both releases have `Workspace` through `mirror`.
CATCH_UP = """
import time
from har.tracking.mirror import Mirror, Workspace
mirror = Mirror(Workspace.current())
mirror.store
began = time.process_time()
mirror.catch_up()
print(time.process_time() - began)
"""


def measure() -> Iterator[Figure]:
    with scratch_workspace() as home:
        run_command("train", ["model=forest", "model.trees=5", "trainer.threads=1"], home)
        _fill(Workspace(home))
        now, then = (float(run_program(CATCH_UP, home, code)) for code in (ROOT, release("0.1.0")))
    yield Figure(f"Release 0.1.0's catch-up on {N_RUNS:,} unchanged runs", then, "s")
    yield Figure("Today's, over that", 100 * now / then, "%", at_most=10)


def _fill(workspace: Workspace) -> None:
    """Fill the workspace with copies of its one run's settings and scores."""
    (first,) = workspace.runs.glob("0*")
    for _ in range(N_RUNS - 1):
        copy = Record(workspace.new_run_folder("copy"))
        for name in (RESULT, CONFIG):
            shutil.copy(first / name, copy.folder)
        copy.update(id=uuid.uuid4().hex, mlflow_run_id=None)
    Mirror(workspace).catch_up()
