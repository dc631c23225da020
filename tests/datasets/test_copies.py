from dataclasses import replace

import numpy as np
import pytest

from har.data import copies
from har.data.copies import labelled_copies
from har.datasets.loading import load_dataset
from tests.importer.making import G, motion
from tests.support import CHANNELS, recording

RESAVED = {
    "exactly": lambda signal: signal,
    "two decimals": lambda signal: signal.round(2),
    "in g": lambda signal: (signal / 9.81).round(3) * G,
}


def still(seed, n_samples=6000, deviation=0.03):
    return np.random.default_rng(seed).normal([0.3, 9.7, 1.2], deviation, (n_samples, 3))


def people(*signals):
    return [
        recording(np.zeros(len(signal)), signal, str(index), CHANNELS[:3])
        for index, signal in enumerate(signals)
    ]


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
@pytest.mark.parametrize("moves", [False, True])
def test_a_part_is_found_at_its_offset(resave, moves):
    original, host = still(0) + moves * motion(np.arange(6000) / 50)[:, :3], still(1)
    host[777:2277] = resave(original[3001:4501])
    (copy,) = labelled_copies(people(original, still(2), host))
    assert (copy.first, copy.second, copy.first_start - copy.second_start) == (0, 2, 3001 - 777)
    # Rounding spoils most marks of so quiet a signal, so the copy's ends may be missed.
    assert 2990 < copy.first_start < copy.first_start + copy.n_samples < 4510
    assert copy.n_samples > (1450 if resave is RESAVED["exactly"] else 1000)


def test_slices_change_nothing_and_thinned_marks_still_find_a_copy(monkeypatch):
    study = people(still(0, 50_000), still(0, 50_000)[20_001:30_000])
    whole = labelled_copies(study)
    monkeypatch.setattr(copies, "SLICE_SAMPLES", 31)
    assert labelled_copies(study) == whole
    monkeypatch.setattr(copies, "MAX_MARKS", 500)
    (copy,) = labelled_copies(study)
    assert copy.first_start - copy.second_start == 20_001
    assert 9000 < copy.n_samples < whole[0].n_samples


def test_only_signal_that_is_labelled_under_two_subjects_counts():
    one, other = people(still(0), still(0))
    halves = np.repeat([0, -1], 3000).astype(np.int16)
    assert not labelled_copies([one, replace(other, subject=one.subject)])
    assert not labelled_copies([replace(one, labels=halves), replace(other, labels=halves[::-1])])
    assert labelled_copies([one, replace(other, labels=halves)])


def test_each_of_many_copies_is_named():
    found = labelled_copies(people(*[still(0, 500)] * 60))
    assert {index for copy in found for index in (copy.first, copy.second)} == set(range(60))


@pytest.mark.parametrize("deviation", [0.01, 0.03, 0.1])
def test_coarse_devices_that_lie_still_are_no_copies(deviation):
    signals = (np.rint(still(seed, 500_000, deviation) * 64 / G) * G / 64 for seed in (0, 1))
    assert not labelled_copies(people(*signals))


def test_people_who_move_alike_are_no_copies():
    alike = 3 * motion(np.arange(6000) / 20)[:, :3]
    assert not labelled_copies(people(*(alike + still(seed, deviation=0.05) for seed in range(4))))


def test_real_people_are_no_copies_until_one_is_copied(real_sbhar):
    recordings = load_dataset("sbhar", path=real_sbhar).recordings
    standing = replace(recordings[0], subject="new", signal=recordings[0].signal[300:1200].round(2))
    (copy,) = labelled_copies([*recordings, replace(standing, labels=np.zeros(900, np.int16))])
    assert (copy.first, copy.first_start - copy.second_start) == (0, 300)
