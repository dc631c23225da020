"""Faults that show in the signal itself. Each check yields a finding per take that has it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from har.data.copies import Copy
from har.data.quantiles import median, quantile
from har.data.recording import STANDARD_GRAVITY, UNITS, UNLABELLED, joined_spans, take_name
from har.errors import first_few
from har.reporting.audit.clock import Spans, duration
from har.reporting.audit.survey import FROZEN_S, ONE_BURST_S, GaplessPart, Survey
from har.signals.alignment import Alignment, judged
from har.signals.profile import BLOCK_S

GROUPED_FROM = 3
MOST_NAMED = 20
_SUFFIX = r"\.(?!yaml)[A-Za-z][A-Za-z0-9]{1,6}(?=[:,;)}\s]|\.?$|\.\s)"
# The importer's messages start with their file, whose name may hold spaces, after its archives.
_LEADING_FILE = re.compile(
    rf"(?:[A-Za-z]:)?(?:[^:]*?\.(?i:zip): (?=[^:]*?{_SUFFIX}))*[^:]*?{_SUFFIX}"
    r"(?:, sheet [^:]+(?=:))?|\S+(?=: )"
)
_FILE = re.compile(rf"[^\s{{(]+{_SUFFIX}")
_NUMBER = re.compile(r"[-+]?\d+(?:[.,:]\d+)*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Finding:
    text: str
    pattern: str  # findings with the same one differ only in their files and numbers
    files: tuple[str, ...] = ()
    places: Mapping[Survey, Spans] = field(default_factory=dict)  # to mark in the pictures
    seconds: float = 0.0  # that it concerns; the more, the worse

    @classmethod
    def of_message(cls, text: str) -> "Finding":
        """The finding for a message that starts with the name of its file."""
        if not (file := _LEADING_FILE.match(text)):
            return cls(text, text)
        rest = text[file.end() :].replace(re.split(r"[\\/]|: ", file[0])[-1], "FILE.csv")
        return cls(text, _NUMBER.sub("#", _FILE.sub("FILE", rest)), (file[0],))


@dataclass(frozen=True)
class Group:
    line: str
    rest: list[str]  # the findings that the line only counts


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -round(finding.seconds, 3))


def grouped(findings: Iterable[Finding]) -> list[Group]:
    """The findings in their order, each with the later ones that are like it."""
    by_pattern: dict[str, dict[str, Finding]] = defaultdict(dict)
    for finding in findings:
        by_pattern[finding.pattern].setdefault(finding.text, finding)
    groups = []
    for alike in by_pattern.values():
        first, *rest = alike
        if len(alike) < GROUPED_FROM:
            groups += [Group(text, []) for text in alike]
            continue
        files = list(dict.fromkeys(file for finding in alike.values() for file in finding.files))
        where = f"{len(files):,} files" if files[1:] else f"{len(alike):,} places of"
        named = f"{':' * (len(files) > 1)} {first_few(files)}"
        groups.append(Group(f"{first.removesuffix('.')}. Found in {where}{named}.", rest))
    return groups


DEAD_RANGE = 1e-5
CLIPPED_SAMPLES = 5
STEADY_LENGTH, STEADY_BLOCKS = 0.05, 3  # the deviation of a block's lengths, over their mean
STEADY_GRAVITY = 0.85, 1.15  # g
MOVING_GRAVITY = 0.85, 4.0  # on average, movement can only add to the length
PLAUSIBLE_MOVEMENT = {"acc": 50.0, "linear_acc": 50.0, "gyro": 15.0, "mag": 500.0}
MOVING_ACC = 1.5  # m/s^2, at which a worn gyroscope cannot be silent
SILENT_GYRO = 0.02
AGREEING_DEG, OPPOSITE_DEG = 50.0, 120.0


def _found(survey: Survey, pattern: str, text: str, spans: Spans) -> Finding:
    name = survey.source.name
    return Finding(f"{name}: {text}", pattern, (name,), {survey: spans}, _seconds(spans))


def _when(survey: Survey, blocks: NDArray[np.bool_]) -> tuple[str, Spans]:
    spans = joined_spans(survey.block_spans[blocks], BLOCK_S)
    return survey.source.clock.spans(spans), spans


def _seconds(spans: Spans) -> float:
    return float(np.diff(spans).sum())


def _total(spans: Spans) -> str:
    return duration(_seconds(spans))


def gaps(surveys: Sequence[Survey]) -> Iterator[Finding]:
    for survey in surveys:
        if len(spans := survey.gaps):
            when = survey.source.clock.spans(spans, with_lengths=len(spans) > 1)
            gaps = f" in {len(spans):,} gaps, the longest" if len(spans) > 1 else ","
            found = _found(survey, "gaps", f"no signal for {_total(spans)}{gaps} at {when}.", spans)
            yield replace(found, places={survey: spans[:0]})  # a picture shows its gaps anyway


def _dead(survey: Survey, stretches: Sequence[GaplessPart]) -> list[str]:
    ranges = reduce(np.maximum, (stretch.highs - stretch.lows for stretch in stretches))
    measured = zip(survey.source.channels, ranges.tolist(), strict=True)
    return [str(c) for c, size in measured if size < DEAD_RANGE and c.sensor != "attitude"]


def dead_channels(surveys: Sequence[Survey]) -> Iterator[Finding]:
    for survey in surveys:
        if always := _dead(survey, survey.stretches):
            text = f"{', '.join(always)} never changes."
            yield _found(survey, text, text, np.array([survey.span]))
        between_gaps = defaultdict(list)
        for stretch in survey.stretches:
            dead = [channel for channel in _dead(survey, [stretch]) if channel not in always]
            if dead and stretch.end_s - stretch.start_s >= FROZEN_S:
                between_gaps[", ".join(dead)].append((stretch.start_s, stretch.end_s))
        for names, parts in between_gaps.items():
            when = survey.source.clock.spans(spans := np.array(parts))
            yield _found(survey, names, f"{names} never changes at {when}.", spans)


def frozen_sensors(surveys: Sequence[Survey]) -> Iterator[Finding]:
    for survey in surveys:
        whole = {(stretch.start_s, stretch.end_s) for stretch in survey.stretches}
        for name, runs in survey.frozen.items():
            # A sensor that is constant from gap to gap is reported as dead.
            is_told = [
                tuple(run) not in whole and not _rests(survey, name, *run) for run in runs.tolist()
            ]
            if len(spans := runs[is_told]):
                when = survey.source.clock.spans(spans, with_lengths=len(spans) > 1)
                text = (
                    f"{name} repeats one sample for {_total(spans)}, at {when}. A device that "
                    "sleeps or loses its link does so: leave that time unlabelled."
                )
                yield _found(survey, name, text, spans)


def _rests(survey: Survey, name: str, start_s: float, end_s: float) -> bool:
    """Whether a gyroscope's device is live and still. With few decimals, it then reads just 0."""
    acc = name.removesuffix("gyro") + "acc"
    if not (triad := next((own for other, _, own in survey.source.sensors if other == acc), None)):
        return False
    is_inside = (survey.block_spans[:, 0] >= start_s) & (survey.block_spans[:, 1] <= end_s)
    return 0 < survey.blocks.movement(triad)[is_inside].max(initial=0) < MOVING_ACC


