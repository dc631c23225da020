"""Why acceleration shows gravity in no known unit: another scale, an offset, or a faulty sensor.

A factor would bring any of them to 1 g at rest, and shrink the movement of the last two. So one
is advised only where the values prove a scale.
"""

import math
from collections.abc import Iterator

from har.data.quantiles import quantile
from har.data.recording import STANDARD_GRAVITY
from har.errors import InputError, first_few
from har.importer.tracks.sensor_track import Track
from har.importer.units import physics
from har.importer.units.physics import Sizes
from har.importer.units.sensors import Columns, shown_gravity, unknown_sensor

FROM_COUNTS = "FACTOR is 9.81 divided by the counts for 1 g, which the sensor's data sheet gives."
WITH_OFFSET = "offset: {acc: ZERO}\nunits: {acc: FACTOR}"
USUAL_COUNTS = [2**bits for bits in range(8, 17)]  # for 1 g; fewer could be m/s^2 with an offset
NEAR = 0.05  # a sensor that was never calibrated is this far from its data sheet
LARGEST_OFFSET_G, WALKING_G = 16.0, 0.3
OTHER_POSITION = math.cos(math.radians(40))


def questions(columns: Columns, sound: tuple[Sizes, float] | None) -> Iterator[InputError]:
    """What to ask about one device's columns that fit no unit.

    `sound` is the same device's other files, if they show gravity, with its size in them.
    """
    unit = shown_gravity(columns).unit
    if unit and not (sound and only_resembles_a_unit(columns, sound)):
        yield _ask(columns, _measures(columns), f"units: {{acc: {unit}}}")
        return
    if not (columns.first.sensor or columns.stated("acc")[0]):
        yield unknown_sensor(columns)
    groups = _by_size(columns)
    if sound:
        yield from (_faulty(own, *sound) or _scale(own) for own in groups)
    elif columns.sizes.is_unsigned:
        yield _offset(columns, "is never below zero on any axis")
    elif (one_g := _counts_per_g(groups[0].sizes)) and all(
        # An offset in all the files gives each position another length, within a few g.
        _counts_per_g(own.sizes) or _size(own.sizes) > physics.WORN_G[1] * one_g
        for own in groups[1:]
    ):
        yield _scale(groups[0])
        factor = f"\nunits: {{acc: {STANDARD_GRAVITY / one_g:.5g}}}"
        yield from (_faulty(c, groups[0].sizes, one_g, factor) or _scale(c) for c in groups[1:])
    else:
        yield _scale(columns)


def only_resembles_a_unit(columns: Columns, sound: tuple[Sizes, float]) -> bool:
    """Whether files look like a smaller unit than their device's, because of an offset."""
    is_larger = _size(columns.sizes) > physics.WORN_G[1] * sound[1]
    return is_larger and not shown_gravity(columns).is_sure and bool(_faulty(columns, *sound))


def _by_size(columns: Columns) -> list[Columns]:
    """The files in groups of one length at rest, the largest group first."""
    groups: dict[float, list[Track]] = {}
    for track, sizes in sorted(columns.sizes_of.items(), key=lambda pair: not pair[1].at_rest):
        most = physics.LOPSIDED if sizes.at_rest else physics.WORN_G[1]
        fitting = (
            size for size in groups if size / physics.LOPSIDED <= _size(sizes) <= size * most
        )
        groups.setdefault(max(fitting, default=_size(sizes)), []).append(track)
    return [columns.only(tracks) for tracks in sorted(groups.values(), key=len, reverse=True)]


def _size(sizes: Sizes) -> float:
    return sizes.at_rest or sizes.typical


def _counts_per_g(sizes: Sizes) -> float:
    """The size of 1 g, or 0 if the values do not prove it.

    The length at rest must be one that sensors use, or stay the same in three positions.
    """
    quiet, size = sizes.length[sizes.is_quiet], sizes.at_rest
    if len(quiet) < physics.SURE_BLOCKS or quiet.std() > NEAR * size or sizes.floor < 0.8 * size:
        return 0.0
    usual = min(USUAL_COUNTS, key=lambda counts: abs(size / counts - 1))
    if abs(size / usual - 1) < NEAR:
        return usual
    return size if _has_turned(sizes) else 0.0


def _has_turned(sizes: Sizes) -> bool:
    """Whether the device rests in three positions, at one length. Two may agree by chance."""
    lengths = sizes.length[is_still := sizes.is_still]
    if not len(lengths) or lengths.std() > NEAR * lengths.mean():
        return False
    directions = sizes.mean[is_still] / lengths[:, None]
    for _ in range(2):
        if len(directions):
            directions = directions[directions @ directions[0] < OTHER_POSITION]
    return bool(len(directions))


def _faulty(columns: Columns, sound: Sizes, one_g: float, units: str = "") -> InputError | None:
    """The question about files that move like the `sound` ones, at another length."""
    sizes = columns.sizes
    ratio = _size(sizes) / one_g
    usual_movement = max(quantile(sound.moving, 0.9), WALKING_G * one_g)
    is_scaled = quantile(sizes.moving, 0.9) > math.sqrt(max(ratio, 1)) * usual_movement
    is_other_kind = ratio > LARGEST_OFFSET_G or sizes.are_counts != sound.are_counts
    if is_scaled or is_other_kind or (ratio < 1 and _counts_per_g(sizes)) or _has_turned(sizes):
        return None
    names = first_few((track.name.name for track in columns.tracks), 5)
    return _ask(
        columns,
        f"'{columns.first.triad.title}' measures {ratio:.2g} g in the unit of the other files with "
        f"that header, and moves no more than they do. So the sensor is faulty or has an offset "
        f"in {names}, and a factor would distort the movement. Leave that out, or give what each "
        "axis reads at 0 g. Only if it was set to another range does it need its own `units`.",
        "skip: true",
        "offset: {acc: [ZERO, ZERO, ZERO]}" + units,
    )


def _scale(columns: Columns) -> InputError:
    sizes = columns.sizes
    if sizes.is_unsigned:
        return _offset(columns, "is never below zero on any axis")
    if one_g := _counts_per_g(sizes):
        cause = f"{_measures(columns)} Whenever the device rests, it fits {one_g:.5g} for 1 g."
        if not _has_turned(sizes):
            cause += " An offset could look the same, so check that its data sheet agrees."
        return _ask(columns, cause, f"units: {{acc: {STANDARD_GRAVITY / one_g:.5g}}}")
    if sizes.is_lopsided:
        return _offset(columns, "has another length in each position at rest")
    cause = f"{_measures(columns)} For raw counts, {FROM_COUNTS} ZERO is the count at 0 g."
    return _ask(columns, cause, "units: {acc: FACTOR}", WITH_OFFSET)


def _offset(columns: Columns, evidence: str) -> InputError:
    return _ask(
        columns,
        f"'{columns.first.triad.title}' {evidence}, so these are raw counts with an offset. ZERO "
        f"is the count at 0 g, or a list of three, and {FROM_COUNTS}",
        WITH_OFFSET,
    )


def _measures(columns: Columns) -> str:
    return (
        f"gravity measures {_size(columns.sizes):.4g} in '{columns.first.triad.title}', which is "
        f"implausible in {columns.stated('acc')[0] or 'm/s^2, g and mg'}."
    )


def _ask(columns: Columns, cause: str, *settings: str) -> InputError:
    return columns.unsettled(cause, *settings, is_implausible=True)
