from dataclasses import replace

import numpy as np
import pytest
import torch

import har
from har.config.compose import compose_config
from har.data.recording import Channel, Dataset, Recording, device_channels
from har.datasets.demo import simulate
from har.errors import InputError
from har.evaluation.scoring import evaluate
from har.export.onnx import export_onnx, open_session
from har.inference.bundle import load_bundle
from har.inference.labelling import raw_probabilities, torch_threads
from har.runs.plan import in_turns, make_plan
from har.runs.record import Record
from har.training import stack
from har.training.stack_views import choose_pieces, deal_people, free_columns
from tests.support import SMALL_STACK, build, recording, result

DEMO = simulate()


def planned(dataset, *overrides):
    return make_plan(compose_config([*SMALL_STACK, *overrides]), dataset)


def fitted(dataset, *overrides):
    """A stack of all but the first person, and its accuracy on that one."""
    first, *others = dataset.subjects
    made = planned(dataset, *overrides).learner.fit(dataset.only(others).recordings)
    (confusion,) = evaluate(made.model, dataset.only(first).recordings).on_timeline.values()
    return made, confusion.trace() / confusion.sum()


def two_speeds(rate_hz, channels, seconds, n_recordings):
    """Three people whose recordings are of slow or of fast movement, in turns."""
    rng, recordings = np.random.default_rng(0), []
    for person in "123":
        for index in range(n_recordings):
            time = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
            hertz = min(rate_hz, 12) / (3 if index % 2 else 12)
            signal = (1 + 2 * (index % 2)) * np.sin(6.28 * hertz * time + rng.random(len(channels)))
            signal = (signal + rng.normal(0, 0.1, signal.shape)).astype(np.float32)
            labels = np.full(len(signal), index % 2, np.int16)
            recordings.append(Recording(person, str(index), rate_hz, channels, signal, labels))
    return Dataset("made", ("slow", "fast"), tuple(recordings))


@pytest.fixture(scope="module")
def model():
    return fitted(DEMO)[0].model


@pytest.mark.whole_runs
def test_it_is_the_default_and_everyone_who_is_not_tested_trains(home):
    run = har.fit(DEMO, *(word for word in SMALL_STACK if word.startswith(("model.", "trainer."))))
    (fold,) = result(run.folder)["folds"]
    assert load_bundle(run.folder / "bundle").architecture == "stack"
    assert sorted(fold["train"] + fold["test"]) == sorted(DEMO.subjects)
    assert fold["val"] == fold["train"]
    assert sum(Record(run.folder).fit(0, 0).result.mix.values()) == pytest.approx(1, abs=0.01)
    assert run.metrics["test/timeline_accuracy"] > 0.85

    new = DEMO.only(fold["test"][0])
    intervals, (recording,) = run.model.predict(new), new.recordings
    (probabilities,) = open_session((run.folder / "model/model.onnx").read_bytes()).run(
        None, {"samples": recording.signal}
    )
    (labels,) = open_session((run.folder / "model/decoder.onnx").read_bytes()).run(
        None, {"probabilities": probabilities}
    )
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    assert [DEMO.classes[label] for label in labels[firsts]] == intervals.label.tolist()
    np.testing.assert_allclose(firsts / 50, intervals.start_s, atol=0.021)
    assert run.model.adapt(new).predict(new).attrs["scores"]["accuracy"] > 0.9
    shaken = np.random.default_rng(0).normal(0, 8, (2000, 6))
    assert set(run.model.predict(shaken, flag_unknown=True).label) == {"unknown"}


def test_people_who_were_named_to_validate_do_not_train():
    named = in_turns(planned(DEMO, "split=subjects", "split.test=[1]", "split.val=[2]"))
    assert (named.folds[0].val, "2" in named.folds[0].train) == (["2"], False)


def test_a_person_is_validated_by_heads_that_never_saw_them():
    """One person's labels are shuffled. Heads that had learnt from them would repeat some."""
    order = np.array([1, 2, 3, 4, 0, -1], np.int16)
    odd = replace(DEMO.recordings[1], labels=order[DEMO.recordings[1].labels])
    people = replace(DEMO, recordings=(DEMO.recordings[0], odd, *DEMO.recordings[2:5]))
    made, _ = fitted(people)

    def belief(predictor):
        sample = evaluate(predictor, [odd]).sample
        return sample.probabilities[np.arange(len(sample.true)), sample.true].mean()

    assert belief(made.out_of_fold) < 1 / 5 < belief(made.model)  # a guess has a fifth


def test_the_number_of_threads_changes_nothing(model):
    with torch_threads(3):
        again = fitted(DEMO)[0].model
    for name, weights in model.classifier.state_dict().items():
        assert torch.equal(weights, again.classifier.state_dict()[name]), name


def test_a_label_depends_only_on_its_context(model):
    signal, middle = DEMO.recordings[0].signal.copy(), 2000
    whole = raw_probabilities(model, signal)
    assert model.context_s <= 28
    signal[: middle - model.reach] += 5
    signal[middle + model.reach + 1 :] *= -1
    changed = raw_probabilities(model, signal)
    np.testing.assert_allclose(changed[middle], whole[middle], atol=1e-5)
    assert np.abs(changed - whole).max() > 0.1


