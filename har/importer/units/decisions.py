"""One decision for each sensor of each device, applied to all the tracks that it wrote."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from har.data.recording import STANDARD_GRAVITY
from har.errors import InputError, first_few
from har.importer.columns.layout import Layout, recognise
from har.importer.files.tables import Table
from har.importer.rules import file_names, names
from har.importer.rules.mapping import Decision, Device, MappingFile, Rules, given_for
from har.importer.rules.notes import Guard, Notes
from har.importer.tracks import paths
from har.importer.tracks.sensor_track import NEVER_ZERO, Origin, Track
from har.importer.tracks.takes import Take
from har.importer.units import misfits, physics, sensors, signs
from har.importer.units.physics import Sizes
from har.importer.units.sensors import Columns, Verdict

TITLES = {"acc": "acceleration with gravity", "linear_acc": "acceleration without gravity"}
TITLES |= {"gravity": "gravity", "gyro": "gyroscope", "mag": "magnetometer"}


class Decider:
    """Decides the sensor, unit and sign of every track.

    Gravity is settled first, then acceleration, which shows when a gyroscope should turn.
    """

    def __init__(self, takes: Sequence[Take], notes: Notes, guard: Guard) -> None:
        self._notes, self._guard = notes, guard
        self._beside = {t: own for take in takes for own in take.devices.values() for t in own}
        self._sizes = {track: Sizes.of(track, _offset(track)) for track in self._beside}
        self._in_file: dict[Origin, list[Track]] = defaultdict(list)
        for track in self._beside:
            self._in_file[track.origin].append(track)
        self._strangers: set[Track] = set()  # that have a known header, but are another device's
        self._misfits: set[Track] = set()  # acceleration that fits no unit
        self._signs: dict[Track, signs.Sign] = {}
        self.left_out: set[Track] = set()

    def decide(self) -> None:
        """Decide each track. One that stays undecided, and is not `left_out`, has a fault."""
        for track in self._beside:
            if track.sensor in (*NEVER_ZERO, "total_acc") and not self._sizes[track].typical:
                self._leave_out([track], "Sensors left out that hold only zeros: {}")
        linear: list[tuple[Columns, Verdict]] = []
        for wanted in (("gravity",), ("total_acc",), ("acc", "", "linear_acc")):
            for columns in self._devices(wanted):
                linear += self._acceleration(columns)
        for columns, verdict in linear:
            with self._guard():
                self._linear(columns, verdict)
        self._share_signs()
        for columns in self._devices(("gyro",)):
            self._gyroscope(columns)
        for columns in self._devices(("mag",)):
            self._magnetometer(columns)

    def _devices(self, wanted: Sequence[str]) -> list[Columns]:
        groups: dict[object, dict[Track, Sizes]] = defaultdict(dict)
        usual_units = {
            track.origin.device_key: track.decision.unit
            for track in reversed(self._signs)
            if track.decision and track.sensor == "acc"
        }
        for track, sizes in self._sizes.items():
            if track.sensor in wanted and not track.decision and track not in self.left_out:
                rules, acc = track.rules, self._other(track, "acc")
                quantity = names.QUANTITY.get(track.sensor, "acc")
                given = (
                    given_for(rules.units, quantity, track.placement),
                    _offset(track),
                    rules.gravity,
                    file_names.unit(track.name, quantity),
                )
                own = track.key, track.sensor, track.triad.maker.name, repr(given), _kept(track)
                acc_unit = acc and acc.decision and acc.decision.unit
                if wanted == ("gyro",) and (misfit := self._misfit_beside(track)):
                    acc_unit = usual_units.get(misfit.origin.device_key)
                groups[track.origin.device_key, own, acc_unit][track] = sizes
        return [Columns(group, self._in_file) for group in groups.values()]

    def _other(self, track: Track, *kinds: str) -> Track | None:
        """The track's decided neighbour of one of `kinds`, in the same device and take."""
        others = (t for kind in kinds for t in self._beside[track] if t.sensor == kind)
        return next((other for other in others if other.decision), None)

    def _misfit_beside(self, track: Track) -> Track | None:
        return next((other for other in self._beside[track] if other in self._misfits), None)

    def _acceleration(self, columns: Columns) -> list[tuple[Columns, Verdict]]:
        """Decide acceleration columns, and return those that lack both gravity and a unit."""
        track, open_ones = columns.first, []
        is_stated = (
            columns.given("acc")
            or track.rules.gravity is not None
            or track.triad.maker.lacks_gravity
            or track.sensor == "linear_acc"
            or (_kept(track) and not track.origin.is_from_training)
        )
        is_stated = is_stated and track.sensor != "gravity"
        parts, usual = [columns] if is_stated else sensors.split_by_gravity(columns), None
        unfit = []
        sound: tuple[Sizes, float] | None = None
        for part in parts:
            with self._guard():
                if self._take_kept(part):
                    continue
                verdict = sensors.acceleration(part, self._gravity_share(part))
                if not verdict or (sound and misfits.only_resembles_a_unit(part, sound)):
                    unfit.append(part)
                    continue
                if verdict.sensor != "linear_acc" and parts[1:]:
                    sound = sound or (part.sizes, 1 / physics.in_g(verdict.unit))
                if verdict.unit:
                    self._apply(part, verdict)
                else:
                    open_ones.append((part, verdict))
                if usual and verdict[:2] != usual[:2]:
                    self._differs(part, verdict, usual)
                usual = usual or verdict
        for part in unfit:
            self._misfits.update(part.tracks)
            for question in misfits.questions(part, sound):
                with self._guard():
                    raise question
        return open_ones

    def _share_signs(self) -> None:
        """Give a track that shows no sign its device's, and note all signs."""
        torn: dict[tuple[Track, ...], list[Track]] = defaultdict(list)
        turned = []
        for track, shown in signs.lenders(self._signs, self._beside).items():
            if len(shown) > 1:
                torn[shown["ios"], shown["android"]].append(track)
            elif shown and track.decision:
                (system,) = shown
                self._signs[track] = signs.Sign(system, "like the device's other files")
                track.decision = track.decision.model_copy(update={"sign": system})
                if system == "ios" and shown[system] not in self._beside[track]:
                    turned.append(track)
        for (ios, android), tracks in torn.items():
            with self._guard():
                raise signs.question(tracks, ios, android)
        if turned:
            self._doubt(
                turned,
                "does not say which system recorded it, and is turned round like the files with "
                "its header that are from iOS. If it is not, set `sign: android` for it.",
            )
        for track, (system, why, _) in self._signs.items():
            done = (
                "iOS's, so it is turned round" if system == "ios" else "up at rest, as on Android"
            )
            self._notes.infer(f"Sign of acceleration: {done} ({why})", track.location)

    def _gravity_share(self, columns: Columns) -> float | None:
        stated = columns.given("acc") or columns.stated("acc")[0]
        shares = []
        for track, sizes in columns.sizes_of.items():
            if (gravity := self._other(track, "gravity")) and gravity.decision:
                scale = physics.in_g(stated) / physics.in_g(gravity.decision.unit) if stated else 1
                shares.append(scale * physics.share_along(sizes, self._sizes[gravity]))
            elif (total := self._other(track, "acc")) and total.origin is track.origin:
                shares.append(0.0)  # no app logs the total twice
        return median(shares) if shares else None

    def _linear(self, columns: Columns, verdict: Verdict) -> None:
        totals, gravities = (
            [other for track in columns.tracks if (other := self._other(track, kind))]
            for kind in ("acc", "gravity")
        )
        total = None
        if totals and totals[0].decision:
            total = Sizes.joined([self._sizes[t] for t in totals]), totals[0].decision.factor
        units = {t.decision.unit for t in gravities if t.decision}
        if len(units) > 1:  # one phone's export was standardised, and another's not
            for track in columns.tracks:
                self._linear(columns.only([track]), verdict)
            return
        unit, why = sensors.linear_unit(columns, total, min(units, default=""))
        self._apply(columns, verdict._replace(unit=unit, why=why))

    def _gyroscope(self, columns: Columns) -> None:
        shown, has_raw_acc, usual = {}, False, None
        for track, sizes in columns.sizes_of.items():
            acc = self._other(track, "acc", "linear_acc")
            decision = acc and acc.decision
            factor = decision.factor if decision else 0.0
            if not acc and (acc := self._misfit_beside(track)):  # near enough to show movement
                factor = STANDARD_GRAVITY / (self._sizes[acc].typical or 1)
                has_raw_acc |= self._sizes[acc].are_counts
            shown[track] = physics.turning_in(sizes, self._sizes[acc] if acc else None, factor)
            has_raw_acc |= bool(decision and not names.unit_of("acc", decision.unit))
        is_stated = columns.given("gyro") or columns.stated("gyro")[0]
        for part in sensors.split_by_turning(columns, shown):
            with self._guard():
                kept = _kept(part.first)
                is_other = kept and any(
                    shown[t].is_sure and {shown[t].unit, kept.unit} == {"rad/s", "deg/s"}
                    for t in part.tracks
                )
                if self._take_kept(part, is_contradicted=bool(is_other)):
                    continue
                self._apply(part, verdict := sensors.gyroscope(part, shown, has_raw_acc))
                if usual and not is_stated and verdict.unit != usual.unit:
                    self._differs(part, verdict, usual)
                usual = usual or verdict

    def _magnetometer(self, columns: Columns) -> None:
        if self._take_kept(columns):
            return
        if (verdict := sensors.magnetometer(columns)).unit:
            self._apply(columns, verdict)
        else:
            what = "Magnetometers left out, as their unit is unknown (set `units`): {}"
            self._leave_out(columns.tracks, what)

    def _take_kept(self, columns: Columns, *, is_contradicted: bool = False) -> bool:
        """Apply an earlier decision to the columns, and return whether one was applied.

        It comes from the mapping's `devices`, or from training if the values allow it.
        """
        track = columns.first
        if not (kept := _kept(track)):
            return False
        quantity, rules = names.QUANTITY[kept.sensor], track.rules
        if columns.given(quantity) or (quantity == "acc" and rules.gravity is not None):
            return False
        if kept.sensor == "linear_acc":
            is_contradicted = sensors.shown_gravity(columns).is_sure
        elif quantity == "acc":
            is_contradicted = not columns.sizes.could_hold_gravity(kept.unit)
        if not track.origin.is_from_training:
            doubt = f"is read as the mapping's `devices` says, in {kept.unit}, against its values."
            self._apply(
                columns, Verdict(kept.sensor, kept.unit, "as given", doubt * is_contradicted)
            )
            return True
        if is_contradicted or self._strangers.intersection(self._beside[track]):
            self._strangers.update(columns.tracks)
            what = "Sensors whose values do not fit what training decided for that header: {}"
            self._notes.count(what, len(columns.tracks), track.location)
            return False
        self._apply(columns, Verdict(kept.sensor, kept.unit, "as in training"))
        return True

    def _apply(self, columns: Columns, verdict: Verdict) -> None:
        title, quantity = columns.first.triad.title, names.QUANTITY[verdict.sensor]
        for track in columns.tracks:
            kept = None if track in self._strangers else _kept(track)
            fields: dict[str, object] = {"sensor": verdict.sensor, "unit": verdict.unit}
            fields["offset"] = _offset(track, quantity) if kept or track.rules.offset else None
            fields["axes"] = track.rules.axes or (kept and kept.axes)
            text = f"'{title}', y and z: {TITLES[verdict.sensor]}, in {verdict.unit}"
            self._notes.infer(f"{text} ({verdict.why})", track.location)
            if quantity == "acc":
                self._signs[track] = signs.own_sign(track, verdict.unit, kept)
                fields["sign"] = self._signs[track].system
            track.sensor = verdict.sensor
            track.decision = Decision.model_validate({k: v for k, v in fields.items() if v})
        if verdict.doubt:
            self._doubt(columns.tracks, verdict.doubt)
        elif verdict.sensor == "acc" and (
            odd := list(sensors.unlike_their_device(columns, verdict.unit))
        ):
            self._doubt(odd, f"does not show gravity in {verdict.unit}, in which it is read.")

    def _differs(self, columns: Columns, own: Verdict, usual: Verdict) -> None:
        ours, theirs = (TITLES[v.sensor] + (v.unit and f" in {v.unit}") for v in (own, usual))
        self._doubt(
            columns.tracks,
            f"is read as {ours}, although other files with that header hold {theirs}. Check that "
            "they come from two devices.",
        )

    def _doubt(self, tracks: Sequence[Track], text: str) -> None:
        files = first_few(t.location + (t.placement and f" ({t.placement})") for t in tracks)
        self._notes.doubts.append(f"{files}: '{tracks[0].triad.title}' {text}")

    def _leave_out(self, tracks: Sequence[Track], what: str) -> None:
        self.left_out.update(tracks)
        for track in tracks:
            self._notes.count(what, 1, track.location)


