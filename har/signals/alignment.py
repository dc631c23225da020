"""Which devices are worn the other way round, found from unlabelled signal, and flipping them.

A recording's `Postures` say how long gravity pointed each way, while the device was still and while
it moved. An `Alignment` holds how the training people's did. A device is flipped if that makes its
movement clearly more like theirs, and its stillness no less.

The ONNX export traces torch tensors through `seconds_by_direction` and `chosen_flip`, so those use
only operations that numpy and torch spell alike.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import chain, product

import numpy as np
from numpy.typing import NDArray

from har.data import paging
from har.data.recording import AXES, Channel, Piece, Recording, find_triads, take_name
from har.signals.gravity import TINY, Array, library_of
from har.signals.profile import BLOCK_S, Blocks, whole_block

UNFLIPPED, OTHER_SIGN = "none", "other sign"
# What each flip does to the x, y and z of acceleration. Each undoes itself.
FLIPS = {
    UNFLIPPED: (1, 1, 1),
    "half turn about z": (-1, -1, 1),
    "half turn about x": (1, -1, -1),
    "half turn about y": (-1, 1, -1),
    "mirror x": (-1, 1, 1),  # the other wrist, on most watches
    "mirror y": (1, -1, 1),
    "mirror z": (1, 1, -1),
    OTHER_SIGN: (-1, -1, -1),  # as between iOS and Android
}


def flip_signs(
    channels: Sequence[Channel], flip: str, placement: str | None = None
) -> NDArray[np.float32]:
    """The sign of each raw channel under one of `FLIPS`, of one device or else of all."""
    of_axis = dict(zip(AXES, FLIPS[flip], strict=True))
    handedness = int(np.prod(FLIPS[flip]))

    def sign(sensor: str, axis: str) -> int:
        if flip == OTHER_SIGN:
            return -1 if sensor in ("acc", "linear_acc") else 1
        if sensor == "attitude":  # it stays a rotation if the body is mirrored too
            return of_axis[axis[1]] * (handedness if axis[0] == "x" else 1)
        # A mirror reverses rotation. The Earth's field is not mirrored with the wearer, so it keeps
        # its angle to gravity.
        return of_axis[axis] * (handedness if sensor == "gyro" else 1)

    signs = [sign(c.sensor, c.axis) if placement in (None, c.placement) else 1 for c in channels]
    return np.array(signs, np.float32)


def in_words(placement: str, flip: str) -> str:
    return f"{placement} ({flip})"


OPENING_BLOCKS = round(3600 / BLOCK_S)  # a recording's first hour of signal decides for all of it
MOVING_ACC = 1.0  # m/s^2 of deviation, at which a block counts half as still and half as moving
STEADY_ACC = 9.0  # m/s^2: a block with a shorter mean counts less
SHARPNESS = 20.0  # a block counts for the directions within about 20 degrees of its own

_CUBE = np.array([point for point in product(range(-2, 3), repeat=3) if 2 in np.abs(point)])
DIRECTIONS = _CUBE / np.linalg.norm(_CUBE, axis=1, keepdims=True)  # 98, which flips only permute
_PERMUTATIONS = np.array([(DIRECTIONS * s @ DIRECTIONS.T).argmax(1) for s in FLIPS.values()])

Table = NDArray[np.float64]  # (still and moving, direction)
Postures = Mapping[str, Table]  # seconds, by the placement of each accelerometer


def accelerometers(channels: Sequence[Channel]) -> dict[str, list[int]]:
    """The x, y and z columns of each device that measures gravity."""
    triads = find_triads(channels)
    return {channels[t[0]].placement: t for t in triads if channels[t[0]].sensor == "acc"}


def renamed(tables: Postures, old: Sequence[Channel], new: Sequence[Channel]) -> Postures:
    """Tables by placement, for the same channels under other names."""
    pairs = zip(old, new, strict=True)
    return {b.placement: tables[a.placement] for a, b in pairs if a.placement in tables}


def seconds_by_direction(means: Array, variances: Array) -> Array:
    """A `Table` of one accelerometer's blocks, each (block, 3). Blocks of zeros count nothing."""
    xp = library_of(means)
    sizes = xp.sqrt((means * means).sum(1))[:, None]
    cosines = means / sizes.clip(min=TINY) @ _like(DIRECTIONS.T, means)
    near = xp.exp(SHARPNESS * (cosines - 1))
    # A device that turns within a block has a short mean, which says little about its direction.
    near = near / near.sum(1)[:, None] * (sizes / STEADY_ACC).clip(max=1) ** 2
    moving = variances.sum(1) ** 2
    # Movement lasts three blocks, which turning over in bed does not.
    moving = xp.concat([0 * moving[:1], moving / (moving + MOVING_ACC**4), 0 * moving[:1]])
    moving = xp.minimum(moving[1:-1], xp.minimum(moving[:-2], moving[2:]))
    return BLOCK_S * xp.stack([1 - moving, moving]) @ near


