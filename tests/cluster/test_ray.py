"""Ray reaches for outside addresses by default, so it runs where there is only loopback."""

import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from har import sweep
from har.api.training import plan_search
from har.config.compose import ConfigSource
from har.datasets import demo
from har.runs.progress import Observer
from har.runs.record import Record
from har.search.base import make_engine
from har.search.composing import compose_spec
from har.search.engines import ray
from tests.support import SMALL, TINY, mlflow_runs, needs, processes_in, result, wait_until

SEARCH = ["sweep=tiny.yaml", "sweep.pruning.name=none", "sweep.stages=[{name:a,share:1}]"]
UNSHARE = ["unshare", "--net"] + ([] if os.name != "posix" or not os.geteuid() else ["-r"])


@pytest.fixture
def cut_off(serve):
    """Starts Python in a network of its own. Also gives a folder whose path fits a socket's."""
    needs(find_spec("ray"), "the extra [ray]")
    has_tools = shutil.which("unshare") and shutil.which("ip")
    needs(has_tools and not subprocess.run([*UNSHARE, "true"]).returncode, "network namespaces")
    with tempfile.TemporaryDirectory(prefix="r") as folder:
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
        environment = {
            "HOME": folder,
            "RAY_TMPDIR": folder,
            ray.ONE_MACHINE: "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": serve(lambda handler: handler.send_error(404)),
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
        }

        def begin(*arguments):
            python = shlex.join([sys.executable, *map(str, arguments)])
            return subprocess.Popen(
                [*UNSHARE, "sh", "-c", f"ip link set lo up && exec {python}"],
                env=os.environ | environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
            )

        yield begin, Path(folder)


@pytest.mark.whole_runs
def test_a_search_on_two_nodes_loses_one_and_equals_a_local_search(home, cut_off):
    begin, scratch = cut_off
    arguments = [*SMALL, *SEARCH, "trainer.max_epochs=10", "sweep.trials=2", "sweep.workers=2"]
    arguments += ["sweep.inner_folds=2", "sweep.ensemble=2", "optimizer.lr=interval(0.002,0.004)"]
    on_ray = [*arguments, "sweep.engine=ray", "sweep.name=ray"]
    command = begin(Path(__file__).with_name("two_nodes.py"), home, scratch, *on_ray)
    output, _ = command.communicate(timeout=500)
    assert command.returncode == 0, output
    assert "lost its Ray worker, and goes on" in output
    trials = [result(folder) for folder in sorted(home.glob("searches/ray/trials/*"))]
    assert re.search(r"KILLED DURING (\w+)", output)[1] in [trial["id"] for trial in trials]
    assert [run.info.status for run in mlflow_runs(home).values()] == ["FINISHED"] * 4
    assert list((scratch / "workspace").iterdir()) == list(scratch.glob("a/har-*")) == []
    wait_until(lambda: not processes_in(home), timeout_s=60)

    assert sweep.main([*arguments, "sweep.name=local", "sweep.workers=1"]) == 0
    ours, plain = (
        pd.read_csv(home / "searches" / name / "trials.csv").drop(columns="seconds")
        for name in ("ray", "local")
    )
    pd.testing.assert_frame_equal(ours, plain, check_exact=True)
    kept = [
        sorted(p.relative_to(f) for p in f.rglob("[!.]*"))
        for f in (home / "searches/ray", home / "searches/local")
    ]
    assert kept[0] == kept[1]
    won = [result(home / "searches" / name)["winner"] for name in ("ray", "local")]
    assert (won[0], len(won[0]["members"])) == (won[1], 2)


def test_with_no_address_it_starts_ray_itself_and_ctrl_c_ends_all_of_it(home, cut_off):
    begin, _ = cut_off
    arguments = [*SMALL, *SEARCH, "trainer.max_epochs=500", "sweep.workers=1", "sweep.name=s"]
    command = begin("-m", "har.sweep", *arguments, "sweep.engine=ray")
    wait_until(Record(home / "searches/s/trials/000/fits/repeat0_fold0").history, command)
    os.killpg(command.pid, signal.SIGINT)
    output, _ = command.communicate(timeout=120)
    assert (command.returncode, "Traceback" in output) == (130, False), output
    assert [run.info.status for run in mlflow_runs(home).values()] == ["KILLED"] * 2
    assert not Path(tempfile.gettempdir(), f"har-{result(home / 'searches/s')['id']}").exists()
    wait_until(lambda: not processes_in(home), timeout_s=60)


def test_a_scripts_own_network_reaches_rays_workers(home, cut_off):
    begin, _ = cut_off
    (home / "script.py").write_text(
        "import har\n"
        "from torch import nn\n"
        "def flat(shape, bias):\n"
        "    return nn.Sequential(nn.Flatten(), nn.LazyLinear(shape.n_classes, bias))\n"
        "settings = 'sweep.engine=ray', 'sweep.workers=1', 'sweep.inner_folds=1', 'sweep.name=s'\n"
        "har.tune('demo', 'model.bias=true,false', 'trainer.max_epochs=1', *settings, model=flat)\n"
    )
    command = begin("script.py")
    output, _ = command.communicate(timeout=300)
    assert command.returncode == 0, output
    assert pd.read_csv(home / "searches/s/trials.csv").state.tolist() == ["COMPLETE"] * 2


def test_without_ray_it_says_what_to_install(home, monkeypatch, capsys):
    monkeypatch.setattr(ray, "find_spec", lambda name: None)
    assert sweep.main([*TINY, *SEARCH, "sweep.engine=ray"]) == 2
    assert "pip install 'har[ray]'" in capsys.readouterr().err


def test_only_the_workers_need_the_gpu_that_is_asked_for(home, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr(ray, "check_installed", lambda: None)
    spec = compose_spec([*TINY, *SEARCH, "sweep.engine=ray", "trainer.device=cuda"], ConfigSource())
    search = plan_search(spec, Observer(), demo.simulate())
    assert search.plan.device.type == "cpu"
    assert make_engine(spec, search.record)._device == "cuda"
