from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.data.recording import UNLABELLED, label_runs
from har.evaluation.decoder_choice import Steps, choose_decoder
from har.export.decoder import export_decoder
from har.export.onnx import open_session
from har.inference.card import Card
from har.inference.decoding import Decoder, LeastDurations, best_paths, relabelled
from har.inference.timeline import Timeline

RATE_HZ = 10


def labels(text):
    return np.array(["abc".find(letter) for letter in text], np.int16)


def sure_of(said, n_classes=3, confidence=0.8):
    rest = (1 - confidence) / (n_classes - 1)
    return np.where(np.eye(n_classes)[said], confidence, rest).astype(np.float32)


def decoded(decoder, probabilities, rate_hz=RATE_HZ, is_unknown=None):
    return decoder.labels([decoder.runs(Timeline(probabilities, rate_hz), is_unknown)])


def flicker(seed, n_classes=4):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.full(n_classes, 0.4), 60).astype(np.float32)
    decoder = Decoder(rng.uniform(0.5, 2, n_classes).tolist(), rng.random(n_classes).tolist())
    return chances.repeat(rng.integers(1, 12, 60), axis=0), decoder


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_no_labelling_beats_viterbis(seed, n_steps):
    rng = np.random.default_rng(seed)
    agreement, choices = rng.random((n_steps, 3)), rng.random((2, 3))
    for costs, found in zip(choices, best_paths(agreement, choices), strict=True):
        paths = np.array(list(product(range(3), repeat=n_steps)))
        changes = (costs[paths[:, 1:]] + costs[paths[:, :-1]]) / 2 * (np.diff(paths) != 0)
        merits = agreement[np.arange(n_steps), paths].sum(axis=1) - changes.sum(axis=1)
        assert found.tolist() == paths[merits.argmax()].tolist()


@given(st.integers(0, 10**6), st.integers(1, 50))
def test_bouts_are_the_same_in_any_pieces_and_at_any_rate(seed, size):
    probabilities, decoder = flicker(seed)
    whole, timeline = decoded(decoder, probabilities), Timeline(probabilities, RATE_HZ)
    pieces = (timeline[start : start + size] for start in range(0, len(timeline), size))
    assert (decoder.labels(map(decoder.runs, pieces)) == whole).all()
    assert (decoded(decoder, probabilities.repeat(5, axis=0), 5 * RATE_HZ)[::5] == whole).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_exported_decoder_gives_the_same_labels(seed):
    probabilities, decoder = flicker(seed)
    card = Card(class_weights=decoder.weights, bout_costs_s=decoder.costs_s)
    model = SimpleNamespace(card=card, classes="abcd", rate_hz=RATE_HZ)
    session = open_session(export_decoder(model))
    for own in (probabilities, probabilities[:1]):
        (theirs,) = session.run(["labels"], {"probabilities": own})
        assert theirs.tolist() == decoded(decoder, own).tolist()
    assert (decoded(decoder, probabilities) != probabilities.argmax(axis=1)).any()


def test_a_bouts_confidence_is_the_mean_probability_of_its_label():
    decoder, probabilities = Decoder((), [1, 1, 1]), sure_of(labels("a" * 9 + "b" + "a" * 10))
    ((start_s, end_s, label, total, count),) = decoder.bouts(
        [decoder.runs(Timeline(probabilities, RATE_HZ))]
    )
    assert (start_s, end_s, label, total / count) == pytest.approx((0, 2, 0, 0.765))


def test_unknown_time_stays_unknown_and_no_bout_crosses_a_gap():
    decoder, said = Decoder((), [9, 9, 9]), labels("aaaa aaba")
    found = decoded(decoder, sure_of(said), is_unknown=said == UNLABELLED)
    assert found.tolist() == labels("aaaa aaaa").tolist()
    apart = Timeline(sure_of(labels("aaaa")), 1), Timeline(sure_of(labels("b")), 1, 60)
    assert decoder.bouts(map(decoder.runs, apart))[:, :3].tolist() == [[0, 4, 0], [60, 61, 1]]


def learnt(true, probabilities):
    runs = label_runs(true)
    seconds = [(runs[:, 1] - runs[:, 0])[runs[:, 2] == label] / RATE_HZ for label in range(3)]
    return choose_decoder(Steps(Timeline(probabilities, RATE_HZ), true), seconds)


def test_a_learnt_decoder_mends_flicker_and_spares_a_short_class():
    true = np.tile(np.repeat([0, 2, 1], [200, 6, 200]), 8).astype(np.int16)
    said = true.copy()
    for start in range(60, len(true), 406):
        said[start : start + 8] = 1  # longer than the short class's true bouts
    assert (decoded(learnt(true, sure_of(said)), sure_of(said)) == true).all()


def test_a_rare_class_that_is_never_the_likeliest_is_found():
    true = np.tile(np.repeat([0, 2, 1], [600, 20, 600]), 8).astype(np.int16)
    probabilities = sure_of(true, confidence=0.98)
    probabilities[true == 2] = 0.55, 0.1, 0.35
    assert (decoded(learnt(true, probabilities), probabilities) == true).all()


def test_a_class_that_validation_people_barely_show_is_still_found_on_the_next():
    true = np.tile(np.repeat([0, 2, 1], [600, 20, 600]), 8).astype(np.int16)
    barely, next_person = sure_of(true, confidence=0.98), sure_of(true, confidence=0.98)
    barely[true == 2], next_person[true == 2] = (0.95, 0.02, 0.03), (0.65, 0.05, 0.3)
    assert (decoded(learnt(true, barely), next_person) == true).all()


def test_classes_that_are_told_apart_get_no_weight():
    true = np.tile(np.repeat([0, 2, 1], [600, 20, 600]), 8).astype(np.int16)
    assert learnt(true, sure_of(true)).weights == [1, 1, 1]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("aaaabaaaa", "aaaaaaaaa"),
        ("aaabbcccccc", "aaacccccccc"),
        ("aaaacaaaa", "aaaacaaaa"),  # c may be that short
        ("aabaabaa", "aaaaaaaa"),
        ("b", "b"),
        ("aaa b aaa", "aaa b aaa"),  # unknown time is no neighbour
    ],
)
def test_with_least_durations_short_bouts_join_their_longer_neighbour(before, after):
    said, decoder = labels(before), LeastDurations(least_s=[3, 3, 0])
    assert decoded(decoder, sure_of(said), 1, said == UNLABELLED).tolist() == labels(after).tolist()


@given(st.lists(st.integers(0, 2), min_size=1, max_size=60))
def test_no_short_bout_is_left_and_no_long_one_changes(values):
    least = np.array([4, 2, 0])
    starts, stops, old = label_runs(np.array(values)).T
    new = relabelled((stops - starts).astype(float), old, least)
    assert (new == old)[stops - starts >= least[old]].all()
    starts, stops, own = label_runs(new.repeat(stops - starts)).T
    assert len(own) == 1 or (stops - starts >= least[own]).all()