def clipping(surveys: Sequence[Survey]) -> Iterator[Finding]:
    for survey in surveys:
        peaks = {
            channel: peak
            for channel, peak in survey.peaks.items()
            if CLIPPED_SAMPLES <= peak.n_samples < survey.class_samples.total()
        }
        if peaks:
            what = ", ".join(
                f"{channel} at {peak.value:.3g} {UNITS[channel.sensor]} ({peak.n_samples} samples)"
                for channel, peak in peaks.items()
            )
            spans = np.vstack([part for peak in peaks.values() for part in peak.spans])
            spans = joined_spans(spans[np.argsort(spans[:, 0])], ONE_BURST_S)
            text = f"reaches the sensor's range at {survey.source.clock.spans(spans)}: {what}."
            yield _found(survey, "clipping", text, spans)


def implausible_units(surveys: Sequence[Survey]) -> Iterator[Finding]:
    for survey in surveys:
        triads = survey.source.sensors
        movements = {name: survey.blocks.movement(triad) for name, _, triad in triads}
        for column, (name, sensor, _) in enumerate(triads):
            movement, unit = movements[name], UNITS[sensor]
            if (strong := quantile(movement, 0.9)) > PLAUSIBLE_MOVEMENT.get(sensor, np.inf):
                when, spans = _when(survey, movement > PLAUSIBLE_MOVEMENT[sensor])
                text = f"{name} varies by as much as {strong:.3g} {unit}, at {when}."
                yield _found(survey, f"{name} varies", text, spans)
            elif sensor == "acc":
                yield from _wrong_gravity(survey, name, column)
            elif sensor == "gyro":
                is_moving = (
                    movements.get(name.removesuffix("gyro") + "acc", 0 * movement) > MOVING_ACC
                )
                if is_moving.sum() > 2 and 0 < median(movement[is_moving]) < SILENT_GYRO:
                    when, spans = _when(survey, is_moving)
                    text = f"{name} barely turns as the device moves, at {when}. Is it in rad/s?"
                    yield _found(survey, f"{name} is silent", text, spans)


