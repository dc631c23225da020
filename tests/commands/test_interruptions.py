"""Real processes, really killed."""

import filecmp
import os
import shlex
import signal

import pytest

from har import train
from har.files import SCRATCH_PREFIX
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.tracking.publisher import publishing
from har.tracking.store import open_store
from tests.support import SMALL, mlflow_runs, result, start, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

RUN = [*SMALL, "trainer.max_epochs=12", "repeats=2", "loss=focal", "loss.switch_epoch=5"]


def test_a_run_killed_three_ways_resumes_to_the_same_result(home):
    assert train.main([*RUN, "run_dir=whole"]) == 0
    folder = home / "cut [é]"
    stops = [(signal.SIGKILL, 0, 2, -9), (signal.SIGINT, 0, 7, 130), (signal.SIGTERM, 1, 2, 143)]
    for number, repeat, epochs, exit_code in stops:
        process = start("har.train", *RUN, f"run_dir={folder.name}")
        fit = Record(folder / f"fits/repeat{repeat}_fold0")
        wait_until(lambda fit=fit, epochs=epochs: len(fit.history()) >= epochs, process)
        process.send_signal(number)
        output, _ = process.communicate()
        assert (process.returncode, "Traceback" in output) == (exit_code, False)
        if number == signal.SIGKILL:
            with publishing(Workspace(home), Record(home / "other")):  # as any later command does
                pass
        statuses = {run.info.run_id: run.info.status for run in mlflow_runs(home).values()}
        for stored in (result(folder), result(fit.folder)):
            assert (stored["status"], statuses[stored["mlflow_run_id"]]) == ("killed", "KILLED")

    half_written = folder / f"fits/{SCRATCH_PREFIX}1-last.ckpt"
    half_written.touch()
    assert train.main(shlex.split(output.partition("Resume with: python -m har.train")[2])) == 0
    assert not half_written.exists()
    assert result(folder)["metrics"] == result(home / "whole")["metrics"]
    for repeat in ("fits/repeat0_fold0", "fits/repeat1_fold0"):
        for name in ("history.json", "bundle/weights.safetensors"):
            assert filecmp.cmp(
                folder / repeat / name, home / "whole" / repeat / name, shallow=False
            )
    assert [run.info.status for run in mlflow_runs(home).values()] == ["FINISHED"] * 6
    client = open_store(Workspace(home)).client
    curve = client.get_metric_history(fit.result.mlflow_run_id, "val/loss")
    assert [point.step for point in curve] == list(range(1, 13))
