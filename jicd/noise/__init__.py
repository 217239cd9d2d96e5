"""Noise models, for training and evaluation alike.

Every model draws from the generator that it is given, and its result is clipped and rounded, as a
stored picture is. Strengths are stated for 8 bits, and grow in proportion for deeper pictures.

>>> import numpy as np
>>> grey = np.full((256, 256), 128, np.uint8)
>>> noisy = parse_noise("awgn:25")(grey, np.random.default_rng(0))
>>> round(float(noisy.std()))
25
"""

from jicd.noise.model import Noise
from jicd.noise.pictures import add_noise
from jicd.noise.specs import parse_noise

__all__ = ["Noise", "add_noise", "parse_noise"]
