import tracemalloc

import numpy as np
from matplotlib.image import imread

from har.data.recording import Recording
from har.reporting import plots, signal_plots
from tests.support import CHANNELS


def test_a_confusion_of_many_classes_stays_small_and_names_the_mistakes(tmp_path):
    confusion, names = 6 * np.eye(200, dtype=int), [f"c{i}" for i in range(200)]
    confusion[7, 150], confusion[3, 2] = 4, 2
    assert plots.commonest_mistakes(confusion, names) == ["4: c7 → c150 (40%)", "2: c3 → c2 (25%)"]
    plots.plot_confusion(tmp_path / "a.png", confusion, names, "")
    assert max(imread(tmp_path / "a.png").shape) < 1500


def test_a_pixel_shows_its_commonest_labels_and_its_share_of_mistakes():
    true, predicted = (np.tile(x, signal_plots.PIXELS) for x in ([2, 2, 2, -1], [2, 0, 0, 0]))
    found = signal_plots.labels_by_pixel(true, predicted)
    assert [set(row.tolist()) for row in found] == [{2}, {0}, {0.5}]


def test_rest_is_grey_and_no_activity_is():
    def greys(colours):
        return [at for at, own in enumerate(colours) if max(own[:3]) - min(own[:3]) < 0.03]

    assert greys(plots.class_colours(21, rest=[3])) == [3]
    classes = [*(f"c{index}" for index in range(25)), "idle", "unknown"]
    palette, legend = signal_plots._palette(np.arange(27), classes, "idle", last_is_unknown=True)
    assert [at for at, own in enumerate(palette) if tuple(own) == plots.GREY] == [25]
    assert len({colour for _, colour in legend}) == len(legend)


def test_a_week_is_drawn_in_bounded_memory(tmp_path):
    n_samples = 7 * 86400 * 50
    signal = np.broadcast_to(np.float32(1), (n_samples, 6))
    labels = np.broadcast_to(np.int16(0), n_samples)
    week = Recording("1", "week", 50.0, CHANNELS, signal, labels)
    tracemalloc.start()
    try:
        signal_plots.plot_timeline(tmp_path / "a.png", week, labels, ["a", "b"], "")
        assert tracemalloc.get_traced_memory()[1] < n_samples * 2
    finally:
        tracemalloc.stop()
