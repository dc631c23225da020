"""When a table and its recordings cannot be matched without knowing where they were made."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from har.importer.labels.label_times import LabelTimes, Placement, from_clock
from har.importer.rules.notes import UnsettledError
from har.importer.time.dates import DAY_S, HOUR_S, ZONE_STEP_S, LocalTime, is_dated
from har.importer.tracks.takes import Take

ZONE = "timezone: CONTINENT/CITY"
NEXT_FILE_S = 900  # a logger's next file starts within this of the last one's end


def is_between_zones(times: LabelTimes, placement: Placement, take: Take) -> bool:
    """Whether one of a table and a take is in UTC, and the other in an unknown zone's time."""
    local = take.local
    if not local or times.offset_s or times.is_on_their_clock:
        return False
    if local.is_assumed:
        return placement.frame == "local"
    is_calendar = local.to_utc_s is None and take.local_time_s(take.start_s) is not None
    return is_calendar and times.is_in_utc(placement)


def shifts_s(placement: Placement) -> Sequence[float]:
    """How far another zone could move a reading, the nearest first."""
    if placement.is_time_of_day and placement.start[0] % DAY_S < HOUR_S:
        return [0.0]  # 00:05:00 would fit in some zone, and is five minutes in
    reach_s = 3 * DAY_S if placement.is_time_of_day else 14 * HOUR_S  # its day was a guess too
    return sorted(range(-reach_s, reach_s + 1, ZONE_STEP_S), key=abs)


def which_zone(location: str, take: Take, others: Sequence[str]) -> UnsettledError:
    """The question for the zone. `others` are the settings for a table that means no local time."""
    clocks = "local time", "Unix time or UTC"
    table, recording = clocks if take.local and take.local.is_assumed else clocks[::-1]
    return UnsettledError(
        f"{location} is in {table}, and {take.name} is stamped in {recording}, from "
        f"{take.shown_time(take.start_s)}. Say where it was recorded, as Europe/Berlin, or UTC if "
        "both are in that.",
        ZONE,
        *others,
    )


def check_changes_of_clocks(location: str, placement: Placement, takes: Sequence[Take]) -> None:
    """Ask for the zone if a diary goes on past a change of clocks that the stamps do not show."""
    if placement.frame != "local":
        return
    for run in _runs(takes):
        clocks = [take.local for take in run if take.local]
        if len({offset for clock in clocks for offset in clock.offsets_s}) > 1 and all(
            take.tracks[0].origin.has_moments for take in run
        ):
            continue
        (first_s,) = from_clock(run[0], "local", np.array([run[0].start_s]))
        (last_s,) = from_clock(run[-1], "local", np.array([run[-1].end_s]))
        last_s = min(last_s, placement.end.max())
        if not clocks[0].is_assumed and clocks[0].may_miss_a_change(first_s, last_s):
            raise UnsettledError(
                f"{location} spans a night in which some countries change their clocks, and the "
                f"stamps of {run[0].name}, from {run[0].shown_time(run[0].start_s)}, show no "
                "change. The labels after it could be an hour off. Say where it was recorded, as "
                "Europe/Berlin.",
                ZONE,
            )


def carry_clocks(takes: Sequence[Take]) -> None:
    """Let a logger that ignored a change of clocks do so in the files that follow on."""
    for first, *later in _runs([take for take in takes if take.local and take.local.zone]):
        assert first.local
        for track in (track for take in later for track in take.tracks):
            own = track.local
            if (
                own
                and own.zone
                and own.to_utc_s != first.local.to_utc_s
                and is_dated(track.first_s)
            ):
                carried = LocalTime(to_utc_s=first.local.to_utc_s, open_order=own.open_order)
                track.local = carried.in_zone(own.zone, track.first_s, track.last_s)


def _runs(takes: Sequence[Take]) -> Iterator[list[Take]]:
    """The takes with a local time, grouped where one goes on from another on the same clock."""
    by_subject = defaultdict(list)
    for take in sorted((take for take in takes if take.local), key=lambda take: take.start_s):
        by_subject[take.subject].append(take)
    for first, *later in by_subject.values():
        run = [first]
        for take in later:
            if not take.is_dated or not -1 < take.start_s - run[-1].end_s < NEXT_FILE_S:
                yield run
                run = []
            run.append(take)
        yield run
