"""The datasets that a YAML file describes, against counts taken from their raw files."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml

import har
from har.datasets import described
from har.errors import InputError
from tests.importer.making import G
from tests.support import ROOT, zipped

# People, rate, and the seconds of some classes: rows over the rate that they were recorded at.
COPIES = {
    "swimming": (31, 30, {"freestyle": 35_307 / 30, "turn": 2714 / 30, "rest": 35_552 / 30}),
    "wisdm2019": (46, 20, {"walking": 46 * 36, "running": 45 * 36}),
    "umafall": (18, 20, {"walking": 18 * 14.8, "falling_forward": 12 * 14.8}),
    "spsw": (23, 100, {"walking": 35_579 / 102.5, "sit_to_stand": 8214 / 102.5}),
    "weda_fall": (25, 50, {"falling": 350 * 3.1}),
    "daphnet": (5, 64, {"freeze": 16_799 / 64}),
    "sphere": (10, 20, {"walking_upstairs": 130, "standing": 5965}),
}


@pytest.mark.parametrize("name", described.readers())
def test_people_rate_classes_and_gravity(name, real_data):
    data, (n_people, rate_hz, seconds) = har.read(name, path=real_data(name)), COPIES[name]
    assert (len(data.subjects), data.rate_hz) == (n_people, rate_hz)
    labels = np.concatenate([r.labels for r in data.recordings])
    assert set(labels.tolist()) >= set(range(len(data.classes)))
    for label, expected in seconds.items():
        found = (labels == data.classes.index(label)).sum() / rate_hz
        assert found == pytest.approx(expected, rel=0.04)
    lengths = np.concatenate([np.linalg.norm(r.signal[:, :3], axis=1) for r in data.recordings])
    assert np.median(lengths) == pytest.approx(G, rel=0.12)
    assert 0.15 < len(set(data.official_test_subjects) & set(data.subjects)) / n_people < 0.35


def test_the_official_wisdm_archive_has_a_zip_inside(real_data, tmp_path):
    source = zipfile.ZipFile(Path(real_data("wisdm2019")) / "wisdm2019.zip")
    inner = zipped({n: source.read(n) for n in source.namelist() if "_1600_" in n})
    (tmp_path / "a.zip").write_bytes(zipped({"wisdm-dataset.zip": inner}))
    data = har.read("wisdm2019", path=tmp_path / "a.zip")
    walking = next(r for r in data.recordings if r.name.endswith("/A"))
    assert walking.signal[0, :3] == pytest.approx([9.301474, -1.8127099, -1.074847])
    with pytest.raises(InputError, match="clocks of phone and watch are unrelated"):
        har.read("wisdm2019", path=tmp_path / "a.zip", placements=["watch", "phone"])


def test_each_has_its_credit_in_the_docs():
    docs = (ROOT / "docs/data.md").read_text(encoding="utf-8")
    for path in described.FOLDER.glob("*.yaml"):
        assert " ".join(yaml.safe_load(path.read_text(encoding="utf-8"))["credit"].split()) in docs


def test_sphere_keeps_its_reversed_devices_and_is_cut_only_at_long_dropouts(real_data):
    data = har.read("sphere", path=real_data("sphere"))
    signals = {s: np.vstack([r.signal for r in data.only(s).recordings]) for s in data.subjects}
    assert [s for s, signal in signals.items() if signal[:, 0].mean() > 0] == ["1", "3", "4", "9"]
    assert data.official_test_subjects == ("8", "9", "10")
    # Each has dozens of dropouts of over 0.25 s, and 0, 1 and 2 of over 2 s.
    assert [len(data.only(s).recordings) for s in ("1", "2", "4")] == [1, 2, 3]
