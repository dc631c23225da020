import signal

import pytest

from har.errors import Interrupted
from har.process import raising_on_signals, uninterrupted


@pytest.mark.parametrize(("n_signals", "steps_done"), [(1, 2), (2, 0)])
def test_one_signal_waits_for_a_database_call_and_two_do_not(n_signals, steps_done):
    done = []

    @uninterrupted()
    def call():
        with uninterrupted():
            for _ in range(n_signals):
                signal.raise_signal(signal.SIGTERM)
            done.append("inner")
        done.append("outer")

    with raising_on_signals(), pytest.raises(Interrupted) as stop:
        call()
    assert (len(done), stop.value.exit_code) == (steps_done, 143)
