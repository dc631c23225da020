import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import har
from har import export, predict, train
from har.config.compose import compose_config
from har.datasets.demo import simulate
from har.datasets.loading import load_dataset
from har.errors import InputError
from har.evaluation.calibration import TimelineSample, fit_temperature
from har.importer.files import delimited
from har.importer.tracks import track_reading
from har.inference import labelling
from har.inference.bundle import load_bundle
from har.inference.card import Card
from har.inference.timeline import calibrated
from har.runs.fits import ScoredFit, fit_on_everyone
from har.runs.lookup import find_bundle
from har.runs.plan import make_plan
from har.runs.progress import Observer
from har.runs.record import Record
from tests.importer.making import ACC, GYRO, G
from tests.support import SMALL, TINY, fit_once, needs, result

DEMO = simulate()


def as_frame(recording, classes=DEMO.classes):
    frame = pd.DataFrame(recording.signal, columns=ACC + GYRO)
    labels = np.array([*classes, ""])[recording.labels]
    return frame.assign(time=np.arange(len(frame)) / recording.rate_hz, label=labels)


def per_sample(intervals, n_samples):
    at = np.searchsorted(intervals.end_s, (np.arange(n_samples) + 0.5) / 50)
    return intervals.label.to_numpy()[at.clip(max=len(intervals) - 1)]


@pytest.fixture(scope="module")
def run(new_home, tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("home"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(home))
        settings = ["trainer.max_epochs=5", "framing=window", "augment=none", "model.filters=8"]
        assert (
            train.main([*SMALL, *settings, "preprocess=gravity_split", "final=true", "repeats=2"])
            == 0
        )
    return next((home / "runs").glob("001*"))


@pytest.fixture
def frame():
    return as_frame(DEMO.recordings[0])


def test_the_final_fit_has_everyone_and_carries_only_the_held_out_score(run):
    fits = [result(folder) for folder in (run / "fits").iterdir()]
    final, card = result(run / "final"), load_bundle(run / "bundle").card
    assert final["folds"] == [{"train": DEMO.subjects, "val": [], "test": []}]
    assert final["epochs"] == final["best_epoch"] == max(fit["best_epoch"] for fit in fits)
    assert (final["metrics"], card.final) == ({}, True)
    assert card.scores.items() <= result(run)["metrics"].items()
    assert {name.split("/")[0] for name in card.scores} == {"test"}
    assert "comes from the held-out fits" in card.summary()
    assert (
        card.temperature
        == np.median([load_bundle(f).card.temperature for f in run.glob("fits/*/bundle")])
        != 1
    )
    weights = [(f / "bundle/weights.safetensors").read_bytes() for f in (run, run / "final")]
    assert weights[0] == weights[1]


def test_the_final_fit_takes_the_median_of_what_the_held_out_fits_chose(tmp_path):
    plan, run, fits = make_plan(compose_config(TINY), DEMO), Record(tmp_path), []
    run.create(kind="run", name="", tags={})
    for fold, (epoch, temperature, cost_s) in enumerate(
        [(1, 0.5, 9.0), (9, 0.7, 1.0), (2, 6, 2.0)]
    ):
        run.fit(0, fold).create(kind="fit", name="", tags={}, best_epoch=epoch)
        card = Card(temperature=temperature, bout_costs_s=[cost_s] * 5)
        fits.append(ScoredFit(run.fit(0, fold), SimpleNamespace(card=card), {}))
    card = fit_on_everyone(plan, run, fits, Observer()).card
    assert (result(tmp_path / "final")["epochs"], card.temperature) == (2, 0.7)
    assert card.bout_costs_s == [2.0] * 5


def test_predicting_a_test_subject_gives_the_runs_own_timeline_score(run, frame):
    fit = run / "fits/repeat0_fold0"
    found = har.load(fit).predict(frame)
    own = result(fit)["per_subject"]["test"]["1"]
    assert found.attrs["scores"]["macro_f1"] == pytest.approx(own["timeline_macro_f1"])
    assert list(found.columns) == ["start_s", "end_s", "label", "confidence", "state"]
    assert list(found.start_s) == [0, *found.end_s[:-1]]
    assert sum(found.attrs["minutes"].values()) == pytest.approx(len(frame) / 50 / 60)


def test_times_count_from_the_first_sample_and_leave_gaps_out(run, frame):
    broken = frame.drop(range(1000, 1500)).assign(time=lambda f: f.time + 1.7e9)
    with pytest.warns(UserWarning, match="aps"):
        found = har.load(run).predict(broken)
    assert 20 in set(found.end_s)
    assert found.start_s[found.start_s >= 20].min() == 30


def test_smoothing_and_the_unknown_threshold(run, frame):
    model = har.load(run)
    sure = model.probabilities(frame[ACC + GYRO]).max(axis=1)
    doubting = model.predict(frame, unknown_below=float(np.median(sure)))
    assert np.array_equal(per_sample(doubting, len(frame)) == "unknown", sure < np.median(sure))
    assert doubting.attrs["scores"]["accuracy"] < 0.6
    assert len(model.predict(frame, smooth_s=40)) < len(model.predict(frame))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda f: f.assign(**{c: -f[c] for c in ACC}), "worn another way, or have the other sign"),
        (
            lambda f: f.assign(**{c: 4 * f[c] + np.sin(9 * f.time) * 4 for c in GYRO}),
            "moves more than",
        ),
        (lambda f: f.assign(gyro_z=0.0), "gyro never changes in z"),
        (lambda f: f[::5], "its 10 Hz miss"),
        (lambda f: f.replace("laying", "rowing"), "not scored: rowing"),
        (lambda f: f.assign(subject="01"), "validated on the subjects 01"),
        (lambda f: f[:60], "shorter than the 2.56 s"),
    ],
)
def test_it_warns_of_input_unlike_the_training_data(change, warning, run, frame):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        har.load(run).predict(change(frame))
    assert any(warning in str(each.message) for each in caught)