def _postures(
    parts: Iterable[NDArray[np.float32]], channels: Sequence[Channel], rate_hz: float
) -> Postures:
    """The postures of a recording's parts, end to end. No more are read than that takes."""
    length, kept = whole_block(rate_hz), []
    wanted = OPENING_BLOCKS * length
    for part in parts:
        kept.append(part[:wanted])
        if not (wanted := wanted - len(kept[-1])):
            break
    if sum(map(len, kept)) < length:
        return {}
    blocks = Blocks.of(np.concatenate(kept) if kept[1:] else kept[0], rate_hz)
    for part in kept:
        paging.release(part)
    means, variances = blocks.means.astype(float), blocks.variances.astype(float)
    return {
        placement: seconds_by_direction(means[:, triad], variances[:, triad])
        for placement, triad in accelerometers(channels).items()
    }


def peek_postures(
    pieces: Iterable[Piece], channels: Sequence[Channel], rate_hz: float
) -> tuple[Postures, Iterator[Piece]]:
    """The postures of a recording that can be read only once, and all its pieces."""
    rest, held = iter(pieces), list[Piece]()

    def signals() -> Iterator[NDArray[np.float32]]:
        for piece in rest:
            held.append(piece)
            yield piece.signal

    return _postures(signals(), channels, rate_hz), chain(iter(held), rest)


@dataclass(frozen=True, eq=False)
class Excerpt(Recording):
    """A part of a recording. It is aligned by the `postures` of the whole."""

    postures: Postures = field(default_factory=dict)

    @classmethod
    def of(cls, part: Recording, postures: Postures) -> "Excerpt":
        own = {kept.name: getattr(part, kept.name) for kept in fields(Recording)}
        return cls(**own, postures=postures)


def with_postures(recordings: Sequence[Recording]) -> list[Excerpt]:
    """Each recording with its postures. The parts between one take's gaps share theirs."""
    found: dict[int, Excerpt] = {}
    for rows in _takes(recordings):
        first = recordings[rows[0]]
        if isinstance(first, Excerpt):
            found[rows[0]] = first
            continue
        postures = _postures(
            (recordings[row].signal for row in rows), first.channels, first.rate_hz
        )
        found |= {row: Excerpt.of(recordings[row], postures) for row in rows}
    return [found[row] for row in range(len(recordings))]


def to_read_apart(recordings: Sequence[Recording]) -> list[Recording]:
    """Recordings that are aligned alike, whether a model reads them together or one at a time."""
    made = list(recordings)
    for rows in (rows for rows in _takes(recordings) if rows[1:]):
        for row, part in zip(rows, with_postures([made[row] for row in rows]), strict=True):
            made[row] = part
    return made


def _takes(recordings: Sequence[Recording]) -> list[list[int]]:
    takes: dict[object, list[int]] = defaultdict(list)
    for row, r in enumerate(recordings):
        is_part = take_name(r.name) != r.name and not isinstance(r, Excerpt)
        takes[(r.subject, take_name(r.name)) if is_part else row].append(row)
    return list(takes.values())


