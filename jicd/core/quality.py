"""The quality scale of the learned codecs.

Qualities 1 to 8 are CompressAI's λ. Networks are told the *level*, log₂(λ / λ₄), in which a
quantisation step is linear.
"""

import math

LOWEST, DEFAULT, HIGHEST = 1.0, 4.0, 8.0

LAMBDAS = (0.0018, 0.0035, 0.0067, 0.013, 0.025, 0.0483, 0.0932, 0.18)
DEFAULT_LAMBDA = LAMBDAS[3]

# Rounded, because a decoder depends on them and the last bit of `log2` differs between machines.
LEVELS = tuple(round(1024 * math.log2(value / DEFAULT_LAMBDA)) / 1024 for value in LAMBDAS)


def level_of(quality: float) -> float:
    """The level of any quality: linear between the whole ones, and on past both ends."""
    index = min(max(math.floor(quality) - 1, 0), len(LEVELS) - 2)
    return LEVELS[index] + (quality - 1 - index) * (LEVELS[index + 1] - LEVELS[index])
