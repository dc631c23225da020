import os
from contextlib import closing

import pytest

from har.config.compose import ConfigSource
from har.datasets import demo
from har.runs.record import Record
from har.search import base
from har.search.composing import compose_spec
from har.search.engines.worker import Task
from har.training import hardware
from tests import faulty_trials


def test_each_worker_gets_a_gpu_of_its_own_and_maps_the_same_data(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    spec, dataset = compose_spec(["dataset=demo", "loss=ce,focal"], ConfigSource()), demo.simulate()
    faulty_trials.use(faulty_trials.tell_surroundings, monkeypatch)
    engine = base.make_engine(spec, Record(tmp_path))
    with closing(engine):
        for number in range(2):
            assert engine.has_room()
            engine.start(number, Task(spec.config, Record(tmp_path), "", {}), dataset)
        assert not engine.has_room()
        told = {}
        while len(told) < 2:
            told |= {number: ended.error.split(os.pathsep) for number, ended in engine.listen(1)}
    assert [told[number][0] for number in range(2)] == ["3", "5"]
    assert told[0][1] == told[1][1]
    assert told[0][1].endswith("signal.float32")


@pytest.mark.parametrize(("cores", "limit", "n_workers"), [(3, "max", 3), (8, str(5 * 2**30), 2)])
def test_workers_fit_the_containers_limits(tmp_path, monkeypatch, cores, limit, n_workers):
    (tmp_path / "memory.max").write_text(f"{limit}\n")
    monkeypatch.setattr(hardware, "MEMORY_LIMITS", [tmp_path / "absent", tmp_path / "memory.max"])
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)  # which reads the container's quota
    monkeypatch.setattr("os.sysconf", lambda name: 2**20)
    assert base.count_workers(compose_spec(["trainer.device=cpu"], ConfigSource())) == n_workers
