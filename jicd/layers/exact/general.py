"""The `exact` layer's second method, for any type of sample, for masks, and for bounds in σ.

Samples are rounded within their bound, and the first method then codes their ranks without loss.
"""

import struct
from dataclasses import replace

import numpy as np

from jicd.core.codec import Layout
from jicd.core.fields import Reader, sized
from jicd.core.pixels import Pixels
from jicd.core.request import MaxError
from jicd.errors import JicdError
from jicd.layers import noise_profile, quiet_areas
from jicd.layers.exact import bins as binning
from jicd.layers.exact.payload import GENERAL_METHOD, read_summary, sha256_of
from jicd.layers.exact.rounding import rounded
from jicd.layers.exact.tiles import decode_tiles, encode_tiles
from jicd.layers.mask import Mask


def encode(colour: Pixels, base: Pixels | None, mask: Mask, max_error: MaxError) -> bytes:
    """`colour` and `base` are (H, W, C) in one type. What `mask` keeps is not coded again."""
    kept = np.zeros(colour.shape, bool) if mask.kept is None else mask.kept
    decoded, ranks, tables, parts = colour.copy(), np.zeros(colour.shape, np.uint16), [], []
    for c in range(colour.shape[2]):
        coded = ~kept[..., c]
        samples, sigma = _rounded_channel(
            colour[..., c : c + 1], kept[..., c : c + 1], mask, max_error
        )
        bins, found, remainders = binning.split(samples, sigma)
        if base is not None:  # Any rank will do under the mask, and these cost least.
            ranks[..., c] = bins.nearest(base[..., c])
        if coded.any():
            decoded[coded, c], ranks[coded, c] = samples, found
        tables.append(bins)
        parts += [bins.to_bytes(), sized(remainders)]
    layout = Layout(colour.shape[0], colour.shape[1], len(tables), 16, "uint16")
    streams, _ = encode_tiles(ranks, _base_ranks(tables, base), layout, _levels(tables), 0)
    head = struct.pack("<B?d", GENERAL_METHOD, max_error.in_sigmas, max_error.size)
    return b"".join([head, bytes.fromhex(sha256_of(decoded)), *parts, *map(sized, streams)])


def decode(
    payload: bytes, base: Pixels | None, mask: Mask, layout: Layout, dtype: np.dtype
) -> Pixels:
    reader, tables, remainders, streams = Reader(payload, "its 'exact' layer"), [], [], []
    summary = read_summary(reader)
    for _ in range(layout.channels):
        tables.append(binning.Bins.read(reader, dtype))
        remainders.append(reader.sized())
    while reader.remaining:
        streams.append(reader.sized())
    wide = replace(layout, depth=16, dtype="uint16")
    ranks = decode_tiles(streams, _base_ranks(tables, base), wide, _levels(tables), 0)
    colour = np.zeros(layout.shape, dtype)
    for c, bins in enumerate(tables):
        coded = np.ones(layout.shape[:2], bool) if mask.kept is None else ~mask.kept[..., c]
        colour[coded, c] = bins.samples(ranks[coded, c], remainders[c])
    mask.restore(colour)
    if sha256_of(colour) != summary.sha256:
        raise JicdError("its 'exact' layer is damaged: the SHA-256 does not match.")
    return colour


def _rounded_channel(
    plane: Pixels, kept: noise_profile.Flags, mask: Mask, max_error: MaxError
) -> tuple[Pixels, float]:
    """The samples to code, of which there is at least one, and their lowest noise."""
    if kept.all():
        return np.zeros(1, plane.dtype), 0.0
    samples, noise = plane[~kept], noise_profile.measure(plane, kept)
    if max_error.size and (noise.typical or not max_error.in_sigmas):

        def bound(values: noise_profile.Floats) -> noise_profile.Floats:
            if max_error.in_sigmas:
                quiet = quiet_areas.find(plane[..., 0], kept[..., 0], noise)
                return max_error.size * np.minimum(noise.least_sigma(values), quiet.sigma(values))
            return np.full(len(values), max_error.size)

        samples = rounded(samples, bound, mask.nodata)
    return samples, float(noise.sigmas.min())


def _levels(tables: list[binning.Bins]) -> list[Pixels]:
    return [np.arange(len(bins.starts)) for bins in tables]


def _base_ranks(tables: list[binning.Bins], base: Pixels | None) -> Pixels | None:
    if base is None:
        return None
    return np.stack([bins.nearest(base[..., c]) for c, bins in enumerate(tables)], axis=2)
