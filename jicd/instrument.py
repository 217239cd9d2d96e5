"""The public name of a satellite's blur and noise."""

from jicd.noise.instrument import Instrument

__all__ = ["Instrument"]
