from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import har
from har import train
from har.data.recording import labelled_spans
from har.datasets.demo import simulate
from har.evaluation.suspects import _best_shift
from tests.support import QUICK, recording, result


def test_a_wrong_span_a_wrong_file_and_a_shifted_file_are_listed_with_their_times(home, capsys):
    demo = simulate()
    recordings = [replace(r, labels=r.labels.copy()) for r in demo.recordings]
    start, stop, label = next(s for s in labelled_spans(recordings[1].labels) if s[2] == 1)
    recordings[1].labels[start:stop] = 4
    recordings[4].labels[:] = np.r_[np.full(250, -1), recordings[4].labels[:-250]]
    recordings[8].labels[:] = np.array([4, 2, 1, 1, 0, -1])[recordings[8].labels]
    (home / "study").mkdir()
    frame = replace(demo, recordings=tuple(recordings)).to_frame().drop(columns="recording")
    for subject, rows in frame.groupby("subject"):
        rows.to_csv(home / "study" / f"{subject}.csv", index=False)
    data = ["dataset=csv", "dataset.path=study", "split=kfold", "split.folds=3", "run_dir=run"]
    assert train.main([*QUICK, *data]) == 0

    found = pd.read_csv("run/suspect_labels.csv")
    assert f"may be wrong: {len(found)}. See suspect_labels.csv" in " ".join(
        capsys.readouterr().out.split()
    )
    files = found[found.kind != "span"].set_index("kind")
    assert sorted(files.subject.items()) == [("file", 9), ("shifted", 5)]
    assert files.shift_s["shifted"] == pytest.approx(-5, abs=0.6)
    span = found[found.subject == 2].iloc[0]
    assert (span.start_s, span.end_s) == pytest.approx((start / 50, stop / 50))
    assert (span.label, span.likely) == ("laying", demo.classes[label])
    assert set(found.subject) == {2, 5, 9}
    assert (home / "run/suspect_labels.png").stat().st_size > 20_000


def test_clean_labels_give_no_list(home):
    run = har.fit(simulate(), "model=forest", "model.trees=20", "split=kfold", "split.folds=2")
    assert result(run.folder)["suspects"] == 0
    assert not list(run.folder.glob("suspect*"))


@pytest.mark.parametrize("late_s", [-12, 0, 3])
def test_the_shift_is_what_must_be_added_to_the_labels_times(late_s):
    said = np.repeat([0, 1, 2, 0, 2], [1500, 900, 1100, 700, 1300]).astype(np.int16)
    labels = said[(np.arange(len(said)) - 50 * late_s).clip(0, len(said) - 1)]
    assert _best_shift(recording(labels), said)[0] == pytest.approx(-late_s, abs=0.3)


def test_of_two_shifts_that_fit_a_repeating_protocol_one_is_given_and_not_their_middle():
    said = np.tile(np.repeat([0, 1], 2500), 6).astype(np.int16)
    labels = np.where(np.abs(np.arange(len(said)) - 15000) < 10000, 1 - said, -1)
    assert abs(_best_shift(recording(labels), said)[0]) == pytest.approx(50, abs=0.3)
