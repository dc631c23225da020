"""The sign of acceleration: iOS reports the opposite of Android. One device has one sign."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from har.importer.rules import names
from har.importer.rules.mapping import Decision
from har.importer.rules.notes import UnsettledError
from har.importer.tracks.sensor_track import Track


class Sign(NamedTuple):
    system: str  # "ios" or "android"
    why: str
    is_shared: bool = False  # with the device's files that say nothing


ASSUMED = Sign("android", "assumed; for an iPhone's raw values, set `sign: ios`")


def own_sign(track: Track, unit: str, kept: Decision | None) -> Sign:
    """The sign that a track's own file, mapping or metadata gives, or else `ASSUMED`."""
    maker, metadata = track.triad.maker, track.origin.metadata
    by_unit = "ios" if unit == "g" else "android"
    if track.rules.sign:
        return Sign(track.rules.sign, "as given")
    if kept and kept.sign and not track.origin.is_from_training:
        return Sign(kept.sign, "as given")
    if maker.is_ios_in_g and maker.worn_on:
        return Sign(by_unit, f"as Sensor Logger writes a watch in {unit}")
    if metadata:
        return Sign(metadata.sign, "by the export's metadata", is_shared=True)
    if kept and kept.sign:
        return Sign(kept.sign, "as in training; `sign` in a mapping says otherwise")
    if maker.sign or (maker.is_ios_in_g and unit == "g"):
        why = "assumed from Apple's column names; `sign: android` says otherwise"
        return Sign("ios", why, is_shared=True)
    if maker.units.get("acc") or track.origin.statements.is_device_file:
        return Sign("android", "as that device writes it")
    return ASSUMED


def lenders(
    signs: Mapping[Track, Sign], beside: Mapping[Track, Sequence[Track]]
) -> dict[Track, dict[str, Track]]:
    """The tracks that can lend a sign to each track whose own is only assumed, one per sign.

    These are the tracks recorded with it, or else the nearest in the paths that have its header.
    """
    shown: dict[object, dict[str, Track]] = defaultdict(dict)
    for track in (track for track, sign in signs.items() if sign.is_shared):
        for key in _circles(track, beside[track]):
            shown[key].setdefault(signs[track].system, track)
    return {
        track: next((shown[key] for key in _circles(track, beside[track]) if key in shown), {})
        for track, sign in signs.items()
        if shown and sign is ASSUMED and not _is_from_android(beside[track])
    }


def _circles(track: Track, beside: Sequence[Track]) -> list[object]:
    """Ever wider groups of tracks that may come from the same device."""
    header = frozenset(map(names.squashed, track.origin.header)), track.placement
    person = [(header, track.subject)] * bool(track.subject)
    return [beside[0], *person, *((header, folder) for folder in track.name.parents)]


def _is_from_android(device: Sequence[Track]) -> bool:
    """Sensor Logger writes TotalAcceleration.csv on Android alone."""
    return any(t.triad.maker.worn_on and t.origin.file_sensor == "total_acc" for t in device)


def question(tracks: Sequence[Track], ios: Track, android: Track) -> UnsettledError:
    return UnsettledError(
        f"{tracks[0].location} does not say which system recorded it. Of the files with its "
        f"header, {ios.name} is from iOS, and {android.name} from Android, "
        "whose acceleration has the opposite sign.",
        "sign: ios",
        "sign: android",
        files={track.name for track in tracks},
    )
