"""result.json, read and written through `Result`."""

import json
import subprocess
import sys

import pytest
from pydantic import ValidationError

from har.errors import InputError
from har.runs.record import Record


@pytest.fixture
def record(tmp_path):
    (own := Record(tmp_path)).create(kind="run", name="a", tags={})
    return own


def edit(record, **fields):
    path = record.folder / "result.json"
    path.write_text(json.dumps(stored := json.loads(path.read_text()) | fields))
    return stored


def test_a_rewrite_changes_only_what_it_is_given(record):
    before = edit(
        record,
        later=[1],
        tracking={"register": "wrist", "later": 2},
        per_class={"test": {"walking": {"f1": 1.0, "examples": 15}}},
    )
    record.update(name="b")
    after = json.loads((record.folder / "result.json").read_text())
    assert json.dumps(after, sort_keys=True) == json.dumps(before | {"name": "b"}, sort_keys=True)


def test_a_wrong_value_is_not_written(record):
    with pytest.raises(ValidationError):
        record.update(status="done")
    assert record.result.status == "running"


@pytest.mark.parametrize(("field", "value"), [("id", "x' OR 'a"), ("metrics", [1])])
def test_a_damaged_field_is_named(record, field, value):
    edit(record, **{field: value})
    with pytest.raises(InputError, match=f"result.json has a damaged {field}"):
        _ = record.result


def test_finding_and_reading_a_run_imports_no_heavy_library():
    code = "import sys, har.runs.lookup; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "torch", "hydra", "mlflow"} & set(loaded)
