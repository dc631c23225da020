"""What is in a dataset, and what is wrong with it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from har.datasets.importer.dataset import find_classes, recordings_of, usual_channels
from har.datasets.importer.reading import Reading
from har.datasets.importer.takes import round_rate
from har.datasets.importer.units import ImplausibleError
from har.evaluation.coverage import lone_classes, too_few_subjects
from har.evaluation.timelines import plot_recordings
from har.recording import Dataset, Recording, natural_order
from har.reporting import checks
from har.reporting.page import Table, embedded, write_page

MAX_DRAWN = 60
NOBODY = "(no subject)"


@dataclass
class Audit:
    title: str
    dataset: Dataset  # whose recordings may differ in rate and channels
    rates_hz: list[float]  # as measured, of every sensor
    takes: list[list[str]]  # subject, name, minutes, rate, gaps
    findings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    inferred: Sequence[str] = ()

    @property
    def overview(self) -> str:
        recordings, (low, high) = self.dataset.recordings, (min(self.rates_hz), max(self.rates_hz))
        minutes = sum(len(r) / r.rate_hz for r in recordings) / 60
        rate = " to ".join(dict.fromkeys([f"{low:.1f}", f"{high:.1f}"]))
        kinds = dict.fromkeys(f"{c.placement} {c.sensor}" for r in recordings for c in r.channels)
        return (
            f"{len(self.takes)} recordings of {len(set(self.dataset.subjects) - {''})} people and "
            f"{len(self.dataset.classes)} classes: {minutes:,.1f} minutes at {rate} Hz, of "
            f"{', '.join(kinds)}."
        )

    def minutes(self) -> Table:
        classes = self.dataset.classes
        totals = {subject: np.zeros(len(classes) + 1) for subject in self.dataset.subjects}
        for r in self.dataset.recordings:
            counts = np.bincount(r.labels % (len(classes) + 1), minlength=len(classes) + 1)
            totals[r.subject] += counts / r.rate_hz / 60
        rows = [*totals.items(), ("everyone", np.sum(list(totals.values()), axis=0))]
        cells = [
            [subject or NOBODY, *(f"{m:.1f}" if m else "-" for m in (*minutes, minutes.sum()))]
            for subject, minutes in rows
        ]
        return Table(["subject", *classes, "unlabelled", "all"], cells)

    def write(self, path: Path) -> None:
        subjects = self.dataset.subjects
        header = ["subject", "recording", "minutes", "true rate (Hz)", "gaps"]
        write_page(
            path,
            "audit.html",
            title=f"Audit of {self.title}",
            overview=self.overview,
            findings=self.findings,
            inferred=self.inferred,
            minutes=self.minutes(),
            pictures={s or NOBODY: embedded(partial(self._draw, s)) for s in subjects[:MAX_DRAWN]},
            n_undrawn=max(len(subjects) - MAX_DRAWN, 0),
            recordings=Table(header, self.takes, 2),
        )

    def _draw(self, subject: str, target: IO[bytes]) -> None:
        plot_recordings(target, self.dataset.only([subject]).recordings, self.dataset.classes)


def audit_dataset(dataset: Dataset) -> Audit:
    """Of a published dataset, whose reader has already cut it at its gaps."""
    takes = [
        [r.subject, r.name, f"{len(r) / r.rate_hz / 60:.1f}", f"{r.rate_hz:g}", "-"]
        for r in dataset.recordings
    ]
    return _checked(Audit(dataset.name, dataset, [dataset.rate_hz], takes))


def audit_files(reading: Reading) -> Audit:
    classes, rates, takes = find_classes(reading), [], []
    recordings: list[Recording] = []
    for take in sorted(
        reading.takes, key=lambda t: (natural_order(t.subject), natural_order(t.name))
    ):
        with reading.tolerating():
            channels = usual_channels([take])
            own = recordings_of(
                reading, take, channels, round_rate(take.rate_hz(channels)), classes
            )
            recordings += own
            measured = [1 / track.step_s for track in take.tracks if track.step_s]
            rates += measured
            minutes = sum(len(r) / r.rate_hz for r in own) / 60
            shown = ", ".join(dict.fromkeys(f"{rate:.1f}" for rate in measured))
            takes.append([take.subject, take.name, f"{minutes:.1f}", shown, str(len(own) - 1)])
    if not recordings:
        raise reading.faults[0]
    dataset = Dataset("csv", tuple(classes.names), tuple(recordings))
    audit = Audit(reading.title, dataset, rates, takes, inferred=reading.notes.inferred)
    for fault in reading.faults:
        is_of_units = isinstance(fault, ImplausibleError)
        audit.findings["Implausible units" if is_of_units else "Stops training"].append(str(fault))
    wanted = set(usual_channels(reading.takes))
    for take in reading.takes:
        if lacking := sorted({f"{c.placement} {c.sensor}" for c in wanted - set(take.channels)}):
            line = f"{take.name} has no {', '.join(lacking)}, as other recordings do."
            audit.findings["Stops training"].append(line)
    audit.findings["Gaps, and what was left out"] += reading.notes.warnings
    return _checked(audit)


def _checked(audit: Audit) -> Audit:
    dataset, recordings = audit.dataset, audit.dataset.recordings
    is_anonymous = dataset.subjects == [""]
    found = {
        "Too few people": [] if is_anonymous else too_few_subjects(dataset.subjects),
        "Classes that one person alone has": lone_classes(dataset),
        "The same recording under two subjects": checks.duplicates(recordings),
        "Implausible units": checks.implausible_units(recordings),
        "Dead channels": checks.dead_channels(recordings),
        "Worn the other way round, or of the other sign": checks.worn_the_other_way(
            recordings, dataset.classes
        ),
        "Clipping": checks.clipping(recordings),
    }
    for kind, lines in found.items():
        audit.findings[kind] += lines
    audit.findings = {kind: lines for kind, lines in audit.findings.items() if lines}
    return audit
