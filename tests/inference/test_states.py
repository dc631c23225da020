"""Time that is no activity: the table, the terminal and the summary say the same of it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import har
from har import adapt, evaluate, predict
from har.datasets import demo
from tests.importer.making import ACC, GYRO, G, save
from tests.support import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RATE_HZ = 10
WORN = demo.simulate_person(11).signal[:6000:5]
WORN_MINUTES = len(WORN) / RATE_HZ / 60
UPRIGHT = WORN[:, :3].mean(axis=0) / np.linalg.norm(WORN[:, :3].mean(axis=0))


@pytest.fixture(scope="module")
def run(new_home, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(new_home(tmp_path_factory.mktemp("home"))))
        return har.fit("demo", *QUICK[1:], f"preprocess.rate_hz={RATE_HZ}").folder


def lying(minutes, up=UPRIGHT, noise=0.02):
    noise = np.random.default_rng(0).normal(0, noise, (round(minutes * 60 * RATE_HZ), 6))
    return noise + np.r_[G * np.asarray(up), 0, 0, 0]


def frame(*parts, start="2024-05-13 09:00"):
    table = pd.DataFrame(np.vstack(parts).round(3), columns=ACC + GYRO)
    return table.assign(time=pd.date_range(start, periods=len(table), freq="100ms"))


def by_state(table):
    return ((table.end_s - table.start_s).groupby(table.state).sum() / 60).to_dict()


def test_an_hour_on_a_table_is_no_activity_anywhere(run, home, capsys):
    table = frame(WORN, lying(67.01)).drop(range(20_000, 20_300))  # a gap does not end it
    table.to_csv("a.csv", index=False)
    assert predict.main([str(run), "a.csv", "-o", "labelled.csv", "--summary", "days.csv"]) == 0
    written, days = pd.read_csv("labelled.csv"), pd.read_csv("days.csv", keep_default_na=False)
    assert list(written)[3:] == ["confidence", "local_start", "local_end", "state"]
    assert by_state(written) == pytest.approx({"worn": WORN_MINUTES, "not worn": 66.5}, abs=0.04)
    assert Path("labelled.csv").read_text().count(",unknown,,") == 2
    assert written.state.iloc[-1] == "not worn"
    assert "Not worn: 66.5 minutes, which are in no activity." in capsys.readouterr().out

    model = har.load(run)
    found, summary = model.predict("a.csv"), model.summary("a.csv")
    pd.testing.assert_frame_equal(found, written, check_dtype=False)
    pd.testing.assert_frame_equal(summary, days, check_dtype=False)
    minutes = days.set_index(days.activity.where(days.state == "worn", days.state)).minutes
    expected = found.attrs["minutes"] | found.attrs["doubtful_minutes"] | {"not recorded": 0.5}
    assert minutes.to_dict() == pytest.approx(expected, abs=1e-3)

    (home / "mapping.yaml").write_text("label_table: labelled.csv")
    labelled = sum((r.labels >= 0).sum() for r in har.read("a.csv").recordings)
    assert labelled == pytest.approx(len(WORN), abs=20)


@pytest.mark.parametrize(
    ("middle", "unlike_minutes"),
    [
        (lying(20), 0),  # as someone who keeps still
        (lying(20, -UPRIGHT), 20),
        (lying(3, -UPRIGHT), 0),
        (lying(2, noise=30), 2),
        (lying(0.5, noise=30), 0),
        (-WORN.repeat(3, axis=0), 0),  # worn another way
    ],
)
def test_only_what_lasts_and_is_far_from_training_loses_its_minutes(middle, unlike_minutes, run):
    found = har.load(run).predict(np.vstack([WORN, middle, WORN]))
    assert by_state(found).get("unlike training", 0) == pytest.approx(unlike_minutes, abs=0.07)
    assert sum(found.attrs["minutes"].values()) == pytest.approx(by_state(found)["worn"])
    assert found.start_s.tolist() == [0, *found.end_s[:-1]]


def test_flagged_movement_is_unlike_training_and_mere_doubt_is_worn(run):
    model, signal = har.load(run), np.vstack([WORN, lying(0.5, noise=30), WORN])
    flagged = model.predict(signal, flag_unknown=True)
    assert set(flagged.label[flagged.state == "unlike training"]) == {"unknown"}
    assert "unknown" not in flagged.attrs["minutes"]
    assert flagged.attrs["doubtful_minutes"]["unlike training"] >= 0.5
    doubting = model.predict(signal, unknown_below=0.9)
    assert (set(doubting.state), doubting.attrs["minutes"]["unknown"] > 0) == ({"worn"}, True)


def test_a_persons_overlapping_files_count_once_in_the_minutes(run, tmp_path):
    whole, model = frame(WORN), har.load(run)
    files = {"ann/day1.csv": whole[:900], "ann/day2.csv": whole[300:], "ben/day1.csv": whole}
    with pytest.warns(UserWarning, match="overlap, for 1.00 minutes"):
        found = model.predict(save(tmp_path, files))
    assert by_state(found) == pytest.approx({"worn": 2 * WORN_MINUTES + 1})
    assert sum(found.attrs["minutes"].values()) == pytest.approx(2 * WORN_MINUTES)
    days = model.summary(tmp_path).groupby("subject").minutes.sum().to_dict()
    assert days == pytest.approx({"ann": WORN_MINUTES, "ben": WORN_MINUTES}, abs=0.01)


@pytest.mark.parametrize(
    ("command", "flag", "key", "value"),
    [
        *(
            (c, "--rate-hz", "rate_hz", v)
            for c in (predict, evaluate, adapt)
            for v in (0.0, np.nan)
        ),
        (evaluate, "--mapping", "mapping", "absent.yaml"),
        (predict, "--smooth", "smooth_s", np.inf),
        (predict, "--unknown-below", "unknown_below", 2.0),
    ],
)
def test_a_command_and_its_method_refuse_alike(command, flag, key, value, run, home, capsys):
    frame(WORN).to_csv("a.csv", index=False)
    with pytest.raises(har.HarError) as refusal:
        getattr(har.load(run), command.__name__.removeprefix("har."))("a.csv", **{key: value})
    assert command.main([str(run), "a.csv", flag, str(value)]) == 2
    assert capsys.readouterr().err == f"Error: {refusal.value}\n"
