"""Real noiselets (Coifman, Geshwind and Meyer 2001): an orthonormal basis that looks like noise.

The complex transform of 2ⁿ samples is the nth Kronecker power of ½[[1 − i, 1 + i], [1 + i, 1 − i]].
The real one is its real part plus its imaginary part. It is symmetric, and so its own inverse.

>>> noiselet(np.array([2.0, 0, 0, 0]))
array([-1.,  1.,  1.,  1.])
"""

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.transform import Array
from jicd.entropy.compiled import cached


@cached()
def noiselet(samples: Array) -> Array:
    """Of a vector whose length is a power of two."""
    real, imaginary = samples.copy(), np.zeros_like(samples)
    next_real, next_imaginary = np.empty_like(samples), np.empty_like(samples)
    half, span = len(samples) // 2, 1
    while span <= half:  # Each round joins neighbours, and moves that index bit to the top.
        upper_real, upper_imaginary = next_real[half:], next_imaginary[half:]
        for i in range(half):
            a, b = real[2 * i], real[2 * i + 1]
            c, d = imaginary[2 * i], imaginary[2 * i + 1]
            next_real[i], next_imaginary[i] = a + b + (c - d), c + d - (a - b)
            upper_real[i], upper_imaginary[i] = a + b - (c - d), c + d + (a - b)
        real, imaginary, next_real, next_imaginary = next_real, next_imaginary, real, imaginary
        span *= 2
    return (real + imaginary) / len(samples)


class Noiselets:
    """The transform of (C, H, W) planes, with its coefficients (C, H·W) in a seeded order.

    So the first M of them are a random choice of M measurements. A count of pixels that is no power
    of two is a sum of such powers, and each of those transforms a random share of the pixels.
    """

    def __init__(self, height: int, width: int, seed: int):
        self._shape, count = (height, width), height * width
        generator = np.random.PCG64(seed)  # NumPy holds its raw stream fixed.

        def shuffled() -> NDArray[np.intp]:
            return np.argsort(generator.random_raw(count), kind="stable")

        self._order, pixels, self._shares = shuffled(), shuffled(), []
        for bit in reversed(range(count.bit_length())):
            if count >> bit & 1:
                self._shares.append(np.sort(pixels[: 1 << bit]))
                pixels = pixels[1 << bit :]

    def forward(self, planes: Array) -> Array:
        return self._transform(planes.reshape(len(planes), -1)).take(self._order, axis=1)

    def inverse(self, coefficients: Array) -> Array:
        """It is also the adjoint of `forward`."""
        placed = np.empty_like(coefficients)
        for row, values in zip(placed, coefficients, strict=True):
            row[self._order] = values
        return self._transform(placed).reshape(-1, *self._shape)

    def _transform(self, rows: Array) -> Array:
        result = np.empty(rows.shape)
        for row, values in zip(result, rows, strict=True):
            for share in self._shares:
                row[share] = noiselet(values[share])
        return result
