"""A segment: its header, its DC coefficients and its bit planes (thesis Table 3.2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.satellite.bpe import words
from jicd.baselines.satellite.bpe.stages import Masks, Planes, code_planes
from jicd.baselines.wavelet.arithmetic import compiled
from jicd.baselines.wavelet.transform import Array
from jicd.errors import JicdError

Integers = NDArray[np.int32]

MAX_DEPTH = 24
"""In bits. No coefficient of a 16-bit picture reaches 2²²."""

_HEADER = 2
_BYTES_PER_BLOCK = 16 * MAX_DEPTH
"""More than any block takes."""
_BIAS = 0.1
"""A magnitude's first interval is decoded this share of its width below the middle. Later ones
are biased less, in proportion, as the centroids of a power law do."""


def encode(blocks: Integers, size: int) -> bytes:
    """At most `size` bytes for `blocks`, which are shaped (C, rows, columns, 64)."""
    dc, flat = blocks[..., 0].astype(np.int64), blocks.reshape(-1, 64)
    room = min(max(size - _HEADER, 0), _BYTES_PER_BLOCK * len(flat))
    planes = Planes.empty(MAX_DEPTH, len(flat))
    slice_planes(flat, planes)
    depth = int(planes.depths.max())

    # The DC quantiser is coarser than usual if its indices would take over half of the bytes.
    dc_shift, coarsest = 1 + depth // 2, int(np.abs(dc).max()).bit_length() - 2
    while dc_shift < coarsest and not _fits(dc >> dc_shift, room // 2):
        dc_shift += 1
    planes = planes._replace(magnitudes=planes.magnitudes[: max(depth, dc_shift)])
    stream = words.writer(room)
    _code(stream, dc >> dc_shift, planes, depth, dc_shift)
    return (bytes([depth, dc_shift]) + words.finish(stream))[:size]


def _fits(indices: Masks, size: int) -> bool:
    return bool(words.differences(words.writer(size), indices) == indices.size)


def _code(
    stream: words.Stream, dc: Masks, planes: Planes, depth: int, dc_shift: int
) -> tuple[int, int | None]:
    """Returns how many DC indices the stream held, and the plane where it ended, if in one."""
    if (held := words.differences(stream, dc)) < dc.size:
        return held, None
    if depth and words.differences(stream, planes.depths.reshape(dc.shape)) < dc.size:
        return held, None
    return held, code_planes(stream, planes, dc_shift)


@dataclass(frozen=True)
class Decoded:
    """What a segment says of each rounded coefficient. Both are shaped (C, rows, columns, 64)."""

    known: Integers
    """With zeros for the missing bits: those of the magnitude, or of a DC's two's complement."""
    missing: NDArray[np.uint8]
    """How many low bits are missing. `MAX_DEPTH` + 1 marks a DC of which nothing is known."""

    def estimates(self) -> Array:
        """A point inside each interval, towards zero, where coefficients are more common."""
        values = np.empty(self.known.shape)
        _estimate(self.known.reshape(-1, 64), self.missing.reshape(-1, 64), values.reshape(-1, 64))
        return values

    def bounds(self) -> tuple[Array, Array]:
        """On the coefficients before they were rounded."""
        rest = (1 << self.missing.astype(np.int32)) - 1
        below, above = self.known <= 0, self.known >= 0
        below[..., 0], above[..., 0] = self.missing[..., 0] > MAX_DEPTH, True
        return self.known - rest * below - 0.5, self.known + rest * above + 0.5


def decode(data: bytes, shape: tuple[int, int, int]) -> Decoded:
    """The blocks of a segment, which may be cut at any byte. `shape` is (C, rows, columns)."""
    depth, dc_shift = data[:_HEADER] if len(data) >= _HEADER else (MAX_DEPTH, 0)
    if max(depth, dc_shift) > MAX_DEPTH:
        raise JicdError(f"a segment is damaged: it claims {max(depth, dc_shift)} bit planes.")
    count = math.prod(shape)
    dc, planes = np.zeros(shape, np.int64), Planes.empty(max(depth, dc_shift), count)
    held, last = _code(words.reader(data[_HEADER:]), dc, planes, depth, dc_shift)
    depths_fit = 0 <= planes.depths.min() <= planes.depths.max() <= depth
    if not depths_fit or np.abs(dc).max() > 1 << MAX_DEPTH - dc_shift:
        raise JicdError("a segment is damaged: its coefficients are out of range.")

    known, missing = np.zeros((count, 64), np.int32), np.full((count, 64), depth, np.uint8)
    if last is None:
        missing[:held, 0], missing[held:, 0] = dc_shift, MAX_DEPTH + 1
    else:
        _gather(planes, last, known, missing)
        np.minimum(missing[:, 0], dc_shift, out=missing[:, 0])
    known[:, 0] += dc.ravel() << dc_shift
    return Decoded(known.reshape(*shape, 64), missing.reshape(*shape, 64))


@compiled
def slice_planes(blocks: Integers, planes: Planes) -> None:
    """Fill in the magnitudes, signs and depths of `planes`."""
    for index, block in enumerate(blocks):
        union, signs, depth = 0, 0, 0
        for position in range(1, 64):
            union |= abs(block[position])
            signs |= int(block[position] < 0) << position
        while union >> depth:
            depth += 1
        planes.signs[index], planes.depths[index] = signs, depth
        for plane in range(len(planes.magnitudes)):
            ones = 0
            if plane < depth:
                for position in range(64):
                    ones |= (abs(block[position]) >> plane & 1) << position
            planes.magnitudes[plane, index] = ones & ~1 | block[0] >> plane & 1


@compiled
def _gather(planes: Planes, last: int, known: Integers, missing: NDArray[np.uint8]) -> None:
    """Undo `slice_planes`, for a stream that ended in the plane `last`."""
    for index in range(len(known)):
        block = known[index]
        for plane in range(last, len(planes.magnitudes)):
            ones = planes.magnitudes[plane, index]
            if ones:
                for position in range(64):
                    block[position] |= (ones >> position & 1) << plane
        signs, settled, depth = planes.signs[index], planes.settled[index], planes.depths[index]
        for position in range(64):
            block[position] *= 1 - 2 * (signs >> position & 1)
            missing[index, position] = min(last + 1 - (settled >> position & 1), depth)
        missing[index, 0] = last + 1 - (settled & 1)


@compiled
def _estimate(known: Integers, missing: NDArray[np.uint8], values: Array) -> None:
    for index in range(len(known)):
        block = known[index]
        for position in range(64):
            value, width = block[position], 1 << np.int64(missing[index, position])
            offset = 0.5 - _BIAS * width / max(abs(value), width)
            inward = offset * width - 0.5 if width > 1 else 0.0
            values[index, position] = value + np.sign(value) * inward
        lost = np.int64(missing[index, 0])
        values[index, 0] = 0.0 if lost > MAX_DEPTH else block[0] + ((1 << lost) - 1) / 2
