"""Coset coding of a burst of blurred, noisy frames of one scene.

After Gaubatz, Vosoughi, Scaglione and Hemami, "Efficient, low complexity encoding of multiple,
blurred noisy downsampled images via distributed source coding principles" (2006). The camera
stores the first frame and only the low bits of the others; docs/coset.md has the rest.

>>> import numpy as np
>>> frames = capture(np.random.default_rng(0).integers(256, size=(64, 48), dtype=np.uint8), seed=0)
>>> frames.shape
(8, 32, 24)
>>> np.array_equal(decode(encode(frames, bpp=8))[1:], frames[1:])
True
"""

from jicd.baselines.coset.camera import capture
from jicd.baselines.coset.codec import decode, describe, encode

__all__ = ["capture", "decode", "describe", "encode"]