def _wrong_gravity(survey: Survey, name: str, column: int) -> Iterator[Finding]:
    """A finding if an accelerometer's gravity is far from 1 g.

    It is judged by each sample's length, which stays 1 g however the device turns.
    """
    lengths, variances = survey.lengths.means[:, column], survey.lengths.variances[:, column]
    is_live = variances > 0  # a frozen sensor measures nothing
    is_steady = is_live & (np.sqrt(variances) < STEADY_LENGTH * lengths)
    rests = is_steady.sum() >= STEADY_BLOCKS or is_steady.all()
    judged, (low, high) = (is_steady, STEADY_GRAVITY) if rests else (is_live, MOVING_GRAVITY)
    if not judged.any():
        return
    size = median(lengths[judged])
    if not low <= size / STANDARD_GRAVITY <= high:
        in_g = lengths / STANDARD_GRAVITY
        when, spans = _when(survey, judged & ((in_g < low) | (in_g > high)))
        text = (
            f"gravity in {name} is {size:.3g} m/s^2, not 9.81, at {when}."
            if rests
            else f"{name} is {size:.3g} m/s^2 long on average, where a worn device gives 9.81 to "
            f"about 30, at {when}."
        )
        yield _found(survey, f"{name} gravity {rests}", text, spans)


def worn_the_other_way(surveys: Sequence[Survey]) -> Iterator[Finding]:
    """A finding for each device and flip, with the takes that `preprocess.align` would give it."""
    alignment = Alignment.of_people((s.source.subject or s, s.source.postures) for s in surveys)
    flipped = defaultdict(list)
    for survey in surveys:
        for flip in alignment.flips(survey.source.postures).items():
            flipped[flip].append(survey)
    for (placement, flip_name), own in flipped.items():
        parts = (survey.source.name.partition(" (subject ") for survey in own)
        names = tuple(take_name(name) + "".join(subject) for name, *subject in parts)
        text = (
            f"{first_few(names, MOST_NAMED)}: {placement} is worn the other way round from most "
            f"({flip_name}). Train with preprocess.align=true, which flips it."
        )
        places = {survey: np.array([survey.span]) for survey in own}
        yield Finding(text, text, names, places, sum(60 * survey.minutes for survey in own))


