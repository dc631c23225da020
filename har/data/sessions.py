"""`split=sessions`: each person's recordings as five sessions, which then stand in for people."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from har.data.recording import UNLABELLED, Dataset, Recording, natural_order, sliced_label_runs

logger = logging.getLogger(__name__)

N_SESSIONS, VALIDATED, TESTED = 5, 4, 5
# The sessions of a few recordings, so that one each trains, validates and is tested.
OF_FEW = {3: (1, 4, 5), 4: (1, 2, 4, 5)}
_NAME = re.compile(r"(.*?) ?\(session (\d)\)", re.DOTALL)


def by_session(dataset: Dataset) -> Dataset:
    """The dataset with subjects `NAME (session N)`. The last recordings, by name, are tested.

    Files of one activity each are dealt out activity by activity, so that every part has them all.
    """
    groups: dict[tuple[str, int | None], list[Recording]] = defaultdict(list)
    for recording in sorted(dataset.recordings, key=lambda r: natural_order(r.name)):
        labels = set(sliced_label_runs(recording.labels)[:, 2].tolist()) - {UNLABELLED}
        if labels:
            groups[recording.subject, labels.pop() if len(labels) == 1 else None].append(recording)
    recordings, n_cut = list[Recording](), 0
    for own in groups.values():
        if len(own) < min(OF_FEW):
            recordings += [part for recording in own for part in _in_time(recording)]
            n_cut += len(own)
        else:
            sessions = OF_FEW.get(len(own)) or _evenly(len(own))
            recordings += map(_in_session, own, sessions)
    if n_cut:
        logger.warning(
            f"split=sessions has too few recordings to hold out whole ones, so {n_cut} are cut in "
            "time. Their last fifth is tested, and is more like the rest than another day would be."
        )
    return replace(dataset, recordings=tuple(recordings), official_test_subjects=())


def session_of(subject: str) -> int:
    """The session number in a subject's name, or 0 for a subject that is a whole person."""
    return int(found[2]) if (found := _NAME.fullmatch(subject)) else 0


def people_of(subjects: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(m[1] if (m := _NAME.fullmatch(s)) else s for s in subjects))


def _evenly(n_recordings: int) -> list[int]:
    return [index * N_SESSIONS // n_recordings + 1 for index in range(n_recordings)]


def _in_session(recording: Recording, session: int) -> Recording:
    return replace(recording, subject=f"{recording.subject} (session {session})".lstrip())


def _in_time(recording: Recording) -> Iterator[Recording]:
    """A recording cut into five sessions, with as many labelled samples each."""
    starts, stops, labels = sliced_label_runs(recording.labels).T
    before = np.r_[0, np.cumsum((stops - starts) * (labels != UNLABELLED))]
    shares = np.arange(1, N_SESSIONS) / N_SESSIONS
    cuts = np.interp(shares * before[-1], before, np.r_[starts, len(recording)]).astype(int)
    bounds = zip([0, *cuts], [*cuts, len(recording)], strict=True)
    for session, (start, stop) in enumerate(bounds, start=1):
        if stop > start:
            name = f"{recording.name} from {start / recording.rate_hz:.1f} s"
            signal, own = recording.signal[start:stop], recording.labels[start:stop]
            left_out = tuple(
                (max(first, start) - start, min(end, stop) - start)
                for first, end in recording.left_out
                if first < stop and end > start
            )
            part = replace(recording, name=name, signal=signal, labels=own, left_out=left_out)
            yield _in_session(part, session)
