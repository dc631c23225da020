"""A model knows its training signal under any name, and takes no other signal for it."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import har
from har import evaluate, predict
from har.data import copies
from har.datasets import demo
from har.inference import prints
from har.inference.bundle import PRINTS, load_bundle
from tests.support import CHANNELS, QUICK, TINY, recording, result

DEMO = demo.simulate()
NAMES = dict(zip("12345", ["ann", "ben", "cem", "dee", "eva"], strict=True))  # ann is tested
STUDY = replace(
    DEMO,
    name="csv",
    simulated=False,
    recordings=tuple(replace(r, subject=NAMES[r.subject]) for r in DEMO.recordings[:5]),
)


def table_of(number):
    return DEMO.only([str(number)]).to_frame().drop(columns=["subject", "recording"])


def said(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return " ".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module", params=[50, 20], ids="{} Hz".format)
def bundle(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(folder))
        return har.fit(STUDY, *QUICK[1:], f"preprocess.rate_hz={request.param}").folder / "bundle"


def test_both_commands_know_a_renamed_training_file(bundle, home, capsys):
    Path("people").mkdir()
    table_of(2).to_csv("people/new.csv", index=False, sep=";", decimal=",", float_format="%.2f")
    table_of(1).to_csv("people/held_out.csv", index=False)
    assert evaluate.main([str(bundle), "people/new.csv", "-o", "scored"]) == 0
    assert "leaky" in result("scored")["tags"]
    capsys.readouterr()
    assert predict.main([str(bundle), "people"]) == 0
    assert "validated on signal in new, so" in " ".join(capsys.readouterr().err.split())


COPIES = {
    "cut out": lambda table: table[1001:1500],
    "one decimal": lambda table: table.round({f"acc_{axis}": 1 for axis in "xyz"}),
    "another subject": lambda table: table.assign(subject="zoe"),
    "with gaps": lambda table: table[table.time % 10 < 8],
}


@pytest.mark.parametrize("change", COPIES.values(), ids=COPIES)
def test_a_changed_copy_is_known_and_another_person_is_not(bundle, change):
    model = har.load(bundle)
    for number, is_known in ((2, True), (5, True), (1, False), (8, False)):  # 5 validated
        table = change(table_of(number))
        with warnings.catch_warnings(action="ignore"):
            assert ("leaky" in model.evaluate(table).tags) == is_known
        assert ("validated on" in said(model.predict, table.drop(columns="label"))) == is_known


def test_an_array_and_a_dataset_are_known_too(bundle):
    model = har.load(bundle)
    assert "signal in take2," in said(model.predict, replace(DEMO.only(["2", "8"]), name="other"))
    signal = DEMO.recordings[1].signal
    assert "signal in The array" in said(lambda: model.predict(signal, rate_hz=50))


def test_a_file_without_a_subject_is_known_by_its_name(bundle, home):
    shutil.copytree(bundle, "old", ignore=shutil.ignore_patterns(PRINTS))
    for name in ("Ben_day2", "benedict"):
        table_of(8).to_csv(f"{name}.csv", index=False)
    for model in (har.load(bundle), har.load("old")):
        for call in (model.predict, model.evaluate):
            assert "the subjects Ben," in said(call, "Ben_day2.csv")
            assert "validated on" not in said(call, "benedict.csv")


def test_a_final_fit_and_a_model_trained_further_know_all_their_signal(home):
    first = har.fit(STUDY, *TINY[1:], "trainer.max_epochs=1", "final=true").folder
    others = replace(DEMO.only(["6", "7", "8"]), name="csv")
    further = har.fit(others, f"init={first}", "trainer.max_epochs=1").model
    known = ["signal in" in said(further.predict, table_of(number)) for number in (1, 6, 7)]
    assert known == [True, False, True]
    with pytest.raises(har.HarError, match="validated on signal in take1, which"):
        har.fit(replace(DEMO.only(["1", "7", "8"]), name="csv"), f"init={first}")


def test_an_adapted_model_knows_both_its_seconds_and_its_training_signal(bundle, tmp_path):
    model = har.load(har.load(bundle).adapt(table_of(8)[:1000]).save(tmp_path / "adapted"))
    assert "adapted on signal" in said(model.predict, table_of(8).drop(columns="label"))
    assert "adapted on" not in said(model.predict, table_of(8)[1000:])
    assert "validated on signal" in said(model.predict, table_of(2))


def is_known(trained, signal):
    (own,) = prints.prints_of("trained", trained, CHANNELS).values()
    return own.are_in([(np.float32(signal), np.zeros(len(signal), np.int16))], labelled_only=True)


@pytest.mark.parametrize("n_samples", [50, 5000])
@pytest.mark.parametrize("noise", [0, 0.003, 0.01, 0.05])
def test_two_still_sensors_are_not_one(noise, n_samples):
    rng = np.random.default_rng(0)
    still = (9.81 * np.eye(6)[2] + rng.normal(0, noise, (60, n_samples, 6))).round(2)
    trained = [recording([0] * n_samples, signal) for signal in still[:50]]
    assert not any(is_known(trained, signal) for signal in still[50:])


def test_a_cut_of_a_file_with_an_uneven_clock_is_known():
    signal = DEMO.recordings[0].signal
    times = np.arange(len(signal)) + np.random.default_rng(0).uniform(-0.15, 0.15, len(signal))
    whole, cut = (
        np.column_stack([np.interp(grid, times, column) for column in signal.T])
        for grid in (np.arange(4000), np.arange(1000.5, 3000))
    )
    assert is_known([recording([0] * 4000, whole)], cut)


def test_the_prints_of_a_large_study_stay_small_and_know_a_minute_of_it():
    signal = np.random.default_rng(0).standard_normal((5_000_000, 6), np.float32)
    seen = prints.prints_of("trained", [recording(np.zeros(len(signal)), signal)], CHANNELS)
    assert len(prints.as_bytes(seen)) < 600_000
    part = signal[4_500_000:4_503_000], np.zeros(3000, np.int16)
    assert seen["trained", 50].are_in([part], labelled_only=True)


def test_a_long_copy_is_known_before_its_end(monkeypatch):
    monkeypatch.setattr(prints, "SLICE_SAMPLES", 1000)
    signal = DEMO.recordings[0].signal[:4000]
    (own,) = prints.prints_of("trained", [recording([0] * 4000, signal)], CHANNELS).values()
    parts = ((part, np.zeros(500, np.int16)) for part in np.split(signal, 8))
    assert own.are_in(parts, labelled_only=True)
    assert len(list(parts)) == 6


def test_the_table_of_endings_loses_no_match():
    signal = DEMO.recordings[0].signal[:4000]
    (own,) = prints.prints_of("trained", [recording([0] * 2000, signal[:2000])], CHANNELS).values()
    marks = copies.marks_in(signal, np.ones(4000, bool))
    expected = marks["at"][np.isin(marks["hash"], own.marks)]
    assert 0 < len(expected) < len(marks)
    assert np.array_equal(own._matches(marks, 0)[:, 1], expected)


def test_the_hashes_that_bundles_store_never_change():
    steps = np.arange(400)[:, None]
    signal = (steps**2 * np.arange(1, 7) % 101) / 10
    (own,) = prints.prints_of("trained", [recording([0] * 400, signal)], CHANNELS).values()
    assert (own.marks[0], own.places[0], own.exact[0]) == (31488233, 51, -9187991456623093373)


def test_damaged_prints_are_named(bundle, tmp_path):
    shutil.copytree(bundle, tmp_path / "bundle")
    (tmp_path / "bundle" / PRINTS).write_bytes((bundle / PRINTS).read_bytes()[:-9])
    with pytest.raises(har.HarError, match=f"{PRINTS} is damaged"):
        load_bundle(tmp_path / "bundle")
