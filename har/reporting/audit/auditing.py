"""What is in a dataset, and what is wrong with it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from har.data.copies import Marks
from har.data.recording import AXES, UNLABELLED, Channel, Dataset, Piece, natural_order
from har.errors import first_few
from har.evaluation.splits import classes_of_one_person, too_few_subjects
from har.importer.dataset import find_classes, unless_too_short, usual_channels
from har.importer.read import Reading
from har.importer.rules.cells import Classes
from har.importer.rules.notes import ImplausibleError
from har.importer.tracks.takes import Take, round_rate
from har.reporting.audit import checks, panels
from har.reporting.audit.checks import Finding, grouped, worst_first
from har.reporting.audit.clock import Clock, Spans
from har.reporting.audit.survey import Survey, SurveyedTake, people_by_class, survey
from har.reporting.page import TextTable, write_page
from har.reporting.signal_plots import AXIS_COLOURS
from har.signals.alignment import LEAST_S, Postures, peek_postures, with_postures

NOBODY = "(no subject)"
STOPS, UNITS, GAPS = "Stops training", "Implausible units", "Gaps, and what was left out"
NAMES = "Subjects with several spellings"
TOLD_BY_FILE = "Gaps, at which", "Seconds in those gaps"  # the importer's totals; see `checks.gaps`


@dataclass
class Audit:
    title: str
    classes: Sequence[str]
    surveys: Sequence[Survey]
    rates_hz: list[float]  # as measured, of every sensor
    takes: list[list[str]]  # subject, name, minutes, rate, gaps
    found: dict[str, list[Finding]]  # by kind
    inferred: Sequence[str] = ()

    @property
    def subjects(self) -> list[str]:
        return _subjects(self.surveys)

    @property
    def findings(self) -> dict[str, list[str]]:
        """The findings by kind, in one line where they differ only in their files and numbers."""
        return {kind: [group.line for group in grouped(own)] for kind, own in self.found.items()}

    @property
    def overview(self) -> str:
        minutes = sum(one.minutes for one in self.surveys)
        rate = " to ".join(dict.fromkeys(f"{f(self.rates_hz):.1f}" for f in (min, max)))
        channels = (channel for one in self.surveys for channel in one.source.channels)
        kinds = dict.fromkeys(f"{channel.placement} {channel.sensor}" for channel in channels)
        # As in training, a recording is the signal between two gaps.
        n_recordings = sum(len(one.stretches) for one in self.surveys)
        uncut = f" ({len(self.surveys)} before cutting at gaps)" * (
            n_recordings > len(self.surveys)
        )
        return (
            f"{n_recordings} recordings{uncut} of {len(set(self.subjects) - {''})} people and "
            f"{len(self.classes)} classes: {minutes:,.1f} minutes at {rate} Hz, of "
            f"{', '.join(kinds)}."
        )

    def minutes(self) -> TextTable:
        totals = {subject: np.zeros(len(self.classes) + 1) for subject in self.subjects}
        for one in self.surveys:
            for label, n_samples in one.class_samples.items():  # UNLABELLED indexes the last
                totals[one.source.subject][label] += n_samples / one.source.rate_hz / 60
        rows = [*totals.items(), ("everyone", np.sum(list(totals.values()), axis=0))]
        cells = [
            [subject or NOBODY, *(f"{m:.1f}" if m else "-" for m in (*minutes, minutes.sum()))]
            for subject, minutes in rows
        ]
        return TextTable(["subject", *self.classes, "unlabelled", "all"], cells)

    def write(self, path: Path) -> None:
        places: dict[Survey, dict[str, list[Spans]]] = defaultdict(lambda: defaultdict(list))
        for kind, own in self.found.items():
            for one, spans in (place for finding in own for place in finding.places.items()):
                places[one][kind].append(spans)
        # Of those with as many kinds of finding, the first to be named is the worst.
        drawn = panels.choose(self.surveys, sorted(places, key=lambda one: -len(places[one])))
        header = ["subject", "recording", "minutes", "true rate (Hz)", "gaps"]
        write_page(
            path,
            "audit.html",
            title=f"Audit of {self.title}",
            overview=self.overview,
            findings={kind: grouped(own) for kind, own in self.found.items()},
            inferred=self.inferred,
            minutes=self.minutes(),
            panels=panels.draw(drawn, self.classes, places),
            plot_size=(panels.WIDTH, panels.HEIGHT),
            axes=list(zip(AXIS_COLOURS, AXES, strict=True)),
            n_undrawn=len(self.surveys) - len(drawn),
            n_undrawn_with_findings=len(places.keys() - set(drawn)),
            n_undrawn_people=len(self.subjects) - len(_subjects(drawn)),
            recordings=TextTable(header, self.takes, 2),
        )


def audit_dataset(dataset: Dataset) -> Audit:
    """Audit a published dataset, whose reader has already cut it at its gaps."""
    marks, surveys, takes = Marks(), [], []
    for r in with_postures(dataset.recordings):
        name, read = _with_subject(r.name, r.subject), [Piece(0.0, r.signal, r.labels)].copy
        source = SurveyedTake(r.subject, name, r.rate_hz, r.channels, Clock(), read, r.postures)
        if one := survey(source, read(), marks):
            surveys.append(one)
            takes.append([r.subject, r.name, f"{one.minutes:.1f}", f"{r.rate_hz:g}", "-"])
    found = _checked(surveys, dataset.classes, marks, {})
    return Audit(dataset.name, dataset.classes, surveys, [dataset.rate_hz], takes, found)


def audit_files(reading: Reading) -> Audit:
    classes, marks, trained_on = find_classes(reading), Marks(), usual_channels(reading.takes)
    can_flip = any(take.end_s - take.start_s > LEAST_S - 1 for take in reading.takes)
    surveys: list[Survey] = []
    rates, takes = [], []
    ordered = sorted(reading.takes, key=lambda t: (natural_order(t.subject), natural_order(t.name)))
    for take in ordered:
        with reading.tolerating():
            # Training's channels, since any of them cuts a recording where it has a gap.
            channels = (
                trained_on if set(trained_on) <= set(take.channels) else usual_channels([take])
            )
            one = None
            with unless_too_short(
                take, reading.notes, is_needed=not surveys and take is ordered[-1]
            ):
                one = _survey_take(take, channels, classes, marks, with_postures=can_flip)
            take.note_gaps(channels, reading.notes)
            if one:
                surveys.append(one)
                measured = [1 / track.step_s for track in take.tracks if track.step_s]
                rates += measured
                shown = ", ".join(dict.fromkeys(f"{rate:.1f}" for rate in measured))
                n_gaps = len(one.stretches) - 1
                takes.append([take.subject, take.name, f"{one.minutes:.1f}", shown, str(n_gaps)])
    if not surveys:
        raise reading.refusal()
    found = _checked(surveys, classes.names, marks, _importer_findings(reading, trained_on))
    return Audit(reading.title, classes.names, surveys, rates, takes, found, reading.notes.inferred)


def _survey_take(
    take: Take,
    channels: tuple[Channel, ...],
    classes: Classes,
    marks: Marks,
    *,
    with_postures: bool,
) -> Survey | None:
    rate_hz, clock = round_rate(take.rate_hz(channels)), Clock(take.local_time_s)
    read = partial(take.pieces, channels, rate_hz, classes)
    postures: Postures = {}
    pieces = read()
    if with_postures:
        postures, pieces = peek_postures(pieces, channels, rate_hz)
    source = SurveyedTake(take.subject, _name(take), rate_hz, channels, clock, read, postures)
    return survey(source, pieces, marks)


def _name(take: Take) -> str:
    """The take's file, or its folder and files, and its subject unless those say it."""
    files = list(dict.fromkeys(track.name for track in take.tracks))
    if len(files) == 1:
        name = ", ".join(filter(None, (str(files[0]), take.part)))
    else:
        name = f"{take.name} [{first_few(file.name for file in files)}]"
    return _with_subject(name, take.subject)


