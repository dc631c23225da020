"""Changing the sampling rate without aliasing."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy  # which loads `signal`, a third of a second, on first use
from numpy.typing import NDArray

# SciPy's own filter is only half-way down at the Nyquist frequency, and lets what lies just above
# it fold back. This one is flat to 0.84 of the lower Nyquist frequency, and 80 dB down at it.
CUTOFF_SHARE = 0.92
HALF_WIDTH_SAMPLES = 32  # at the lower rate
KAISER_BETA = 8.0
MAX_DENOMINATOR = 2000


def resample(signal: NDArray[np.floating], from_hz: float, to_hz: float) -> NDArray[np.float32]:
    """Resample (time, channel) signal. Row k is at k / to_hz seconds, never past the last input."""
    ratio = rate_ratio(from_hz, to_hz)
    if ratio == 1:
        return signal.astype(np.float32, copy=False)
    up, down = ratio.numerator, ratio.denominator
    resampled = scipy.signal.resample_poly(
        signal, up, down, axis=0, window=filter_taps(ratio), padtype="edge"
    )
    return resampled[: _length(len(signal), ratio)].astype(np.float32)


@lru_cache(maxsize=8)
def filter_taps(ratio: Fraction) -> NDArray[np.float64]:
    """The anti-aliasing filter's taps, at the upsampled rate that both rates divide."""
    longer = max(ratio.numerator, ratio.denominator)
    steps = np.arange(-HALF_WIDTH_SAMPLES * longer, HALF_WIDTH_SAMPLES * longer + 1)
    taps = np.sinc(steps * CUTOFF_SHARE / longer) * np.kaiser(len(steps), KAISER_BETA)
    return taps / taps.sum()


def between_samples(signal: NDArray[np.floating], n_phases: int) -> list[NDArray[np.float32]]:
    """The rows that resampling to `n_phases` times the rate adds, by phase. It needs only numpy."""
    taps = n_phases * filter_taps(Fraction(n_phases))[:-1]
    padded = np.pad(signal, ((HALF_WIDTH_SAMPLES - 1, HALF_WIDTH_SAMPLES - 1), (0, 0)), "edge")
    return [
        np.column_stack([np.convolve(own, taps[at::n_phases], "valid") for own in padded.T]).astype(
            np.float32
        )
        for at in range(1, n_phases)
    ]


def nearest_samples(
    n_samples: int, from_hz: float, to_hz: float, n_wanted: int | None = None, *, start: int = 0
) -> NDArray[np.int64]:
    """For each sample at `to_hz`, the nearest of `n_samples` at `from_hz`: how labels move.

    With `start`, only for the samples from there up to `n_wanted`.
    """
    ratio = rate_ratio(from_hz, to_hz)
    steps = np.arange(start, _length(n_samples, ratio) if n_wanted is None else n_wanted)
    return np.minimum(np.rint(steps / float(ratio)).astype(np.int64), n_samples - 1)


def resampled_length(n_samples: int, from_hz: float, to_hz: float) -> int:
    return _length(n_samples, rate_ratio(from_hz, to_hz))


def filter_reach(from_hz: float, to_hz: float) -> int:
    """Input samples that `resample` reads on each side of an output."""
    return math.ceil(HALF_WIDTH_SAMPLES / min(rate_ratio(from_hz, to_hz), Fraction(1)))


def rate_ratio(from_hz: float, to_hz: float) -> Fraction:
    """`to_hz / from_hz` as a fraction, the same both ways so that a round trip does not drift."""
    if to_hz > from_hz:
        return 1 / rate_ratio(to_hz, from_hz)
    return Fraction(to_hz / from_hz).limit_denominator(MAX_DENOMINATOR)


def _length(n_samples: int, ratio: Fraction) -> int:
    return int((n_samples - 1) * ratio) + 1
