"""Features are kept for each recording, and what is kept equals what is computed anew."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import har
from har.datasets.demo import simulate
from har.models.heads import Head
from har.signals import frontend
from har.signals.framing import Framing, frame_labels
from har.signals.frontend import Frontend, Signal

DEMO = simulate()


def features(recordings, framing, kind, position=0.0):
    examples = frame_labels((r.labels for r in recordings), framing)
    signal = Signal(Frontend(DEMO.channels, DEMO.rate_hz, framing), recordings)
    return signal.features(lambda c: c.flatten(1), kind, examples, np.full(len(examples), position))


@pytest.mark.parametrize("kept_bytes", [2**30, 200_000])
def test_kept_features_are_the_plain_ones_in_bounded_memory(monkeypatch, kept_bytes):
    monkeypatch.setattr(frontend, "_KEPT", kept := frontend._KeptFeatures())
    monkeypatch.setattr(frontend, "KEPT_BYTES", kept_bytes)
    monkeypatch.setattr(frontend, "BLOCK_SAMPLES", 1000)
    framings = [Framing("window", 128, hop) for hop in (64, 48)]
    framings += [
        Framing("segment", n, 64, fill) for n in (128, 900) for fill in ("zeros", "stretch")
    ]
    for framing in framings * 2:
        for people, position in ((slice(0, 3), 0.0), (slice(2, 5), 0.6)):
            own = DEMO.recordings[people]
            plain = features(own, framing, None, position)
            assert torch.equal(features(own, framing, "flat", position), plain)
            assert 0 <= kept.n_bytes <= kept_bytes
    assert kept.n_bytes or kept_bytes < 2**30


def test_a_recording_that_is_edited_in_place_gets_new_features():
    own = [replace(DEMO.recordings[0], signal=DEMO.recordings[0].signal.copy())]
    before = features(own, Framing("window", 128, 64), "flat")
    own[0].signal[:] *= 2
    assert torch.equal(features(own, Framing("window", 128, 64), "flat"), 2 * before)


def test_a_second_head_computes_no_features(monkeypatch, home):
    data, plain, counts = simulate(), Head.window_features, []
    monkeypatch.setattr(frontend, "_KEPT", frontend._KeptFeatures())
    monkeypatch.setattr(Head, "window_features", lambda *a: counts.append(len(a[1])) or plain(*a))
    har.fit(data, "model=ridge")
    n_first = len(counts)
    har.fit(data, "model=forest", "model.trees=3", "seed=1")
    assert 0 < n_first == len(counts)
