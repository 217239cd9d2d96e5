"""The pictures of all parts. The instrument that observes them is `jicd.instrument.Instrument`."""

from pathlib import Path

import numpy as np

from jicd import read_image
from jicd.core.pixels import Pixels
from jicd.images import find_pictures
from jicd.noise.instrument import Instrument


def crops(data: Path) -> dict[str, Pixels]:
    """The Pléiades crops as they are, shaped (H, W), by the names `quarry` and `road`."""
    paths = find_pictures(data / "satellite")
    return {path.stem.removeprefix("pleiades_"): read_image(path) for path in paths}


def scenes(data: Path) -> dict[str, Pixels]:
    """The crops at half their size, which takes out much of their own blur and noise."""
    return {name: halved(crop) for name, crop in crops(data).items()}


def halved(picture: Pixels) -> Pixels:
    """The rounded means of 2×2 pixels."""
    height, width = (side // 2 for side in picture.shape)
    blocks = picture[: 2 * height, : 2 * width].reshape(height, 2, width, 2)
    return np.rint(blocks.mean(axis=(1, 3))).astype(picture.dtype)


def observe(scene: Pixels, op: int = 62, seed: int = 0) -> tuple[Pixels, Pixels]:
    """The reference, for a PSNR with a peak of 4095, and what the instrument records."""
    instrument = Instrument(op)
    return instrument.reference(scene), instrument(scene, np.random.default_rng(seed))
