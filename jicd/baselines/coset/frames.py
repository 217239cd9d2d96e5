"""What counts as a burst."""

from collections.abc import Sequence

import numpy as np

from jicd.baselines.coset.blurs import MAX_FRAMES
from jicd.core.container import MAX_PIXELS
from jicd.core.pixels import Pixels
from jicd.errors import JicdError


def check_frames(frames: Pixels | Sequence[Pixels], names: Sequence[str] = ()) -> Pixels:
    """The frames as one array, or why they are no burst. Errors call them by their `names`."""
    if isinstance(frames, np.ndarray) and frames.ndim not in (3, 4):
        raise JicdError(f"frames must be shaped (K, H, W) or (K, H, W, 3), not {frames.shape}.")
    if not isinstance(frames, np.ndarray | list | tuple):
        raise JicdError(f"frames must be a NumPy array, not {type(frames).__name__}.")
    check_size(len(frames))
    names = names or [f"frame {number}" for number in range(1, len(frames) + 1)]
    for name, frame in zip(names, frames, strict=True):
        if not isinstance(frame, np.ndarray):
            raise JicdError(f"{name} must be a NumPy array, not {type(frame).__name__}.")
        if frame.dtype != np.uint8:
            raise JicdError(f"{name} is {frame.dtype}, but frames must have 8 bits (uint8).")
        if frame.ndim < 2 or frame.shape[2:] not in ((), (3,)) or frame.size == 0:
            raise JicdError(
                f"{name} is shaped {frame.shape}, but frames must be grey or RGB, with no alpha."
            )
        if frame.shape != frames[0].shape:
            raise JicdError(
                f"{name} is {_kind(frame)}, but {names[0]} is {_kind(frames[0])}. "
                "All frames must have the same size and channels."
            )
    check_size(len(frames), len(frames) * frames[0].shape[0] * frames[0].shape[1])
    return np.asarray(frames)


def check_size(count: int, pixels: int = 0) -> None:
    """Refuse too few or too many frames, or too many pixels in all of them."""
    if not 1 <= count <= MAX_FRAMES:
        raise JicdError(f"a burst has from 1 to {MAX_FRAMES} frames, not {count}.")
    if pixels > MAX_PIXELS:
        raise JicdError(f"the frames have {pixels:,} pixels, which is over the limit of 2³⁰.")


def _kind(frame: Pixels) -> str:
    return f"{frame.shape[1]}×{frame.shape[0]} {'grey' if frame.ndim == 2 else 'RGB'}"
