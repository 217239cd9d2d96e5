"""One scale for all stages of a deep picture: that of the tone curve of jicd's learned codecs.

An offset or a hot pixel leaves the signal in a sliver of the range. A codec whose steps are shares
of white would erase it, and lose to jicd for that reason alone.
"""

from dataclasses import replace

import numpy as np

from jicd.coding.scene import scene_of
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels, peak_of
from jicd.layers.mask import Mask
from jicd.layers.tone.curve import ToneCurve
from jicd.layers.tone.fitting import full_curve


class Scale:
    """Found from the noisy picture alone."""

    def __init__(self, noisy: Pixels, layout: Layout):
        self._scene = scene_of(noisy)
        nowhere = np.zeros(noisy.shape, bool)
        masks = self._scene.map.mask, self._scene.hot
        self._padding, hot = (nowhere if mask.kept is None else mask.kept for mask in masks)
        self._holes = self._padding | hot
        peak = peak_of(self._scene.planes)
        self.curve = self._scene.map.curve or full_curve(0, peak, noisy.dtype)
        self.layout = replace(layout, depth=self.curve.depth)
        self.is_plain = not (self._scene.map.curve or self._holes.any() or peak != layout.peak)
        """Whether the picture is on it already, as a photograph that fills its range is."""

    def tones(self, pixels: Pixels) -> Pixels:
        """Padding and hot pixels are filled in from their surroundings."""
        return np.where(self._holes, self._scene.planes, self.curve.apply(pixels))

    def sigma(self, clean: Pixels, noisy: Pixels) -> float:
        """The deviation of noisy − clean, in tones."""
        errors = self.tones(noisy).astype(np.float64) - self.tones(clean)
        return 0.0 if self._holes.all() else float(errors[~self._holes].std())

    def restored(self, tones: Pixels, given: Pixels) -> Pixels:
        """The samples for a restorer's result. Padding stays as the restorer was `given` it."""
        return np.where(self._padding, given, self.curve.undo(tones))

    def side_information(self, with_hot_pixels: bool) -> tuple[bytes, ...]:
        """What a `.jicd` file would hold to undo it, and so what counts in another codec's rate."""
        hot = self._scene.hot if with_hot_pixels else Mask()
        return self.curve.to_bytes(), self._scene.map.mask.to_bytes(), hot.to_bytes()


def tone_layout(side_information: tuple[bytes, ...], layout: Layout) -> Layout:
    return replace(layout, depth=_curve(side_information, layout).depth)


def untoned(tones: Pixels, side_information: tuple[bytes, ...], layout: Layout) -> Pixels:
    pixels = _curve(side_information, layout).undo(tones)
    for data in filter(None, side_information[1:]):
        Mask.from_bytes(data, layout.shape, np.dtype(layout.dtype)).restore(pixels)
    return pixels


def _curve(side_information: tuple[bytes, ...], layout: Layout) -> ToneCurve:
    return ToneCurve.from_bytes(side_information[0], np.dtype(layout.dtype))
