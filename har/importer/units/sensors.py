"""The sensor and unit of one device's columns, for all of its files at once.

The mapping beats what the files state, which beats physics. Physics checks them all.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from har.data.recording import STANDARD_GRAVITY
from har.errors import InputError, first_few
from har.importer.columns.layout import SummaryError
from har.importer.rules import file_names, names
from har.importer.rules.mapping import given_for
from har.importer.rules.notes import ImplausibleError, UnsettledError, quoted
from har.importer.tracks.sensor_track import Origin, Track
from har.importer.tracks.takes import ONLY_DEVICE
from har.importer.units import physics
from har.importer.units.physics import Evidence, Sizes

FIELD_UT = 15.0, 150.0  # the Earth's, as a calibrated magnetometer measures it
UNCALIBRATED_UT = 5.0, 5000.0
LARGEST_DEG_S = 600.0


class Verdict(NamedTuple):
    sensor: str
    unit: str  # empty where it is left to the device's other sensors
    why: str
    doubt: str = ""


@dataclass(frozen=True)
class Columns:
    """The same three columns in each file of a device."""

    sizes_of: Mapping[Track, Sizes]
    in_file: Mapping[Origin, Sequence[Track]]  # all the tracks of each file

    @property
    def tracks(self) -> list[Track]:
        return list(self.sizes_of)

    @property
    def first(self) -> Track:
        return next(iter(self.sizes_of))

    @property
    def sizes(self) -> Sizes:
        return Sizes.joined(list(self.sizes_of.values()))

    def only(self, tracks: Sequence[Track]) -> "Columns":
        return Columns({track: self.sizes_of[track] for track in tracks}, self.in_file)

    def given(self, quantity: str) -> str:
        unit = given_for(self.first.rules.units, quantity, self.first.placement) or ""
        return names.unit_of(quantity, unit) or unit

    def stated(self, quantity: str) -> tuple[str, str]:
        triad = self.first.triad
        if unit := names.unit_of(quantity, triad.unit):
            return unit, "as the file says"
        if unit := file_names.unit(self.first.name, quantity):
            return unit, "as the file's name says"
        return triad.maker.units.get(quantity, ""), f"as {triad.maker.name} writes it"

    def unsettled(self, cause: str, *settings: str, is_implausible: bool = False) -> InputError:
        """A question about these columns, whose advice leaves the rest of their files alone."""
        first, cause = self.first, f"{self.first.location}: {cause}"
        quantity = "gyro" if first.sensor == "gyro" else "acc"
        rest = [
            other
            for origin in {track.origin for track in self.sizes_of}
            for other in self.in_file[origin]
            if other not in self.sizes_of and names.QUANTITY.get(other.sensor, "acc") == quantity
        ]
        places = sorted({track.placement or ONLY_DEVICE for track in self.sizes_of})
        if any(t.key == first.key and (t.placement or ONLY_DEVICE) in places for t in rest):
            owners = first_few(track.subject or track.take for track in self.sizes_of)
            return InputError(
                f"{cause} That holds only for the rows of {owners}. Remove them, or put them in a "
                "file of their own."
            )
        if any((track.placement or ONLY_DEVICE) not in places for track in rest):
            keys = [quoted(f"{place} {quantity}") for place in places]
            settings = tuple(
                re.sub(
                    rf"\{{{quantity}: (.*)\}}",
                    lambda own: f"{{{', '.join(f'{key}: {own[1]}' for key in keys)}}}",
                    setting,
                )
                for setting in settings
            )
        kind = ImplausibleError if is_implausible else UnsettledError
        question = kind(cause, *settings, files={track.name for track in self.sizes_of})
        question.is_apart = True
        return question


def split_by_gravity(columns: Columns) -> list[Columns]:
    """The columns in groups by acceleration unit: one, unless some files plainly differ."""
    shown = {track: physics.gravity_in(sizes) for track, sizes in columns.sizes_of.items()}
    units = [unit for unit, _ in Counter(e.unit for e in shown.values() if e.unit).most_common()]
    groups = defaultdict(list)
    for track, sizes in columns.sizes_of.items():
        groups[shown[track].unit or next(filter(sizes.could_hold_gravity, units), "")].append(track)
    for unit in units:
        # Without gravity, a drifting or swinging device may look by chance as if it had some.
        is_sure = any(shown[track].is_sure for track in groups[unit])
        is_sure |= columns.only(groups[unit]).sizes.directedness > 0.9
        if not is_sure and 2 * len(groups.get("", ())) >= len(shown):
            groups[""] += groups.pop(unit)
    if units and len(groups.get(units[0], ())) > len(groups.get("", ())):
        # A sensor that is only faulty still points somewhere. It stays, and becomes a finding.
        for track in groups.pop("", []):
            sizes = columns.sizes_of[track]
            is_near = 0.15 < sizes.typical * physics.in_g(units[0]) < physics.WORN_G[1]
            groups[units[0] if is_near and sizes.directedness > 0.4 else ""].append(track)
    return [columns.only(tracks) for tracks in sorted(groups.values(), key=len, reverse=True)]


def shown_gravity(columns: Columns) -> Evidence:
    votes = [physics.gravity_in(sizes) for sizes in columns.sizes_of.values()]
    best = max(votes, key=lambda vote: (vote.is_sure, bool(vote.unit)))
    is_shared = best.is_sure or 4 * sum(vote.unit == best.unit for vote in votes) >= len(votes)
    return best if is_shared and columns.sizes.is_mostly_worn(best.unit) else Evidence()


def acceleration(columns: Columns, gravity_share: float | None) -> Verdict | None:
    """The unit of acceleration columns, and whether they hold gravity. None if no unit fits.

    `gravity_share` is how much of the device's own gravity signal these columns hold.
    """
    track, sizes, shown = columns.first, columns.sizes, shown_gravity(columns)
    if sizes.are_counts and (sizes.lowest >= 0).all() and track.step_s > 0.99:
        raise SummaryError(track.location, "whole numbers from 0 up, at most one row a second")
    given, (stated, why) = columns.given("acc"), columns.stated("acc")
    if not (track.sensor or given or stated or shown.unit):
        if sizes.directedness > 0.8:  # as with gravity, so its scale is asked for too
            return None
        raise unknown_sensor(columns)
    unit, why = (given, "as given") if given else (stated, why)
    has_gravity = _stated_gravity(track, sizes, shown, gravity_share)
    if has_gravity is False:
        return Verdict("linear_acc", unit, why)
    sensor = "gravity" if track.sensor == "gravity" else "acc"
    if given:
        if has_gravity or sizes.typical * physics.in_g(unit) >= physics.WORN_G[0]:
            has_gravity = has_gravity or sizes.floor * physics.in_g(unit) > 0.35
        doubt = _against_given(columns, unit, shown, bool(has_gravity))
        return Verdict(sensor if has_gravity else "linear_acc", unit, why, doubt)
    if stated:
        is_other = shown.unit not in ("", stated) and (shown.is_sure or sizes.directedness > 0.8)
        if (sizes.could_hold_gravity(stated) or shown.unit == stated) and not is_other:
            return _with_gravity(columns, Verdict(sensor, stated, why), shown, has_gravity)
        if is_other or has_gravity or sizes.typical * physics.in_g(stated) > physics.WORN_G[1]:
            return None
        return Verdict("linear_acc", stated, why)
    if shown.unit:
        return Verdict(sensor, shown.unit, "by the size of gravity")
    for unit in physics.ACC_UNITS[: 1 + bool(has_gravity)]:
        if sizes.could_hold_gravity(unit) and not sizes.at_rest and not sizes.are_counts:
            verdict = Verdict(sensor, unit, "by the length of its samples")
            return _with_gravity(columns, verdict, shown, has_gravity)
    is_steady = sizes.at_rest > 1.25 or (sizes.floor > 3 and sizes.directedness > 0.8)
    if has_gravity or is_steady or sizes.typical > physics.WORN_G[1] * STANDARD_GRAVITY:
        return None
    may_be_g = sizes.could_hold_gravity("g") and sizes.floor > 0.9
    doubt = "has no steady part, so it is read as without gravity. If it is in g and has gravity, "
    return Verdict("linear_acc", "", "", f"{doubt}say so with `units`." if may_be_g else "")


def _stated_gravity(
    track: Track, sizes: Sizes, shown: Evidence, gravity_share: float | None
) -> bool | None:
    if track.sensor in ("gravity", "total_acc"):
        return True
    if track.sensor == "linear_acc":
        # Robotics calls the total "linear", so lasting gravity overrules that name.
        is_lasting = shown.is_sure or (sizes.directedness > 0.8 and len(sizes.length) > 1)
        is_overruled = shown.unit == "m/s^2" and is_lasting and sizes.floor > 9
        return is_overruled and not track.rules.sensor and gravity_share is None
    if track.rules.gravity is not None:
        return track.rules.gravity
    if track.triad.maker.lacks_gravity:
        return False
    return None if gravity_share is None or shown.is_sure else gravity_share > 0.5


def _with_gravity(
    columns: Columns, verdict: Verdict, shown: Evidence, has_gravity: bool | None
) -> Verdict:
    """The verdict, with a doubt if the movement is too hard to show whether there is gravity.

    The signal then counts as with gravity only if its name is the plain acc_x and it stays near or
    above 1 g.
    """
    sizes, triad = columns.sizes, columns.first.triad
    is_logger = triad.maker.units.get("acc") or columns.first.origin.statements.is_device_file
    if has_gravity or shown.unit or is_logger or sizes.directedness > 0.3:
        return verdict
    is_total = triad.is_plain_acc and sizes.floor * physics.in_g(verdict.unit) > 0.85
    return verdict._replace(
        sensor="acc" if is_total else "linear_acc",
        doubt=f"moves too hard to show whether it holds gravity, and is read as "
        f"{'with' if is_total else 'without'}. `gravity` in the mapping settles it.",
    )


def _against_given(columns: Columns, unit: str, shown: Evidence, has_gravity: bool) -> str:
    sizes = columns.sizes
    if sizes.has_offset and (sizes.are_counts or not names.unit_of("acc", unit)):
        return (
            "never comes near zero on any axis, like counts with an offset. Movement is then far "
            "too small. Give `offset`, and the factor for the counts beyond it."
        )
    if sizes.is_lopsided and not names.unit_of("acc", unit):
        return (
            "has another length in each position at rest, like counts with an offset, or from "
            "sensors with different ranges. Check `offset` and `units`."
        )
    if shown.is_sure and not 0.8 < physics.in_g(unit) / physics.in_g(shown.unit) < 1.25:
        return f"is read in {unit} as the mapping says, but gravity shows it to be in {shown.unit}."
    size_g = (sizes.at_rest or sizes.typical) * physics.in_g(unit)
    low, high = (0.8, 1.25) if sizes.at_rest else physics.WORN_G
    if (has_gravity or sizes.at_rest > 1.25) and not low < size_g < high:
        return (
            f"measures {size_g:.3g} g in the mapping's unit, where gravity is 1 g. Check "
            "`units` and `offset`."
        )
    return ""


def unknown_sensor(columns: Columns) -> InputError:
    track = columns.first
    return columns.unsettled(
        f"neither '{track.triad.title}' nor the file's name says which sensor this is, and it "
        "shows no gravity in m/s^2, g or mg. SENSOR is acc, linear_acc, gravity, gyro or mag.",
        "sensor: SENSOR",
        "skip: true",
    )


def linear_unit(
    columns: Columns, total: tuple[Sizes, float] | None, gravity_unit: str
) -> tuple[str, str]:
    """The unit of acceleration without gravity, and the reason for it.

    `total` is the same device's acceleration with gravity, and its factor to m/s^2.
    """
    track = columns.first
    if total:
        wanted = total[0].moving.mean() * abs(total[1]) / STANDARD_GRAVITY + 1e-9
        own = columns.sizes.moving.mean()
        errors = {
            u: abs(np.log((own * physics.in_g(u) + 1e-9) / wanted)) for u in physics.ACC_UNITS
        }
        return min(errors, key=errors.__getitem__), "by the total acceleration"
    if track.triad.maker.worn_on == "headphones":  # whose gravity is in m/s^2 either way
        is_standard = track.origin.metadata and track.origin.metadata.sign == "android"
        return "m/s^2" if is_standard else "g", "as Sensor Logger writes it"
    if gravity_unit:
        return gravity_unit, "like gravity"
    if usual := track.triad.usual_unit("acc"):
        return usual, "as is usual for that name"
    raise columns.unsettled(
        f"'{track.triad.title}' names no unit, and holds no gravity to measure it by. The device's "
        "manual says which it is.",
        "units: {acc: m/s^2}",
        "units: {acc: g}",
    )


def split_by_turning(columns: Columns, shown: Mapping[Track, Evidence]) -> list[Columns]:
    """The columns in groups by gyroscope unit: one, unless some files plainly differ."""
    unit = _shown_turning(columns, shown).unit
    others = [t for t in columns.tracks if shown[t].is_sure and shown[t].unit != unit]
    if not others:
        return [columns]
    # A file that is too still to tell follows the other files of its person or folder.
    theirs = {_owner(t) for t in others} - {_owner(t) for t in shown if shown[t].unit == unit}
    others += [t for t in columns.tracks if not shown[t].unit and _owner(t) in theirs]
    return [
        columns.only(sorted_out)
        for sorted_out in ([t for t in columns.tracks if t not in others], others)
    ]


def _owner(track: Track) -> tuple[object, ...]:
    return track.subject, track.name.parent


def _shown_turning(columns: Columns, shown: Mapping[Track, Evidence]) -> Evidence:
    """The gyroscope unit that the files vote for.

    Slow turns in deg/s can pass for rad/s, so unsure votes for rad/s count last.
    """
    votes = Counter(Evidence(*shown[track][:2]) for track in columns.tracks)
    degrees, radians = (votes[Evidence(unit, True)] for unit in ("deg/s", "rad/s"))
    is_usually_radians = columns.first.triad.usual_unit("gyro") == "rad/s"
    stated_radians = is_usually_radians * votes[Evidence("rad/s")]
    if degrees or radians:
        return Evidence("deg/s" if degrees >= radians + stated_radians else "rad/s", True)
    if votes[Evidence("deg/s")] > stated_radians:
        return Evidence("deg/s")
    return Evidence("rad/s" if votes[Evidence("rad/s")] else "")


def gyroscope(columns: Columns, shown: Mapping[Track, Evidence], has_raw_acc: bool) -> Verdict:
    title, sizes, seen = columns.first.triad.title, columns.sizes, _shown_turning(columns, shown)
    given, (stated, why) = columns.given("gyro"), columns.stated("gyro")
    unit, why = (given, "as given") if given else (stated, why)
    if unit == "rad/s" and not given and physics.is_too_fast_for_radians(sizes):
        cause = f"'{title}' often exceeds {physics.FASTEST_TURN:g}, which is implausible in rad/s."
        if _are_gyro_counts(sizes, has_raw_acc):
            raise _gyro_counts(columns, cause, is_implausible=True)
        raise columns.unsettled(cause, "units: {gyro: deg/s}", is_implausible=True)
    if unit:
        is_against = seen.is_sure and unit in ("rad/s", "deg/s") and seen.unit != unit
        doubt = f"is read in {unit} ({why}), but turns like a gyroscope in {seen.unit}."
        return Verdict("gyro", unit, why, doubt if is_against else "")
    if _are_gyro_counts(sizes, has_raw_acc):
        raise _gyro_counts(columns, f"'{title}' names no unit, and looks like raw counts.")
    if seen.unit:
        return Verdict("gyro", seen.unit, "by its size")
    if usual := columns.first.triad.usual_unit("gyro"):
        is_odd = all(evidence.is_biased for evidence in map(shown.__getitem__, columns.tracks))
        doubt = (
            "is read in rad/s, but turns while gravity stays put. If it is in deg/s, set `units`."
        )
        return Verdict("gyro", usual, "as is usual for that name", doubt * is_odd)
    raise columns.unsettled(
        f"'{title}' names no unit, and moves too little to tell. The device's manual says which.",
        "units: {gyro: rad/s}",
        "units: {gyro: deg/s}",
    )


def _gyro_counts(columns: Columns, cause: str, *, is_implausible: bool = False) -> InputError:
    cause += " FACTOR is one count in rad/s, from the sensor's data sheet."
    setting = "units: {gyro: FACTOR}"
    if columns.sizes.has_offset:
        cause += " It is never below zero, so it has an offset: ZERO is the count at rest."
        setting = f"offset: {{gyro: ZERO}}\n{setting}"
    return columns.unsettled(cause, setting, is_implausible=is_implausible)


def _are_gyro_counts(sizes: Sizes, has_raw_acc: bool) -> bool:
    is_huge = np.quantile(sizes.length, 0.95) > LARGEST_DEG_S
    return bool(is_huge or (has_raw_acc and sizes.are_counts and sizes.typical))


def magnetometer(columns: Columns) -> Verdict:
    """The unit of magnetometer columns. It is empty if unknown, and they are then left out."""
    given, (stated, why) = columns.given("mag"), columns.stated("mag")
    size, (low, high) = columns.sizes.typical, UNCALIBRATED_UT
    if unit := given or stated:
        field_ut = size * (names.factor_of("mag", unit) or 1)
        doubt = f"measures {field_ut:.3g} uT, where the Earth's field is 25 to 65. Check its unit."
        return Verdict(
            "mag", unit, "as given" if given else why, doubt * (not low < field_ut < high)
        )
    if FIELD_UT[0] < size < FIELD_UT[1]:
        return Verdict("mag", "uT", "by the size of the Earth's field")
    usual = columns.first.triad.usual_unit("mag") if low < size < high else ""
    doubt = f"measures {size:.3g} uT, where the Earth's field is 25 to 65. Is it in mG?"
    return Verdict("mag", usual, "as is usual for that name", doubt)


def unlike_their_device(columns: Columns, unit: str) -> Iterator[Track]:
    """The files whose acceleration does not show gravity in the unit that the others show."""
    scale = physics.in_g(unit)
    for track, sizes in columns.sizes_of.items():
        is_other_size = sizes.at_rest and not 0.65 < sizes.at_rest * scale < 1.65
        averages_out = sizes.directedness < 0.15 and sizes.typical * scale > 1.5
        if is_other_size or averages_out or not sizes.could_hold_gravity(unit):
            yield track
