import numpy as np

from benchmarks.real_life.seconds import take_seconds
from tests.support import recording


def test_adaptations_benchmark_never_tests_what_it_gives():
    labels = np.repeat([0, -1, 1, 0, 2], [2000, 100, 3000, 500, 300])
    given, tested = take_seconds([recording(labels)])  # whose signal counts the samples
    ours, theirs = (np.concatenate([r.signal[:, 0] for r in part]) for part in (given, tested))
    assert np.abs(ours[:, None] - theirs).min() > 1.5 * 50
    seconds = np.bincount(np.concatenate([r.labels for r in given]) + 1)[1:] / 50
    assert seconds.tolist() == [10, 10, 3]