def _with_subject(name: str, subject: str) -> str:
    is_plain = not subject or subject in re.split(r"[/_ .-]", name) or subject in name.split("/")
    return name if is_plain else f"{name} (subject {subject})"


def _subjects(surveys: Sequence[Survey]) -> list[str]:
    return sorted({one.source.subject for one in surveys}, key=natural_order)


def _importer_findings(reading: Reading, wanted: Sequence[Channel]) -> dict[str, list[Finding]]:
    notes = reading.notes
    found = {
        STOPS: [],
        UNITS: list(map(Finding.of_message, notes.doubts)),
        NAMES: _plain(notes.cautions),
        GAPS: _plain(line for line in notes.counts if not line.startswith(TOLD_BY_FILE)),
    }
    for fault in reading.faults:
        kind = UNITS if isinstance(fault, ImplausibleError) else STOPS
        found[kind].append(Finding.of_message(str(fault)))
    sources = {(channel.placement, channel.sensor) for channel in wanted}
    for take in reading.takes:
        if lacking := sorted(" ".join(source) for source in sources - take.sources.keys()):
            text, name = f"has no {', '.join(lacking)}, as other recordings do.", _name(take)
            found[STOPS].append(Finding(f"{name} {text}", text, (name,)))
    return found


def _plain(lines: Iterable[str]) -> list[Finding]:
    """Findings from lines that are about the whole study, and so are never grouped."""
    return [Finding(line, line) for line in lines]


def _checked(
    surveys: Sequence[Survey],
    classes: Sequence[str],
    marks: Marks,
    earlier: Mapping[str, list[Finding]],
) -> dict[str, list[Finding]]:
    subjects, people = _subjects(surveys), people_by_class(surveys)
    people.pop(UNLABELLED, None)
    lone = classes_of_one_person(people, classes, len(subjects))
    found: dict[str, Iterable[Finding]] = {
        STOPS: [],
        "The same recording under two subjects": checks.shared_signal(surveys, marks.copies()),
        NAMES: [],
        "Too few people": [] if subjects == [""] else _plain(too_few_subjects(subjects)),
        "Classes that one person alone has": _plain(lone),
        UNITS: checks.implausible_units(surveys),
        "Dead channels": checks.dead_channels(surveys),
        "Frozen sensors": checks.frozen_sensors(surveys),
        "Worn the other way round, or of the other sign": chain(
            checks.worn_the_other_way(surveys), checks.opposite_clips(surveys, classes)
        ),
        "Clipping": checks.clipping(surveys),
        GAPS: checks.gaps(surveys),
    }
    joined = {kind: worst_first([*earlier.get(kind, ()), *own]) for kind, own in found.items()}
    return {kind: own for kind, own in joined.items() if own}