@pytest.mark.filterwarnings("error")
def test_it_does_not_warn_of_a_person_like_the_others(run, frame):
    assert len(har.load(run / "fits/repeat0_fold0").predict(frame))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("clock", ["same rate", "faster", "none", "shuffled"])
def test_a_long_file_in_parts_equals_the_file_read_whole(clock, run, tmp_path, monkeypatch):
    frame = pd.concat(map(as_frame, DEMO.recordings[:3]), ignore_index=True)
    frame["time"] = np.arange(len(frame)) / (73 if clock == "faster" else 50)
    frame = frame.drop(columns="time") if clock == "none" else frame.drop(range(5000, 5203))
    frame = frame.iloc[np.r_[9000 : len(frame), :9000]] if clock == "shuffled" else frame
    frame.to_csv(tmp_path / "a.csv", index=False)
    options = {"smooth_s": 3, "rate_hz": 50}
    whole = har.load(run).predict(tmp_path / "a.csv", **options)
    monkeypatch.setattr(track_reading, "PART_ROWS", 2000)
    monkeypatch.setattr("har.importer.read.MEMORY_BYTES", 0)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 150_000)
    monkeypatch.setattr(labelling, "SPAN_SAMPLES", 1)
    if clock != "shuffled":
        monkeypatch.setattr(track_reading, "_NotInOrderError", None)
    parts = har.load(run).predict(tmp_path / "a.csv", **options)
    pd.testing.assert_frame_equal(parts, whole, atol=2e-4)
    assert parts.attrs["scores"] == pytest.approx(whole.attrs["scores"])


def test_the_command_writes_text_as_text_and_keeps_the_users_files(run, frame, tmp_path, capsys):
    bundle = shutil.copytree(run / "bundle", tmp_path / "bundle")
    stored = json.loads((bundle / "bundle.json").read_text())
    stored["classes"] = [f"={name}" for name in stored["classes"]]
    (bundle / "bundle.json").write_text(json.dumps(stored))
    for name in ("a", "b"):
        (tmp_path / "in").mkdir(exist_ok=True)
        frame.to_csv(tmp_path / "in" / f"{name}.csv")
    assert predict.main([str(bundle), str(tmp_path / "in"), "-o", str(tmp_path / "out.csv")]) == 0
    written = pd.read_csv(tmp_path / "out.csv")
    assert written.label.str.startswith("'=").all()
    assert set(written.recording) == {"a", "b"}
    before = (tmp_path / "in/a.csv").read_bytes()
    assert predict.main([str(bundle), str(tmp_path / "in"), "-o", str(tmp_path / "in/a.csv")]) == 2
    assert "is no earlier prediction" in capsys.readouterr().err
    assert (tmp_path / "in/a.csv").read_bytes() == before


def test_missing_channels_are_refused_by_name(run, frame):
    with pytest.raises(InputError, match=r"model needs: gyro_x, gyro_y, gyro_z. It has acc"):
        har.load(run).predict(frame.drop(columns=GYRO))
    with pytest.raises(InputError, match=r"needs: acc_x, acc_y, acc_z.*linear_acc"):
        har.load(run).predict(frame.assign(**{c: frame[c].diff().fillna(0) for c in ACC}))


def test_a_run_is_found_by_its_mlflow_id_even_without_its_folder(run, tmp_path, monkeypatch):
    home, run_id = shutil.copytree(run.parents[1], tmp_path / "moved"), result(run)["mlflow_run_id"]
    monkeypatch.setenv("HAR_HOME", str(home))
    assert find_bundle(run_id) == find_bundle(run.name) == home / "runs" / run.name / "bundle"
    shutil.rmtree(home / "runs")
    monkeypatch.setattr(
        "har.runs.lookup.Record.exists",
        lambda record: record.folder != run and (record.folder / "result.json").exists(),
    )
    assert load_bundle(find_bundle(run_id)).card.final
    for wrong, message in (("0" * 32, "no run of har with the id"), (tmp_path, "holds no model")):
        with pytest.raises(InputError, match=message):
            har.load(wrong)


