"""What can be scored: a model, or something that stands in for one."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Recording
from har.inference.model import SPAN_SAMPLES, Readout
from har.inference.timeline import Timeline
from har.signals.alignment import to_read_apart
from har.signals.framing import Examples, Framing

MOST_REMEMBERED = 2**26  # probabilities


class Predictor(Protocol):
    """A `Model`, or a stand-in, such as fits that each label the people whom they left out."""

    @property
    def classes(self) -> Sequence[str]: ...

    @property
    def rate_hz(self) -> float: ...

    @property
    def scored_framing(self) -> Framing:
        """The framing of the examples that the predictor is scored on, beside its timeline."""

    def read(self, recordings: Sequence[Recording]) -> Readout: ...


class _StandIn:
    def __init__(self, like: Predictor) -> None:
        self.classes, self.rate_hz = like.classes, like.rate_hz
        self.scored_framing = like.scored_framing


class OutOfFold(_StandIn):
    """Labels each person with the fit that left them out."""

    def __init__(self, left_out_by: Mapping[str, Predictor]) -> None:
        super().__init__(next(iter(left_out_by.values())))
        self._left_out_by = left_out_by

    def read(self, recordings: Sequence[Recording]) -> Readout:
        return _OutOfFoldReadout(self._left_out_by, to_read_apart(recordings))


class _OutOfFoldReadout(Readout):
    def __init__(
        self, left_out_by: Mapping[str, Predictor], recordings: Sequence[Recording]
    ) -> None:
        self._of = lru_cache(1)(
            lambda at: left_out_by[recordings[at].subject].read([recordings[at]])
        )

    def length(self, index: int) -> int:
        return self._of(index).length(0)

    def timeline(self, index: int, rows: slice) -> Timeline:
        return self._of(index).timeline(0, rows)


class Remembering(_StandIn):
    """Keeps the timelines of the recordings that it last read, so a second pass costs nothing.

    Of recordings that are too long for that, it keeps none.
    """

    def __init__(self, predictor: Predictor) -> None:
        super().__init__(predictor)
        self._predictor = predictor
        self._read = lru_cache(1)(lambda own: _RememberedReadout(predictor.read(own)))

    def read(self, recordings: Sequence[Recording]) -> Readout:
        n_samples = self.rate_hz * sum(len(r) / r.rate_hz for r in recordings)
        if n_samples * len(self.classes) > MOST_REMEMBERED:
            return self._predictor.read(recordings)
        return self._read(tuple(recordings))


class _RememberedReadout(Readout):
    def __init__(self, readout: Readout) -> None:
        self._readout = readout
        self._spans: dict[tuple[int, int], Timeline] = {}

    def length(self, index: int) -> int:
        return self._readout.length(index)

    def timeline(self, index: int, rows: slice) -> Timeline:
        first = rows.start // SPAN_SAMPLES * SPAN_SAMPLES
        span = slice(first, min(first + SPAN_SAMPLES, self.length(index)))
        if rows.stop > span.stop:
            return self._readout.timeline(index, rows)
        if (index, first) not in self._spans:
            self._spans[index, first] = self._readout.timeline(index, span)
        return self._spans[index, first][rows.start - first : rows.stop - first]

    def of_examples(self, examples: Examples) -> NDArray[np.float64] | None:
        return self._readout.of_examples(examples)