# Less signal may hold one activity, which can look like another on a reversed device.
LEAST_S, LEAST_OF_KIND_S = 300.0, 20.0  # in all, and of both stillness and movement
MOST_IN_ONE_POSTURE, POSTURE_DEG = 0.9, 35.0
# Gains in mean log-likelihood: in movement, and with that of stillness, which must not be a loss.
# Lying on the other side changes only the stillness.
LEAST_MOVING_GAIN, LEAST_GAIN = 0.5, 1.0
# A flip that turns gravity by under 60 degrees in movement would only mend a device that is askew.
MOST_COSINE = 0.5
_COSINES = np.array(list(FLIPS.values())) @ (DIRECTIONS**2).T  # (flip, direction)
# In the order of FLIPS. Where the signal leaves an axis open, the commoner flip wins.
_RARITY = np.array([0, 0, 0.2, 0.2, 0.1, 0.1, 0.3, 0.3])
ELSEWHERE = 0.1  # the share of the time in which a new person's device may point anywhere
N_ROUNDS = 3
# While learning. One reversed device that is missed blurs the usual way, and hides the next.
LENIENCY = 1.4
_SAME_POSTURE = np.cos(np.radians(POSTURE_DEG)) < DIRECTIONS @ DIRECTIONS.T


def can_tell(seconds: Array) -> Array:
    """Whether a `Table` is of signal that is long and varied enough to be judged."""
    total, commonest = seconds.sum(), (seconds.sum(0)[None] @ _like(_SAME_POSTURE, seconds)).max()
    return (
        (total >= LEAST_S)
        & (seconds.sum(1).min() >= LEAST_OF_KIND_S)
        & (commonest <= MOST_IN_ONE_POSTURE * total)
    )


def judged(postures: Postures) -> set[str]:
    """The placements of which a recording has enough to tell."""
    return {placement for placement, seconds in postures.items() if can_tell(seconds)}


def chosen_flip(seconds: Array, usual: Table, leniency: float = 1.0) -> Array:
    """The place in `FLIPS` of the flip that a `Table` needs: 0 unless the evidence is clear."""
    gains = _gains(seconds, usual)
    still, moving = leniency * gains[:, 0], leniency * gains[:, 1]
    is_clear = (still >= 0) & (moving >= LEAST_MOVING_GAIN) & (still + moving >= LEAST_GAIN)
    is_far = (_like(_COSINES, seconds) * _shares(seconds)[1]).sum(1) <= MOST_COSINE
    best = _best(gains)
    return best * (can_tell(seconds) & (is_clear & is_far)[best])


def _gains(seconds: Array, usual: Table) -> Array:
    """How much better each flip fits `usual` than none, as (flip, still and moving)."""
    fits = (_like(usual[:, _PERMUTATIONS].swapaxes(0, 1), seconds) * _shares(seconds)).sum(2)
    return fits - fits[:1]


def _best(gains: Array) -> Array:
    return (gains.sum(1) - _like(_RARITY, gains)).argmax(0)


def _shares(seconds: Array) -> Array:
    return seconds / seconds.sum(1)[:, None].clip(min=TINY)


def _like(values: NDArray[np.generic], other: Array) -> Array:
    """`values` in the library and type of `other`."""
    return library_of(other).asarray(np.array(values, float, order="C"), dtype=other.dtype)


