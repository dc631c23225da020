"""split=sessions, also_train_on, init and augment=any_device."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import har
from har import sweep, train
from har.config.compose import compose_config
from har.data.recording import Dataset, device_channels
from har.data.selecting import at_most, choose_classes
from har.data.sessions import by_session, session_of
from har.datasets import loading, pooling
from har.datasets.demo import simulate, simulate_person
from har.inference.bundle import load_bundle
from har.inference.card import marked
from har.models.classifier import Classifier
from har.runs import borrowing
from har.runs.plan import make_plan
from har.runs.resume import configure_run
from har.signals.augment import imitations
from har.signals.resample import resample
from har.training import learner as fitting
from har.training.learner import copy_weights
from tests.support import QUICK, TINY, fit_once, recording, result

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DEMO = simulate()


def test_one_person_is_enough_and_the_run_says_whom_it_is_about(home, capsys):
    (home / "me").mkdir()
    for day, own in enumerate(DEMO.recordings[:3]):
        table = replace(DEMO, recordings=(own,)).to_frame().drop(columns=["recording", "subject"])
        table.assign(subject="ann").to_csv(f"me/day{day}.csv", index=False)
    data = [*QUICK, "dataset=csv", "dataset.path=me"]
    assert train.main(data) != 0
    assert "split=sessions" in capsys.readouterr().err
    assert train.main([*data, "split=sessions", "run_dir=run"]) == 0
    assert "not on new ones" in capsys.readouterr().out
    assert result("run")["tags"] == {"same_people": "true"}
    card = load_bundle(home / "run/bundle").card
    assert marked(["ann", "bob"], card.subjects) == ["ann"]
    assert "other sessions" in card.summary()
    assert {*har.list_runs().tags} <= {"same_people"}

    nameless = replace(DEMO, recordings=(replace(DEMO.recordings[0], subject=""),))
    run = har.fit(nameless, *QUICK[1:], "split=sessions")
    assert set(run.predictions.subject) == {"(session 5)"}


def test_sessions_hold_out_whole_recordings_of_each_class_or_else_the_end():
    takes = [(f"{label}-{n}", label) for label in (0, 1) for n in range(1, 11 if label else 4)]
    files = [replace(recording([label] * 50), name=name) for name, label in takes]
    long = recording(np.repeat([0, -1, 1], [300, 500, 200]), subject="2")
    split = by_session(Dataset("csv", ("a", "b"), (*files, long)))
    tested = [r for r in split.recordings if session_of(r.subject) == 5]
    assert [r.name for r in tested] == ["0-3", "1-9", "1-10", "take2 from 18.0 s"]
    cut = [r for r in split.recordings if r.subject.startswith("2")]
    assert [(r.labels >= 0).sum() for r in cut] == [100] * 5
    np.testing.assert_array_equal(np.concatenate([r.signal for r in cut]), long.signal)


def test_a_search_by_sessions_never_hands_out_the_last_and_can_aim_at_bouts(home, handed):
    arguments = ["model.max_depth=choice(1,32)", "sweep.workers=1", "sweep.name=s", "decode=true"]
    arguments += ["split=sessions", "sweep.objective=val/segment_f1", "sweep.sampler=grid"]
    assert sweep.main(["-m", *QUICK, "trainer.max_epochs=1", *arguments]) == 0
    assert {session_of(subject) for people in handed for subject in people} == {1, 2, 3, 4}
    search = result("searches/s")
    values = [result(f"searches/s/trials/{n:03}")["metrics"]["val/segment_f1"] for n in (0, 1)]
    assert search["winner"]["value"] == max(values) > min(values)
    assert "same_people" in search["tags"]


@pytest.fixture
def lender(monkeypatch):
    """Stands in for DSADS: three devices at 25 Hz, and classes that are spelled otherwise."""
    channels = sum((device_channels(p, "acc", "gyro") for p in ("torso", "left_arm", "leg")), ())
    recordings = tuple(
        replace(
            r,
            rate_hz=25.0,
            channels=channels,
            signal=np.tile(resample(r.signal, 50, 25), 3) * np.repeat([1, 2, 3], 6).astype("f4"),
            labels=r.labels[::2],
        )
        for r in DEMO.recordings[:2]
    )
    lent = Dataset("dsads", ("Running", "rowing", "SITTING", "x", "y"), recordings)
    monkeypatch.setitem(
        loading.READERS, "dsads", replace(loading.READERS["dsads"], channels=channels)
    )
    monkeypatch.setattr(pooling, "load_dataset", lambda *_, **__: lent)
    borrowing._lent.cache_clear()
    yield lent
    borrowing._lent.cache_clear()


def test_another_dataset_lends_its_shared_classes_from_devices_in_the_same_region(
    lender, tmp_path, monkeypatch
):
    plan = make_plan(compose_config([*QUICK, "also_train_on=[dsads]"]), DEMO)
    (lent,) = plan.learner.borrowed
    assert [r.subject for r in lent] == [f"dsads/{n}/{p}" for p in ("torso", "leg") for n in "12"]
    np.testing.assert_array_equal(lent[2].signal, lender.recordings[0].signal[:, 12:])
    expected = np.array([1, -1, 2, -1, -1, -1])[lender.recordings[0].labels]
    np.testing.assert_array_equal(lent[0].labels, expected)

    made, plain = [], fitting.Signal
    monkeypatch.setattr(fitting, "Signal", lambda *a: made.append(a[1]) or plain(*a))
    fit_once(tmp_path, DEMO, *QUICK, "also_train_on=[dsads]")
    trained, validated = ({r.subject for r in own} for own in made[-2:])
    assert trained == {*plan.folds[0].train, *(r.subject for r in lent)}
    assert validated == set(plan.folds[0].val)


def test_a_lender_that_does_not_fit_or_holds_the_same_people_is_refused(lender):
    def plan(dataset, *overrides):
        return make_plan(compose_config([*QUICK, "also_train_on=[dsads]", *overrides]), dataset)

    with pytest.raises(har.HarError, match="dsads has none of the classes walking, laying"):
        plan(choose_classes(DEMO, ["walking", "laying"], {}))
    on_the_foot = [
        replace(r, channels=device_channels("ankle", "acc", "gyro")) for r in DEMO.recordings
    ]
    with pytest.raises(har.HarError, match=r"no device like yours \(ankle acc"):
        plan(replace(DEMO, recordings=tuple(on_the_foot)))
    for own in ("dataset=dsads", "test_dataset=dsads"):
        with pytest.raises(har.HarError, match="dsads holds people who validate or are tested"):
            plan(DEMO, own)
    exported = replace(DEMO.recordings[0], signal=lender.recordings[0].signal[:, :6])
    exported = replace(exported, labels=lender.recordings[0].labels)
    with pytest.raises(har.HarError, match="dsads holds the signal of take1"):
        plan(replace(DEMO, recordings=(exported, *DEMO.recordings[1:])), "dataset=csv")


def test_a_lenders_people_are_not_scored_as_unseen(lender, home):
    model = har.fit(DEMO, *QUICK[1:], "also_train_on=[dsads]").model
    new = (replace(simulate_person(99), subject=who) for who in "23")
    tags = (model.evaluate(replace(DEMO, name="dsads", recordings=(r,))).tags for r in new)
    assert ["leaky" in own for own in tags] == [True, False]


def test_a_lender_gives_no_more_time_than_it_is_allowed():
    recordings = [recording([0] * 500 + [-1] * 500) for _ in range(10)]
    assert len(at_most(recordings, 25)) == 3


def test_any_device_adds_to_the_models_own_augmentation():
    plain, added = (
        compose_config(["model=streamnet", *o])["augment"] for o in ([], ["augment=any_device"])
    )
    assert added == plain | {"name": "any_device", "device": {"copies": 2, "strength": 1.0}}
    typed = compose_config(["augment.device.copies=5", "augment=any_device"])
    assert typed["augment"]["device"]["copies"] == 5


def test_imitations_differ_a_little_everywhere_keep_their_labels_and_never_jump():
    seconds = np.arange(6000)[:, None] / 50
    own = recording([0] * 6000, np.sin(seconds + np.arange(6)) + 9.8 * np.eye(6)[0])
    first, second = imitations([own], 2, 1.0, seed=0)
    np.testing.assert_array_equal(first.labels, own.labels)
    for made in (first, second):
        errors = np.abs(made.signal - own.signal).reshape(4, -1).mean(axis=1)
        assert 0.01 < errors.min() < errors.max() < 0.3
        assert np.abs(np.diff(made.signal, axis=0)).max() < 0.2
    assert not np.allclose(first.signal, second.signal, atol=0.05)
    np.testing.assert_array_equal(imitations([own], 1, 1.0, seed=0)[0].signal, first.signal)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    learners = choose_classes(DEMO, ["laying", "walking", "sitting"], {})
    return folder / "bundle", fit_once(
        folder, learners, *TINY, "preprocess=gravity_split"
    ).model.classifier


def test_init_brings_its_network_and_starts_from_its_weights(stored):
    bundle, start = stored
    config = configure_run([f"init={bundle}", "dataset=demo", "optimizer.lr=1e-9"])
    assert (config["model"]["filters"], config["preprocess"]["components"]) == (
        4,
        start.blueprint.frontend.preprocessing.components,
    )
    config["trainer"]["max_epochs"] = 1
    plan = make_plan(config, DEMO)
    trained = plan.learner.fit(DEMO.recordings[:1], DEMO.recordings[1:2]).model.classifier
    name = "network.time.blocks.0.conv.weight"
    torch.testing.assert_close(trained.state_dict()[name], start.state_dict()[name])
    torch.testing.assert_close(trained.scale.mean, start.scale.mean)


def test_a_shared_class_keeps_its_output_wherever_it_stands(stored):
    _, start = stored
    turned = Classifier(replace(start.blueprint, classes=("sitting", "laying", "walking"))).eval()
    copy_weights(start, turned)
    crops = torch.randn(3, len(start.scale.mean), start.blueprint.frontend.framing.length)
    torch.testing.assert_close(turned(crops), start(crops)[:, [2, 0, 1]])


def test_init_refuses_another_network_a_forest_and_a_model_that_knows_the_test_people(home):
    run = har.fit(DEMO, *TINY[1:], "trainer.max_epochs=1").folder
    with pytest.raises(har.HarError, match=r"another network: its model\.filters is 4, not 8"):
        har.fit(DEMO, f"init={run}", "model.filters=8")
    with pytest.raises(har.HarError, match="trained or validated on the subjects 2, 3"):
        har.fit(DEMO, f"init={run}", "split=loso")
    forest = fit_once(home / "forest", DEMO, *QUICK)
    assert forest.model.architecture == "forest"
    with pytest.raises(har.HarError, match=r"Use python -m har\.adapt"):
        har.fit(DEMO, "init=forest/bundle")
    further = har.fit(DEMO.only(["1", "2", "3"]), f"init={run}", "trainer.max_epochs=1")
    assert further.model.evaluate(DEMO.only(["6"])).tags == {"simulated": "true"}
    assert "leaky" in further.model.evaluate(DEMO.only(["9"])).tags  # known through `init` alone
