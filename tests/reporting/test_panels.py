import re

import numpy as np
import pytest

from har.data.copies import Marks
from har.data.recording import UNLABELLED, Piece
from har.reporting.audit import panels
from har.reporting.audit.clock import Clock
from har.reporting.audit.outline import WIDTH, Rows, outline
from har.reporting.audit.survey import SurveyedTake, survey
from tests.support import CHANNELS

RATE_HZ = 10.0


def piece(start_s, seconds):
    n_samples = round(seconds * RATE_HZ)
    signal = np.random.default_rng(0).uniform(-1, 1, (n_samples, 3)).astype(np.float32)
    return Piece(start_s, signal, np.full(n_samples, UNLABELLED, np.int16))


def surveyed(*pieces):
    source = SurveyedTake("ann", "ann.csv", RATE_HZ, CHANNELS[:3], Clock(), lambda: pieces)
    return survey(source, pieces, Marks())


def drawn(*pieces):
    return panels.draw([surveyed(*pieces)], ["walk", "fall"], {})[0]


def lines(path):
    """The (x, y) points of each unbroken line in a path of relative moves."""
    found, at = [], np.zeros(2)
    for kind, numbers in re.findall(r"([mlhv])([^mlhv]*)", path):
        move = list(map(int, re.findall(r"-?\d+", numbers)))
        at = at + {"h": [*move, 0], "v": [0, *move]}.get(kind, move)
        found += [[]] * (kind == "m")
        found[-1].append(at)
    return list(map(np.array, found))


@pytest.mark.parametrize(
    ("seconds", "row_s", "n_rows"), [(6, 6, 1), (120, 120, 1), (1800, 120, 15), (86_400, 1200, 72)]
)
def test_a_row_is_two_minutes_or_as_much_longer_as_the_page_needs(seconds, row_s, n_rows):
    rows = Rows.of(surveyed(piece(0, seconds)), panels.MAX_ROWS_OF_A_TAKE)
    assert (rows.row_s, rows.filled) == (row_s, list(range(n_rows)))


def test_a_long_gap_takes_no_rows_and_a_short_one_breaks_the_line():
    panel = drawn(piece(0, 60), piece(90, 30), piece(7 * 86_400, 120))
    assert [row.after for row in panel.rows] == ["", "7 days"]
    assert panel.rows[0].gaps == [(50, 25)]
    ends = [line[[0, -1], 0].tolist() for line in lines(panel.rows[0].plots[0][0][1])]
    assert ends == [[0, 499], [750, 999]]


def test_each_column_has_its_own_samples_extremes_however_the_take_is_pieced():
    whole = piece(0, 1200)
    parts = [Piece(a / 10, whole.signal[a:b], whole.labels[a:b]) for a, b in ((0, 77), (77, None))]
    found = outline(surveyed(*parts), Rows(0, 600, [0, 1]), [0, 2])
    by_column = whole.signal[:, [0, 2]].reshape(2 * WIDTH, 6, 2)
    np.testing.assert_array_equal(found.lows, by_column.min(axis=1).T)
    np.testing.assert_array_equal(found.highs, by_column.max(axis=1).T)


def test_a_label_is_drawn_from_its_start_to_its_end_and_a_brief_one_is_seen():
    own = piece(0, 86_400)
    own.labels[6000:18_000], own.labels[30_000:30_003] = 0, 1
    rows = drawn(own).rows
    assert [row.names for row in rows[:3]] == [
        [((50, 50), "walk", "600 to 1800 s")],
        [((0, 50), "walk", "600 to 1800 s")],
        [],
    ]
    assert [path for _, path in rows[2].labels] == ["M500.0 0H501.0V1H500.0z"]


@pytest.mark.parametrize("seconds", [30, 1800, 86_400])
def test_spikes_do_not_flatten_the_signal(seconds):
    own = piece(0, seconds)
    own.signal[100::3001, 1], own.signal[200:203, 0] = 160, -80
    panel = drawn(own)
    assert panel.scales[0].endswith("(spikes to -80 and 160 are cut off)")
    (line,) = lines(panel.rows[0].plots[0][2][1])
    assert 0.7 * panels.HEIGHT < np.ptp(line[:, 1]) <= panels.HEIGHT


def test_a_brief_bout_in_a_still_hour_is_no_spike():
    own = piece(0, 3600)
    own.signal[1000:1100] *= 20
    assert "cut off" not in drawn(own).scales[0]


def test_many_long_recordings_share_the_pages_rows(monkeypatch):
    monkeypatch.setattr(panels, "MAX_ROWS", 15)
    found = panels.draw([surveyed(piece(0, s)) for s in (1800, 1800, 240, 10)], [], {})
    assert [len(panel.rows) for panel in found] == [6, 6, 2, 1]