def _kept(track: Track) -> Decision | None:
    kept = track.origin.device.sensors if track.origin.device else {}
    return {names.squashed(key): own for key, own in kept.items()}.get(names.squashed(track.key))


def _offset(track: Track, quantity: str = "") -> tuple[float, float, float] | None:
    quantity, kept = quantity or names.QUANTITY.get(track.sensor, "acc"), _kept(track)
    given = given_for(track.rules.offset, quantity, track.placement)
    return given or (kept.offset if kept else None)


# A device's next file needs these to be read at all. Subjects and labels are not the device's.
DEVICE_RULES = ("columns", "codes", "decimal", "max_gap_s", "marks")
# From training, these yield to what the file shows.
WEAK_RULES = {"rate_hz", "time_unit", "day_first"}


def with_decisions(mapping: MappingFile, tracks: Sequence[Track]) -> MappingFile:
    """The mapping, with what was decided about the tracks as its `devices`.

    Files that share a header but were read differently are named in entries of their own.
    """
    by_file: dict[Origin, list[Track]] = defaultdict(list)
    for track in tracks:
        by_file[track.origin].append(track)
    devices: dict[object, dict[str, tuple[dict[str, Any], list[str]]]] = defaultdict(dict)
    for origin, own in by_file.items():
        entry = _entry(origin, own)
        alike = devices[origin.device_key].setdefault(repr({**entry, "header": ""}), (entry, []))
        alike[1].append(str(origin.name))
    entries = []
    for variants in devices.values():
        (usual, _), *others = sorted(variants.values(), key=lambda pair: -len(pair[1]))
        entries += [usual, *(entry | {"only_files": files} for entry, files in others)]
    return mapping.model_copy(update={"devices": list(map(Device.model_validate, entries))})


