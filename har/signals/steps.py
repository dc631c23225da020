"""Features for each step of about a third of a second, at several scales of time.

Statistics are taken once for each step, and a longer scale is their running mean, so it costs
almost nothing. They describe the raw axes, and rows that no turn of a device changes. Every feature
is a smooth function of the signal, so that all runtimes agree on it.
"""

import math
from collections.abc import Sequence
from itertools import combinations, product

import torch
from torch import Tensor, nn
from torch.nn import functional

from har.data.recording import Channel, find_triads

WORKING_HZ = 50  # faster signal is averaged down to about this
STEP_S = 0.32
SCALES_S = 1.0, 3.0, 8.0
NEIGHBOURS_S = 0.64, 1.3, 2.6  # before and after, which is what tells a short bout
LONGEST_PERIOD_STEPS = 14
SLOWEST_HZ = 0.78  # the upper edge of the lowest octave
KERNEL_SPACINGS_S, KERNELS, TAPS = (0.04, 0.08, 0.16, 0.32), 24, 7  # kernels for each spacing
USUAL_SIZES = {"acc": 4.0, "linear_acc": 4.0, "gravity": 4.0, "gyro": 1.5, "mag": 25.0}
FLOOR = 1e-4  # a variance of about a sensor's noise, in its usual size

Statistics = dict[str, Tensor]  # each (batch, steps, columns)


