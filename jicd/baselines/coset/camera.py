"""The camera that the codec presumes: y = D·B·x + n (Gaubatz et al. 2006, fig. 1)."""

import math
import numbers

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.coset.blurs import Blur, Blurs, check_blurs, gaussian
from jicd.core.pixels import Pixels, as_planes, check_pixels
from jicd.errors import JicdError

Plane = NDArray[np.float64]
"""Unrounded samples on the 0–255 scale, shaped (H, W)."""

NOISE_VARIANCE = 0.01


def observe(scene: Plane, blur: Blur) -> Plane:
    """D·B·x: blur the scene, mirrored at its edges, and keep the even rows and columns."""
    from scipy import ndimage, signal

    if blur.ndim:
        mirrored = np.pad(scene, [(side // 2, side // 2) for side in blur.shape], "symmetric")
        return np.asarray(signal.fftconvolve(mirrored, blur.astype(float), "valid")[::2, ::2])
    weights = gaussian(float(blur))
    rows = ndimage.convolve1d(scene, weights, axis=0)[::2]
    return np.asarray(ndimage.convolve1d(rows, weights, axis=1)[:, ::2])


def capture(
    scene: Pixels,
    seed: int = 0,
    *,
    blurs: Blurs | None = None,
    noise_variance: float = NOISE_VARIANCE,
) -> Pixels:
    """Simulate a burst: `uint8` frames with half the scene's sides, shaped (K, H, W[, 3]).

    Args:
        scene: `uint8`, grey or RGB.
        seed: Of the noise.
        blurs: For each frame, a Gaussian's σ or a kernel, in pixels of the scene. By default there
            are eight, with σ = 0.6, 0.8, … 2.0.
        noise_variance: Of the white noise that is added before rounding, on the 0–255 scale.
    """
    planes = as_planes(check_pixels(scene))
    if scene.dtype != np.uint8 or planes.shape[2] not in (1, 3):
        raise JicdError("the scene must be grey or RGB, with 8 bits and no alpha.")
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise JicdError(f"the seed must be a whole number, 0 or more, not {seed!r}.")
    if not (isinstance(noise_variance, numbers.Real) and 0 <= noise_variance < math.inf):
        raise JicdError(f"the noise variance must be 0 or more, not {noise_variance!r}.")

    rng, colours = np.random.default_rng(seed), np.moveaxis(planes, 2, 0).astype(float)
    frames = []
    for blur in check_blurs(blurs):
        clean = np.stack([observe(colour, blur) for colour in colours], axis=2)
        noisy = rng.normal(clean, math.sqrt(noise_variance))
        frames.append(np.rint(noisy).clip(0, 255).astype(np.uint8))
    return np.stack(frames) if planes.shape[2] == 3 else np.stack(frames)[..., 0]
