import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from har.signals.crops import Cropper, covering_crops
from har.signals.framing import Framing, frame
from tests.support import recording

CPU = torch.device("cpu")


def rows(examples):
    columns = examples.recording, examples.start, examples.stop, examples.label
    return np.column_stack(columns).tolist()


def cut(recordings, framing, position, stretch=1.0):
    examples = frame(recordings, framing)
    positions = np.full(len(examples), position)
    return Cropper(recordings, framing, CPU).cut(examples, positions, stretch)[:, 0].tolist()


def test_segments_are_labelled_spans_and_stop_at_a_recordings_end():
    takes = [recording([-1, 0, 0, 1, -1, 1, 1]), recording([1, 1])]
    expected = [[0, 1, 3, 0], [0, 3, 4, 1], [0, 5, 7, 1], [1, 0, 2, 1]]
    assert rows(frame(takes, Framing("segment", 4, 2))) == expected


@given(st.lists(st.integers(-1, 2), max_size=60), st.integers(1, 12), st.integers(1, 12))
def test_windows_equal_a_plain_count(labels, length, hop):
    expected = []
    for start in range(0, len(labels) - length + 1, hop):
        inside = labels[start : start + length]
        label = max(sorted(set(inside)), key=inside.count)
        expected += [[0, start, start + length, label]] if label != -1 else []
    assert rows(frame([recording(labels)], Framing("window", length, hop))) == expected


def test_a_stream_keeps_every_window_with_a_label_and_marks_its_unlabelled_steps():
    takes, framing = [recording([-1, -1, -1, -1, -1, 2, 0, 1, 1])], Framing("stream", 3, 3)
    examples, cropper = frame(takes, framing), Cropper(takes, framing, CPU)
    assert rows(examples) == [[0, 3, 6, 2], [0, 6, 9, 1]]
    targets = cropper.targets(examples, cropper.times(examples, 0.0))
    assert targets.tolist() == [[-1, -1, 2], [0, 1, 1]]


def test_an_unstretched_window_is_the_signal_itself():
    assert cut([recording([0] * 7)], Framing("window", 4, 3), 0.7) == [[0, 1, 2, 3], [3, 4, 5, 6]]


def test_position_and_stretch_of_a_crop():
    takes, framing = [recording([-1] * 2 + [0] * 10)], Framing("segment", 4, 2)
    assert cut(takes, framing, 0.0) == [[2, 3, 4, 5]]
    assert cut(takes, framing, 1.0) == [[8, 9, 10, 11]]
    assert cut(takes, framing, 0.0, stretch=2.0) == [[2, 2.5, 3, 3.5]]
    assert cut(takes, framing, 0.0, stretch=0.5) == [[2, 4, 6, 8]]


def test_a_short_segment_is_filled_and_never_from_another_recording():
    takes = [recording([-1, -1, 0, 0, 0]), recording([-1] * 5, np.full((5, 6), 99))]
    assert cut(takes, Framing("segment", 5, 2, "stretch"), 0.5) == [[2, 2.5, 3, 3.5, 4]]
    assert cut(takes, Framing("segment", 5, 2, "context"), 0.5) == [[1, 2, 3, 4, 4]]


@given(st.integers(1, 200), st.integers(4, 30))
def test_covering_crops_leave_no_sample_out(n_samples, length):
    takes, framing = [recording([0] * n_samples)], Framing("segment", length, length // 2)
    examples = frame(takes, framing)
    owner, position = covering_crops(examples, framing)
    crops = Cropper(takes, framing, CPU).cut(examples[owner], position)
    assert set(crops.flatten().tolist()) == set(range(n_samples))


@pytest.mark.parametrize(
    ("framing", "expected"),
    [
        (Framing("window", 4, 2), (False, False, False)),
        (Framing("window", 4, 2, smoothing=3), (False, False, True)),
        (Framing("segment", 4, 2), (False, True, False)),
        (Framing("stream", 4, 2), (True, False, True)),
    ],
)
def test_a_framing_says_how_it_is_labelled_bounded_and_scored(framing, expected):
    facts = framing.labels_each_sample, framing.has_given_bounds, framing.scores_from_timeline
    assert facts == expected