def _middle(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each column's median, in a fifth of numpy's time for a few rows."""
    rising = np.sort(rows, axis=0)
    return np.asarray((rising[(len(rows) - 1) // 2] + rising[len(rows) // 2]) / 2)


def _ups(surveys: Sequence[Survey]) -> dict[tuple[str, int], dict[Survey, NDArray[np.float32]]]:
    """By accelerometer and label, the direction of gravity in each take."""
    ups: dict[tuple[str, int], dict[Survey, NDArray[np.float32]]] = defaultdict(dict)
    for survey in surveys:
        for name, sensor, triad in survey.source.sensors:
            if sensor != "acc":
                continue
            directions = survey.blocks.directions(triad)
            for label in sorted(survey.class_samples):
                is_own = survey.block_labels == label
                if label == UNLABELLED:  # whoever moves this much is upright
                    is_own &= survey.blocks.movement(triad) > MOVING_ACC
                if is_own.sum() > 1:
                    ups[name, label][survey] = _middle(directions[is_own])
    return ups


def opposite_clips(surveys: Sequence[Survey], classes: Sequence[str]) -> Iterator[Finding]:
    """Takes that only their labels can judge: 'up' in an activity is opposite to most others'."""
    opposite: dict[tuple[Survey, str], dict[int, float]] = defaultdict(dict)
    for (name, label), by_take in _ups(surveys).items():
        directions = np.array(list(by_take.values()))
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
        usual = np.median(directions, axis=0)
        cosines = directions @ usual / max(float(np.linalg.norm(usual)), 1e-9)
        angles = np.degrees(np.arccos(cosines.clip(-1, 1)))
        if len(angles) > 2 and (angles < AGREEING_DEG).mean() > 0.6:
            for survey, angle in zip(by_take, angles, strict=True):
                if angle > OPPOSITE_DEG:
                    opposite[survey, name][label] = angle
    for (survey, name), by_label in opposite.items():
        if name.removesuffix(" acc") in judged(survey.source.postures):
            continue
        by = ", ".join(
            f"{angle:.0f} degrees in {'movement' if label == UNLABELLED else classes[label]}"
            for label, angle in list(by_label.items())[:3]
        )
        text = (
            f"gravity in {name} differs from the others' by {by}. It is too short or uniform for "
            "preprocess.align to flip. If its label is right, try preprocess=any_orientation."
        )
        yield _found(survey, name, text, np.array([survey.span]))


def shared_signal(surveys: Sequence[Survey], copies: Sequence[Copy]) -> Iterator[Finding]:
    owners = {s.marked_as: (survey, s.start_s) for survey in surveys for s in survey.stretches}
    by_pair: dict[tuple[Survey, Survey], list[Copy]] = defaultdict(list)
    for copy in copies:
        if copy.first in owners and copy.second in owners:  # else a fault cut its take short
            by_pair[owners[copy.first][0], owners[copy.second][0]].append(copy)

    def span(index: int, start: int, n_samples: int) -> tuple[float, float]:
        survey, start_s = owners[index]
        rate_hz = survey.source.rate_hz
        return start_s + start / rate_hz, start_s + (start + n_samples) / rate_hz

    for (one, other), own in by_pair.items():
        sides = {
            one: [span(copy.first, copy.first_start, copy.n_samples) for copy in own],
            other: [span(copy.second, copy.second_start, copy.n_samples) for copy in own],
        }
        places = {
            survey: joined_spans(np.array(sorted(spans)), 0) for survey, spans in sides.items()
        }
        both = " and ".join(f"{s.source.name} at {s.source.clock.spans(places[s])}" for s in places)
        advice = (
            "Remove one, or a model is tested on what it was trained on."
            if any(copy.is_labelled for copy in own)
            else "It is not labelled in both, so training goes on. Check whose it is."
        )
        text = f"{both} share about {_total(places[one])} of signal. {advice}"
        names = one.source.name, other.source.name
        yield Finding(text, advice, names, places, _seconds(places[one]))