def test_its_export_agrees_on_any_length(model):
    session = open_session(export_onnx(model).content)
    for length in (1, 17, 4000):
        signal = DEMO.recordings[0].signal[:length]
        (exported,) = session.run(None, {"samples": signal})
        np.testing.assert_allclose(exported, raw_probabilities(model, signal), atol=1e-4)


@pytest.mark.parametrize(
    ("rate_hz", "channels", "seconds", "n_recordings"),
    [
        (1.0, device_channels("wrist", "acc"), 90, 6),
        (400.0, device_channels("wrist", "acc", "gyro", "mag"), 6, 4),
        (50.0, device_channels("wrist", "acc"), 1, 20),
        (25.0, device_channels("wrist", "gyro"), 10, 4),
        (25.0, (Channel("wrist", "acc", "x"),), 10, 4),
        (25.0, sum((device_channels(place, "acc", "gyro") for place in "abc"), ()), 10, 4),
    ],
)
def test_it_learns_at_any_rate_from_any_sensors_and_two_people(
    rate_hz, channels, seconds, n_recordings
):
    assert fitted(two_speeds(rate_hz, channels, seconds, n_recordings))[1] > 0.9


def test_it_learns_from_one_person():
    data = two_speeds(25.0, device_channels("wrist", "acc"), 10, 6)
    made = planned(data).learner.fit(data.only("2").recordings)
    (confusion,) = evaluate(made.model, data.only("1").recordings).on_timeline.values()
    assert (made.out_of_fold, confusion.trace() / confusion.sum() > 0.9) == (None, True)


def test_left_and_right_stay_apart_although_it_tries_mirrored_views():
    data = two_speeds(25.0, device_channels("wrist", "acc"), 20, 4)
    sides = (
        replace(r, signal=r.signal * 0 + np.float32([9 - 18 * r.labels[0], 0, 3]))
        for r in data.recordings
    )
    assert fitted(replace(data, recordings=tuple(sides)))[1] == 1


@pytest.mark.parametrize(
    ("scores", "chosen"),
    [
        ([0.90, 0.89, 0.88, 0.70], (stack.EITHER_WRIST, stack.ANY_WAY)),
        ([0.90, 0.89, 0.80, 0.70], (stack.EITHER_WRIST, stack.EITHER_WRIST)),
        ([0.90, 0.80, 0.80, 0.70], (stack.AS_WORN, stack.AS_WORN)),
        ([0.50, 0.55, 0.60, 0.70], (stack.EITHER_WRIST, stack.FREE)),
    ],
)
def test_a_view_is_dropped_only_if_it_costs_the_people_left_out(scores, chosen):
    assert stack._choose_views(scores) == chosen


def test_people_who_share_a_rare_class_are_in_different_folds():
    people = [recording([0, 1, 2 * (n in (1, 4))], subject=str(n)) for n in range(1, 10)]
    folds = deal_people(people, 3)
    assert folds["1"] != folds["4"]
    assert sorted(folds.values()) == [0, 0, 0, 1, 1, 1, 2, 2, 2]


def test_a_class_that_one_person_has_is_learnt_and_leaves_the_confidence_alone(home):
    def without_it(own):
        return replace(own, labels=np.where(own.labels == 4, -1, own.labels))

    both, others = DEMO.only([1, 2]).recordings, DEMO.only([3, 4, 5]).recordings
    data = replace(DEMO, recordings=(*both, *map(without_it, others)))
    run = har.fit(data, *SMALL_STACK, "split=subjects", "split.test=[1]")
    assert run.result.per_class["test"][DEMO.classes[4]]["timeline_f1"] > 0.8
    assert load_bundle(run.folder / "bundle").card.temperature < 2


def test_a_third_of_the_features_ignore_how_a_device_is_worn():
    for columns in free_columns(build("stack")):
        assert 1 / 3 < columns.float().mean() < 2 / 3


def test_of_weeks_it_takes_some_minutes_and_the_rare_class():
    labels = np.zeros(50 * 3600 * 30, np.int16)
    labels[1_000_000:1_000_200] = 1
    signal = np.broadcast_to(np.float32(0), (len(labels), 6))
    long = Recording("1", "", 50.0, DEMO.channels, signal, labels)
    small = build("stack", n_classes=2, most_minutes=30)
    pieces = choose_pieces([long], {"1": 0, "2": 1}, small, np.random.default_rng(0))
    assert 30 <= sum(len(piece.recording) for piece in pieces) / 3000 < 33
    assert sum(piece.recording.labels.sum() for piece in pieces) == 200


@pytest.mark.parametrize(
    "setting", ["split=shuffled", "autoencoder=cnn", "preprocess=per_subject", "augment=smote"]
)
def test_what_it_cannot_do_names_a_model_that_can(setting):
    with pytest.raises(InputError, match=r"model=stack cannot have .* such as model=hatrnet"):
        planned(DEMO, setting)


def test_a_context_that_is_too_short_names_one_that_works():
    with pytest.raises(InputError, match="too short") as refusal:
        planned(DEMO, "model.context_s=0.2")
    least = str(refusal.value).split("at least ")[1].split(",")[0]
    assert planned(DEMO, f"model.context_s={least}").outline.context_s <= float(least)