class StepFeatures(nn.Module):
    """`time_scale` multiplies every duration above."""

    sizes: Tensor

    def __init__(self, channels: Sequence[Channel], rate_hz: float, time_scale: float) -> None:
        super().__init__()
        self._pool = max(1, round(rate_hz / WORKING_HZ))
        per_s = rate_hz / self._pool * time_scale
        self._thinning = 2 if per_s >= 40 else 1  # of what the kernels read
        self._block = self._thinning * max(1, round(STEP_S * per_s / self._thinning))
        self._octaves, self._per_s = max(1, round(math.log2(per_s / SLOWEST_HZ))), per_s
        self.stride, steps_per_s = self._pool * self._block, per_s / self._block
        self._scales = [2 * round(max(s * steps_per_s - 1, 0) / 2) + 1 for s in SCALES_S]
        self._neighbours = sorted({max(1, round(s * steps_per_s)) for s in NEIGHBOURS_S})
        self._triads = [(channels[t[0]], t) for t in find_triads(channels)]
        self._pairs = [*zip(*_pairs(self._triads), strict=True)]
        sizes = [[USUAL_SIZES.get(channel.sensor, 1.0)] for channel in channels]
        self.register_buffer("sizes", torch.tensor(sizes), persistent=False)
        n_rows = self._rows(torch.ones(1, len(channels), 1, device="cpu")).shape[1]
        spacings = [max(1, round(s * per_s / self._thinning)) for s in KERNEL_SPACINGS_S]
        self.kernels = nn.ModuleList(_kernels(len(channels), n_rows, own) for own in spacings)

        filters = 3 * 2 ** (self._octaves - 1) + (TAPS // 2 * max(spacings) + 1) * self._thinning
        self.sample_reach = self._pool * filters  # beyond a step's own samples
        _, middle, longest = (scale // 2 for scale in self._scales)
        of_periods = longest + middle + (LONGEST_PERIOD_STEPS + 1) // 2
        self.step_reach = max(2 * longest, of_periods, self._scales[0] + self._neighbours[-1])

    def forward(self, crops: Tensor) -> tuple[Tensor, Tensor]:
        """Each step's features at all scales, and its own alone, as (batch, steps, features)."""
        found = self._statistics(crops)
        scales = [self._described(found, scale) for scale in self._scales]
        plain = torch.cat(scales[0][:2], dim=2)
        around = [_shifted(plain, sign * n, 1) for n in self._neighbours for sign in (1, -1)]
        table = [*(part for own in scales for part in own), *around, *self._periods(found["mean"])]
        return torch.cat(table, dim=2), torch.cat(self._described(found, 1), dim=2)

    def _rows(self, signal: Tensor) -> Tensor:
        """The channels, then each sensor's length and its parts along and across gravity."""
        rows, ups = [signal], {}
        for channel, triad in self._triads:
            if channel.sensor == "acc":
                gravity = signal[:, triad]
                for octave in range(max(1, self._octaves - 1)):
                    gravity = _halved(gravity, octave)
                ups[channel.placement] = up = gravity / _length(gravity)
                rows.append(_length(up - _shifted(up, 1, 2)) * self._per_s)
        for channel, triad in self._triads:
            rows.append(_length(vectors := signal[:, triad]))
            if channel.placement in ups:
                up = ups[channel.placement]
                along = (vectors * up).sum(dim=1, keepdim=True)
                # A mirror reverses the sense of a turn.
                rows += [along.abs() if channel.sensor == "gyro" else along]
                rows += [_length(vectors - along * up)]
        return torch.cat(rows, dim=1)

    def _statistics(self, crops: Tensor) -> Statistics:
        n_steps = (crops.shape[2] + self.stride - 1) // self.stride
        whole = functional.pad(crops, (0, self.stride), "replicate")[..., : n_steps * self.stride]
        rows = self._rows(_thinned(whole / self.sizes, self._pool))

        def steps(values: Tensor, size: int = self._block) -> Tensor:
            return values.reshape(values.shape[0], values.shape[1], -1, size)

        blocks, slow, powers = steps(rows), rows, []
        for octave in range(self._octaves):
            faster, slow = slow, _halved(slow, octave)
            powers.append(steps((faster - slow).square()).mean(dim=3))
        mean, motion = blocks.mean(dim=3, keepdim=True), rows - slow
        squares, thin = motion.square(), _thinned(motion, self._thinning)
        shapes = (own(thin).clamp(0, 1) for own in self.kernels)
        found = {
            "mean": mean[..., 0],
            "variance": (blocks - mean).square().mean(dim=3),
            "extremes": torch.cat([blocks.amax(dim=3), -blocks.amin(dim=3)], dim=1),
            "octaves": torch.cat(powers, dim=1),
            "size": steps(motion.abs()).mean(dim=3),
            "square": steps(squares).mean(dim=3),
            "cube": steps(squares * motion).mean(dim=3),
            "shapes": torch.cat(
                [steps(own, self._block // self._thinning).mean(dim=3) for own in shapes], dim=1
            ),
        }
        if self._pairs:
            left, right = (motion[:, list(side)] for side in self._pairs)
            found["products"] = steps(left * right).mean(dim=3)
        return {name: values.transpose(1, 2).contiguous() for name, values in found.items()}

    def _described(self, found: Statistics, scale: int) -> list[Tensor]:
        """Features over `scale` steps. The mean and the variance come first."""
        means = {name: _mean(own, scale) for name, own in found.items() if name != "extremes"}
        mean, square, octaves = means["mean"], means["square"] + FLOOR, means["octaves"]
        variance = means["variance"] + _mean((found["mean"] - mean).square(), scale)
        parts = [
            mean,
            (variance + FLOOR).log(),
            _tamed(10 * (_most(found["extremes"], scale) - torch.cat([mean, -mean], dim=2))),
            (10 * octaves + FLOOR).log(),
            _tamed(means["cube"] / (square * square.sqrt())),
            means["size"] / square.sqrt(),
            (means["shapes"] + 0.01).sqrt(),
        ]
        if self._pairs:
            left, right = (square[..., list(side)] for side in self._pairs)
            parts.append(means["products"] / (left * right).sqrt())
        by_octave = octaves.reshape(octaves.shape[0], octaves.shape[1], self._octaves, -1)
        for _, triad in self._triads:
            parts.append((10 * by_octave[..., triad].sum(dim=3) + FLOOR).log())
            parts.append((variance[..., triad].sum(dim=2, keepdim=True) + FLOOR).log())
        return parts

    def _periods(self, mean: Tensor) -> list[Tensor]:
        """How slow movement repeats, as in a set of an exercise: each sensor's autocorrelation."""
        _, middle, longest = self._scales
        slow, parts = mean - _mean(mean, middle), []
        for _, triad in self._triads:
            own, lags = slow[..., triad], range(LONGEST_PERIOD_STEPS + 1)
            reach = (LONGEST_PERIOD_STEPS + 1) // 2
            at = {offset: _shifted(own, offset, 1) for offset in range(-reach, reach + 1)}
            earlier = torch.stack([at[(lag + 1) // 2] for lag in lags], dim=2)
            later = torch.stack([at[-(lag // 2)] for lag in lags], dim=2)
            sums = _mean((earlier * later).sum(dim=3), longest)
            alike = (sums[..., 1:] / (sums[..., :1] + FLOOR)).clamp(-1, 1)
            parts += [alike, alike[..., 2:].amax(2, keepdim=True), alike.amin(2, keepdim=True)]
        return parts


def _pairs(triads: Sequence[tuple[Channel, list[int]]]) -> list[tuple[int, int]]:
    """The channels whose products are taken: different axes of one device."""
    pairs = [pair for _, triad in triads for pair in combinations(triad, 2)]
    for (one, ours), (other, theirs) in combinations(triads, 2):
        if one.placement == other.placement:
            pairs += [(ours[a], theirs[b]) for a, b in product(range(3), repeat=2) if a != b]
    return pairs


def _kernels(n_channels: int, n_rows: int, spacing: int) -> nn.Conv1d:
    """Random shapes in one to three rows, as in ROCKET. Half of them read no raw axis."""
    layer = nn.Conv1d(n_rows, KERNELS, TAPS, padding=TAPS // 2 * spacing, dilation=spacing)
    assert layer.bias is not None
    layer.requires_grad_(False)
    if layer.weight.is_meta:  # as when settings are only checked
        return layer
    reads_axes = torch.arange(KERNELS)[:, None] < (KERNELS // 2 if n_rows > n_channels else KERNELS)
    may_read = reads_axes == (torch.arange(n_rows) < n_channels)
    rank = (torch.rand(KERNELS, n_rows) - may_read.float()).argsort(dim=1).argsort(dim=1)
    reads = may_read & (rank < torch.randint(1, 4, (KERNELS, 1)))
    taps = torch.randn_like(layer.weight)
    taps = (taps - taps.mean(dim=2, keepdim=True)) * reads[..., None]
    gain = 3 * 30 ** torch.rand(KERNELS, 1, 1)  # for faint and for strong movement
    layer.weight.copy_(gain * taps / taps.square().sum(dim=(1, 2), keepdim=True).sqrt())
    layer.bias.uniform_(-2, 2)
    return layer


def _thinned(rows: Tensor, factor: int) -> Tensor:
    if factor == 1:
        return rows
    first, *others = (rows[..., offset::factor] for offset in range(factor))
    return sum(others, first) / factor


def _halved(rows: Tensor, octave: int) -> Tensor:
    """Take the highest octave out of rows that have lost `octave` of them already."""
    gap = 2**octave
    padded = functional.pad(rows, (gap, gap), "replicate")
    sides = padded[..., : -2 * gap] + padded[..., 2 * gap :]
    return sides.add(rows, alpha=2).mul_(0.25)


def _length(vectors: Tensor) -> Tensor:
    return (vectors.square().sum(dim=1, keepdim=True) + 1e-6).sqrt()


def _shifted(values: Tensor, delay: int, dim: int) -> Tensor:
    """Later by `delay` along `dim`, which is 1 or 2. The first or last value is held."""
    if not delay:
        return values
    sides = (0, 0) * (2 - dim) + ((delay, 0) if delay > 0 else (0, -delay))
    kept = slice(None, -delay) if delay > 0 else slice(-delay, None)
    padded = functional.pad(values, sides, "replicate")
    return padded[:, kept] if dim == 1 else padded[..., kept]


def _mean(values: Tensor, scale: int) -> Tensor:
    """The running mean over the steps that there are."""
    if scale == 1:
        return values
    strip = values[:, None].permute(0, 3, 1, 2)  # channels last, which is pooled fastest
    means = functional.avg_pool2d(strip, (1, scale), 1, (0, scale // 2), count_include_pad=False)
    return means.permute(0, 2, 3, 1)[:, 0]


def _most(values: Tensor, scale: int) -> Tensor:
    if scale == 1:
        return values
    strip = values[:, None].permute(0, 3, 1, 2)
    return functional.max_pool2d(strip, (1, scale), 1, (0, scale // 2)).permute(0, 2, 3, 1)[:, 0]


def _tamed(values: Tensor) -> Tensor:
    return values.sign() * values.abs().log1p()
