"""Each public study's layout reads rightly, with no mapping or after one edit of the draft."""

import re

import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from har.importer.read import read_takes
from har.importer.rules.questions import Refusal
from har.reporting.audit.auditing import audit_files
from tests.importer.making import accepted, advice, filled, plain, read, save
from tests.importer.studies.public_layouts import LAYOUTS, G, hhar

IGNORE = ["ignore"]
PER_COUNT_AT_2000_DPS = f"{np.radians(2000) / 2**15:.8f}"


def xyz(*sensors):
    return [f"{sensor}_{axis}" for sensor in sensors for axis in "xyz"]


def pamap2_device(place):
    sensors = xyz(f"{place}_acc") + IGNORE * 3 + xyz(f"{place}_gyro", f"{place}_mag")
    return IGNORE + sensors + IGNORE * 4


# What each study's description says, for the draft's blanks in turn.
ANSWERS = {
    "sisfall": [*xyz("acc", "gyro"), *IGNORE * 3, 200, G / 256, PER_COUNT_AT_2000_DPS],
    "pamap2": [
        *("time", "label", "ignore"),
        *(name for place in ("hand", "chest", "ankle") for name in pamap2_device(place)),
    ],
    "mhealth": [
        *xyz("chest_acc") + IGNORE * 2,
        *xyz("ankle_acc", "ankle_gyro") + IGNORE * 3,
        *xyz("arm_acc", "arm_gyro") + IGNORE * 3,
        *("label", 50),
    ],
    "usc_had": [*xyz("acc", "gyro"), 100],
    "ku_har": ["time", *xyz("acc"), "ignore", *xyz("gyro")],
    "harth": xyz("back_acc", "thigh_acc"),
    "hhar": ["take"],
    "hugadb": [59, *[G / 2**14] * 6, *[PER_COUNT_AT_2000_DPS] * 6, "*_{subject}_*"],
    "hmp": [*xyz("acc"), 32, 31.5, G / 21, "walk"],
}
# Where har's name for a class is another that the files give it. "" is unlabelled.
CLASSES = {
    "usc_had": {"1": "walk", "6": "run", "8": "sit", "10": "lie"},
    "ku_har": {"Sit": "1.sit", "Lay": "5.lay", "Walk": "11.walk", "Run": "14.run"},
}


def drafted(folder):
    """The draft of `har.audit --write-mapping`, which also looks at the signal."""
    try:
        audit_files(reading := read_takes(folder, "audit"))
    except Refusal as refusal:
        return refusal.draft()
    return reading.refusal().draft()


def found_bouts(dataset, sensors):
    """The signal by person and class, with its sensors in the given order."""
    channels = [(c.placement.replace("device", ""), c.sensor) for c in dataset.channels[::3]]
    assert sorted(channels) == sorted(sensors)
    order = [3 * channels.index(sensor) + axis for sensor in sensors for axis in range(3)]
    found = {}
    for r in dataset.recordings:
        person = re.sub("(?i)^sub(ject)?", "", r.subject)
        for label in np.unique(r.labels):
            key = person, [*dataset.classes, ""][label]
            found.setdefault(key, []).append(r.signal[r.labels == label][:, order])
    return {key: np.vstack(parts) for key, parts in found.items()}


def assert_right(dataset, study, classes):
    assert dataset.rate_hz == min(study.rate_hz, 100)
    found = found_bouts(dataset, study.sensors)
    wanted = {
        (person, classes.get(label, label.lower())): np.vstack(parts)
        for (person, label), parts in study.bouts.items()
    }
    assert found.keys() == wanted.keys()
    for key, signal in wanted.items():
        own = found[key]
        assert len(own) / dataset.rate_hz == pytest.approx(len(signal) / study.rate_hz, rel=0.02)
        step = 0.25 if study.rate_hz == 32 else 0.03  # six bits are coarse
        np.testing.assert_allclose(own.mean(0), signal.mean(0), rtol=0.01, atol=step, err_msg=key)
        np.testing.assert_allclose(own.std(0), signal.std(0), rtol=0.03, atol=step, err_msg=key)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_study_reads_rightly_after_one_edit_at_most(layout, tmp_path):
    study, name = layout(tmp_path), layout.__name__
    mapping = filled(drafted(tmp_path), *ANSWERS[name]) if name in ANSWERS else None
    dataset, _ = read(tmp_path, mapping=mapping)
    assert_right(dataset, study, CLASSES.get(name, {}))


def test_phones_and_watches_with_their_own_clocks_are_not_one_device(tmp_path):
    study = hhar(tmp_path)
    for file in list(tmp_path.glob("Watch_*")):
        phones = pd.read_csv(file, keep_default_na=False).query("Device == 'gear_1' & User < 'c'")
        phones = phones.assign(Device="nexus4_1", x=-phones.x)
        phones.to_csv(tmp_path / file.name.replace("Watch", "Phones"), index=False)
    dataset, _ = read(tmp_path, mapping=accepted(drafted(tmp_path)))
    assert_right(dataset, study, {})


def test_one_of_the_devices_that_share_no_time_can_be_chosen(tmp_path):
    both = pd.concat([plain(start_s=100 * n).assign(device=f"gear_{n}") for n in (1, 2)])
    assert advice(tmp_path, {"zoë.csv": both}, match="dataset.placements") == [
        "columns: {device: take}"
    ]
    dataset, _ = read(tmp_path, placements=["gear_2"])
    assert {channel.placement for channel in dataset.channels} == {"gear_2"}


@pytest.mark.parametrize("name", ["gait_{}_0{}_{}", "GaitDB_{}_{}"])
def test_a_studys_name_is_not_taken_for_its_one_person(name, tmp_path):
    files = {
        name.format(doing, person, take) + ".csv": plain(
            start_s=person + 9 * take + len(doing)
        ).drop(columns=["subject", "label"])
        for doing in ("walking", "sit")
        for person in (1, 2, 3)
        for take in (1, 2)
    }
    with pytest.raises(InputError, match=r"They may name .*the people 0?1, 0?2, 0?3"):
        read_takes(save(tmp_path, files), "train")


def test_a_programs_log_beside_the_recordings_is_passed_over(tmp_path):
    dataset, warnings = read(tmp_path, {"zoë.csv": plain(), "battery.log": "1 4.1 97\n" * 99})
    assert (len(dataset.recordings), warnings) == (1, "")
