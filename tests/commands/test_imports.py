"""Each job imports only the libraries that it needs, and speaks before it loads them."""

import json
import subprocess
import sys

import pytest

from har import train
from tests.reporting.test_audit import person
from tests.support import QUICK

LARGE = {"torch", "pandas", "matplotlib", "sklearn", "onnx", "hydra", "mlflow", "optuna"}
LARGE |= {"pytorch_lightning", "imblearn", "ray"}
WATCHED = f"""
import json, os, runpy, sys
def loaded():
    return sorted({LARGE} & sys.modules.keys())
at_output = []
class Output:
    def write(self, text):
        at_output.append(loaded())
    def flush(self):
        pass
sys.stdout, sys.argv = Output(), sys.argv[1:]
try:
    runpy.run_module(sys.argv[0], run_name="__main__")
except SystemExit as stop:
    os.write(1, json.dumps([stop.code, at_output[0], loaded()]).encode())
"""
LABELLING = {"torch", "pandas", "matplotlib"}
TRAINING = LABELLING | {"sklearn", "onnx", "hydra", "mlflow"}
SEARCH = ["dataset=demo", "model=forest", "model.trees=1,2", "sweep.inner_folds=1"]
JOBS = {
    "a mistyped key": (["har.train", "model.filtres=8"], 2, {"hydra"}),
    "a forest": (["har.train", *QUICK], 0, TRAINING),
    "a search of forests": (["har.sweep", *SEARCH, "sweep.workers=1"], 0, TRAINING | {"optuna"}),
    "labelling": (["har.predict", "run", "a.csv"], 0, LABELLING),
    "adapting": (["har.adapt", "run", "a.csv"], 0, {"torch", "pandas", "sklearn"}),
    "auditing": (["har.audit", "a.csv"], 0, {"pandas", "matplotlib"}),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_speaks_first_and_imports_no_more_than_it_needs(job, home):
    words, exit_code, allowed = JOBS[job]
    person(0).to_csv("a.csv", index=False)
    if "run" in words:
        assert train.main([*QUICK, "run_dir=run"]) == 0
    done = subprocess.run([sys.executable, "-c", WATCHED, *words], capture_output=True, text=True)
    code, at_first_output, at_end = json.loads(done.stdout or "[null, null, null]")
    assert (code, done.returncode, at_first_output) == (exit_code, exit_code, []), done.stderr
    assert not set(at_end) - allowed