def _entry(origin: Origin, tracks: Sequence[Track]) -> dict[str, Any]:
    decisions = defaultdict(set)
    for track in tracks:
        decisions[track.key].add(track.decision)
    entry = {
        "header": origin.header,
        "file_sensor": origin.file_sensor,
        **{key: getattr(origin.rules, key) for key in DEVICE_RULES},
        "time_unit": origin.time_unit if not origin.has_moments else None,
        "rate_hz": None if origin.time_unit or origin.statements.rate_hz else origin.rate_hz,
        "sensors": {key: own.pop() for key, own in decisions.items() if len(own) == 1},
    }
    may_be_zero = {"bridge_s": origin.rules.bridge_s, "day_first": origin.day_first}
    given = {key: value for key, value in may_be_zero.items() if value is not None}
    return {key: value for key, value in entry.items() if value} | given


def file_sensor(table: Table, layout: Layout) -> str:
    is_open = any(triad.sensor in ("", "acc") for triad in layout.triads)
    named = paths.sensor_of(table.name) if is_open else ""
    is_news = named in ("linear_acc", "total_acc") or not all(t.sensor for t in layout.triads)
    return named if is_news else ""


def find_device(
    table: Table, rules: Rules, devices: Sequence[Device], *, is_from_training: bool
) -> tuple[Device, Rules, Layout] | None:
    """The entry whose header the table has, with the rules and layout that follow from it."""
    for device in reversed(devices):
        if device.only_files and str(table.name) not in device.only_files:
            continue
        keys = device.model_fields_set & set(Rules.model_fields)
        own = {
            key: getattr(device, key) for key in keys - (WEAK_RULES if is_from_training else set())
        }
        merged = Rules.model_validate(own).under(rules)
        with suppress(InputError):  # then it is another device's file
            layout = recognise(table, merged)
            if (
                layout
                and layout.kind == "signal"
                and _as_set(layout.device_header) == _as_set(device.header)
                and file_sensor(table, layout) == device.file_sensor
            ):
                return device, merged, layout
    return None


def _as_set(header: Sequence[str]) -> set[str]:
    # An earlier release may have stored a label's column, if it did not know that name.
    own = (name for name in header if names.read_name(name).role not in ("subject", "label"))
    return set(map(names.squashed, own))