def _consensus(people: Sequence[Sequence[Table]]) -> Table:
    """The usual directions of one device, given each person's takes.

    While two in five wear it the other way, nobody is clearly unlike the rest. So each person is
    first turned to agree with the others as well as possible. Then only the clear flips are kept.
    """
    if len(people) == 1:  # whose takes can only be compared with each other
        people = [[take] for take in people[0]]
    told = [[take for take in own if can_tell(take)] for own in people]
    rest = [sum((take for take in own if not can_tell(take)), 0 * own[0]) for own in people]
    flips = [[0] * len(own) for own in told]

    def shares_of(person: int) -> Table:
        turned = (t[:, _PERMUTATIONS[f]] for t, f in zip(told[person], flips[person], strict=True))
        return _shares(sum(turned, rest[person]))

    def revise(choose: Callable[[Table, Table], Array]) -> Table:
        shares = np.array([shares_of(person) for person in range(len(people))])
        total = shares.sum(axis=0)
        for person in [p for p, own in enumerate(told) if own and len(people) > 1] * N_ROUNDS:
            others = total - shares[person]
            flips[person] = [int(choose(take, _logarithms(others))) for take in told[person]]
            shares[person] = shares_of(person)
            total = others + shares[person]
        return _logarithms(total)

    revise(lambda take, usual: _best(_gains(take, usual)))
    # They agree now, but perhaps with the minority.
    signs = list(FLIPS.values())
    votes = sum(
        (np.mean([signs[flip] for flip in own], axis=0) for own in flips if own), np.zeros(3)
    )
    most = np.where(votes < 0, -1, 1)
    flips = [[signs.index(tuple(most * signs[flip])) for flip in own] for own in flips]
    return revise(partial(chosen_flip, leniency=LENIENCY))


def _logarithms(shares: Table) -> Table:
    shares = shares.clip(0) / shares.sum(axis=1, keepdims=True).clip(TINY)
    return np.log((1 - ELSEWHERE) * shares + ELSEWHERE / len(DIRECTIONS))


@dataclass(frozen=True, eq=False)
class Alignment:
    """How devices are usually worn."""

    usual: Mapping[str, Table]  # by placement: the logarithm of each direction's share of the time

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "Alignment":
        """How most of the recordings' people wear their devices."""
        return cls.of_people((own.subject, own.postures) for own in with_postures(recordings))

    @classmethod
    def learn(cls, recordings: Sequence[Recording]) -> "Alignment | None":
        """Like `of`, but None if none of the recordings would be flipped."""
        alignment = cls.of(excerpts := with_postures(recordings))
        return alignment if any(alignment.flips(own.postures) for own in excerpts) else None

    @classmethod
    def of_people(cls, takes: Iterable[tuple[Hashable, Postures]]) -> "Alignment":
        """Like `of`, from each take's person and postures. Those that parts share count once."""
        tables: dict[str, dict[Hashable, list[Table]]] = defaultdict(lambda: defaultdict(list))
        for person, postures in {id(take[1]): take for take in takes}.values():
            for placement, seconds in postures.items():
                tables[placement][person].append(seconds)
        return cls({key: _consensus([*own.values()]).round(3) for key, own in tables.items()})

    def flips(self, postures: Postures) -> dict[str, str]:
        """The name of the flip of each device that needs one."""
        chosen = (
            (placement, int(chosen_flip(postures[placement], usual)))
            for placement, usual in self.usual.items()
            if placement in postures and postures[placement].sum() >= LEAST_S  # quick for clips
        )
        return {placement: list(FLIPS)[index] for placement, index in chosen if index}

    def signs(self, postures: Postures, channels: Sequence[Channel]) -> NDArray[np.float32]:
        signs = np.ones(len(channels), np.float32)
        for placement, flip in self.flips(postures).items():
            signs *= flip_signs(channels, flip, placement)
        return signs

    def aligned(self, recordings: Sequence[Recording]) -> list[Recording]:
        """The recordings as if worn the usual way. Those that need no flip are returned as such."""
        made, rows_of = list(recordings), defaultdict(list)
        for row, own in enumerate(with_postures(recordings)):
            if (signs := self.signs(own.postures, own.channels)).min() < 0:
                rows_of[tuple(signs)].append(row)
        for key, rows in rows_of.items():
            flipped = paging.transformed([made[row].signal for row in rows], np.array(key).__mul__)
            for row, signal in zip(rows, flipped, strict=True):  # no postures, so no second flip
                made[row] = Excerpt.of(replace(made[row], signal=signal), {})
        return made
