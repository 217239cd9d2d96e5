"""The two baselines of Gaubatz et al. (2006, section 4), for grey frames shaped (K, H, W).

Each gives one JPEG file for each frame, with Huffman tables that are optimised for it.
"""

import numpy as np

from jicd.baselines.coset.plane import decode_plane, encode_plane
from jicd.core.pixels import Pixels


def encode_each(frames: Pixels, quality: int) -> list[bytes]:
    return [encode_plane(frame, "jpeg", quality) for frame in frames]


def decode_each(files: list[bytes], shape: tuple[int, int]) -> Pixels:
    return np.stack([decode_plane(file, "jpeg", shape) for file in files])


def encode_differences(frames: Pixels, quality: int) -> list[bytes]:
    """Each frame minus the *decoded* one before it, plus 128, so that errors do not pile up."""
    files, previous = [], np.full(frames.shape[1:], 128, np.uint8)
    for frame in frames:
        files.append(encode_plane(_clipped(frame.astype(int) - previous + 128), "jpeg", quality))
        previous = _add(previous, files[-1])
    return files


def decode_differences(files: list[bytes], shape: tuple[int, int]) -> Pixels:
    frames = [np.full(shape, 128, np.uint8)]
    for file in files:
        frames.append(_add(frames[-1], file))
    return np.stack(frames[1:])


def _add(previous: Pixels, file: bytes) -> Pixels:
    difference = decode_plane(file, "jpeg", (previous.shape[0], previous.shape[1]))
    return _clipped(previous.astype(int) + difference - 128)


def _clipped(values: Pixels) -> Pixels:
    return values.clip(0, 255).astype(np.uint8)