@pytest.mark.parametrize(
    ("choice", "step"),
    [("heading_frame", "preprocess.frame=heading"), ("per_subject", "preprocess.scale=subject")],
)
def test_a_step_that_cannot_be_exported_is_refused_by_name(choice, step, tmp_path, capsys):
    fit_once(
        tmp_path / "fit", DEMO, "model=logistic", "trainer.max_epochs=1", f"preprocess={choice}"
    )
    assert export.main([str(tmp_path / "fit/bundle"), "-o", str(tmp_path / "out")]) == 2
    assert f"{step} cannot be exported" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_export_overwrites_nothing_but_an_export(run, tmp_path, capsys):
    assert [export.main([str(run), "-o", str(tmp_path)]) for _ in range(2)] == [0, 0]
    assert "ms for a minute of signal" in capsys.readouterr().out
    (tmp_path / "model.onnx").unlink()
    assert export.main([str(run), "-o", str(tmp_path)]) == 2


def test_the_temperature_undoes_overconfidence():
    rng = np.random.default_rng(0)
    honest = rng.dirichlet(np.full(4, 0.5), 5000)
    true = (rng.random((5000, 1)) > honest.cumsum(axis=1)).sum(axis=1)
    assert fit_temperature(
        TimelineSample(true, calibrated(honest, 1 / 2), true.astype(str))
    ) == pytest.approx(2, rel=0.06)


def test_sbhar_in_g_at_100_hz_with_dates_gets_the_same_labels(real_sbhar, tmp_path):
    sbhar = load_dataset("sbhar", path=real_sbhar)
    settings = ["model=hatrnet", "model.filters=8", "model.fusion_kernel=5", "trainer.max_epochs=3"]
    fit_once(tmp_path, sbhar.only(sbhar.subjects[:9]), *settings)
    recording = sbhar.only(["10"]).recordings[0]
    as_frame(recording, sbhar.classes).to_csv(tmp_path / "clean.csv", index=False)
    other = pd.DataFrame(resample_poly(recording.signal, 2, 1, padtype="edge"), columns=ACC + GYRO)
    other[ACC] /= G
    dates = pd.date_range("2024-03-01", periods=len(other), freq="10ms")
    other.assign(time=dates.strftime("%Y-%m-%dT%H:%M:%S.%fZ")).to_csv(tmp_path / "other.csv")
    model = har.load(tmp_path / "bundle")
    clean, resaved = (model.predict(tmp_path / name) for name in ("clean.csv", "other.csv"))
    assert clean.label.nunique() > 4
    assert (per_sample(clean, len(recording)) == per_sample(resaved, len(recording))).mean() >= 0.98


def test_predict_decodes_as_scoring_does(home):
    rng, demo = np.random.default_rng(0), simulate()
    noisy = (r.signal + rng.normal(0, 3, r.signal.shape).astype("f4") for r in demo.recordings)
    recordings = (replace(r, signal=own) for r, own in zip(demo.recordings, noisy, strict=True))
    demo = replace(demo, recordings=tuple(recordings))
    flickers = ["framing.length_s=0.16", "framing.hop_s=0.64", "model.trees=1"]
    run = har.fit(demo, "model=forest", "trainer.max_epochs=1", *flickers)
    intervals = run.model.predict(demo.only(["1", "6"]))
    likeliest = [run.model.probabilities(r.signal).argmax(1) for r in demo.only([1, 6]).recordings]
    assert len(intervals) < sum(np.count_nonzero(np.diff(own)) for own in likeliest) / 5
    assert intervals.attrs["scores"]["macro_f1"] == run.metrics["test/timeline_macro_f1"]
    events = pd.read_csv(run.folder / "events.csv").set_index("class")
    assert events.bouts.tolist() == [4] * 5


def test_a_real_upright_phone_leaves_the_sbhar_forest_unsure_and_is_warned_of(real_sbhar, tmp_path):
    upright = Path(real_sbhar).parents[1] / "inputs" / "phone_upright"
    needs(upright.is_dir(), "the failing inputs beside $HAR_DATA_DIR")
    sbhar = load_dataset("sbhar", path=real_sbhar)
    fit_once(tmp_path, sbhar.only(sbhar.subjects[:9]), "model=forest", "trainer.max_epochs=1")
    model = har.load(tmp_path / "bundle")
    with pytest.warns(UserWarning, match="unlike the training data: .* during movement"):
        assert model.predict(upright).confidence.max() < 0.5
    with warnings.catch_warnings(action="error"):
        model.predict(sbhar.only(sbhar.subjects[9:13]))
