"""The grain of photographic film."""

from dataclasses import dataclass

import numpy as np

from jicd.noise.model import Ranged, Signal
from jicd.noise.signals import blur, log_uniform, unit_power


@dataclass(frozen=True)
class Grain(Ranged):
    """Round grain of 1 to 3 pixels, partly shared by the colours. σ is that of the mid-tones.

    A share x of covered grains has a variance of x·(1 − x), so black and white have little.
    """

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        height, width, channels = clean.shape
        field = rng.standard_normal((height, width, 1))
        field = field + rng.uniform(0, 1.5) * rng.standard_normal((height, width, channels))
        scanner = rng.uniform(0, 0.4) * rng.standard_normal(clean.shape)
        field = unit_power(unit_power(blur(field, log_uniform(rng, 0.4, 1.2))) + scanner)
        return clean + self.deviation(rng) * np.sqrt(0.1 + 3.6 * clean * (1 - clean)) * field
