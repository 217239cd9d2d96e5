"""The CCSDS-style bit plane encoder (Carlavan 2013, thesis, §3.2)."""

from jicd.baselines.satellite.bpe.codec import Bpe, BpeSettings

__all__ = ["Bpe", "BpeSettings"]
