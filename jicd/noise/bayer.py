"""A Bayer mosaic, and the common ways of interpolating it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Plane = NDArray[np.floating]
"""Shaped (H, W)."""
Sites = NDArray[np.bool_]
"""Shaped (3, H, W): where red, green and blue are sampled."""


def bayer_sites(height: int, width: int, rng: np.random.Generator) -> Sites:
    """The mosaic starts at any of its four sites, as in a cropped or turned picture."""
    top, left = rng.integers(2, size=2)
    colour = (np.arange(height)[:, None] + top) % 2 + (np.arange(width) + left) % 2
    return colour == np.arange(3)[:, None, None]


def _along(plane: Plane, taps: tuple[float, ...], axis: int) -> Plane:
    return np.asarray(ndimage.correlate1d(plane, taps, axis, mode="mirror"))


def _fill(sparse: Plane) -> Plane:
    """Bilinear interpolation from one site in four."""
    return _along(_along(sparse, (0.5, 1, 0.5), 0), (0.5, 1, 0.5), 1)


_MEAN, _CORRECTED = (0.5, 0, 0.5), (-0.25, 0.5, 0.5, 0.5, -0.25)
"""Green between two greens: their mean, or that with the curvature of the site's own colour."""


def _green(mosaic: Plane, sites: Sites, taps: tuple[float, ...], directed: bool) -> Plane:
    down, across = (_along(mosaic, taps, axis) for axis in (0, 1))
    between = (down + across) / 2
    if directed:
        slopes = [np.abs(_along(mosaic, (-1, 0, 1), axis)) for axis in (0, 1)]
        if taps is _CORRECTED:
            for axis in (0, 1):
                slopes[axis] += np.abs(_along(mosaic, (-1, 0, 2, 0, -1), axis))
        between = np.where(slopes[0] < slopes[1], down, across)
    return np.where(sites[1], mosaic, between)


def _separately(mosaic: Plane, sites: Sites, green: Plane) -> NDArray[np.floating]:
    return np.stack([_fill(mosaic * sites[0]), green, _fill(mosaic * sites[2])])


def _by_differences(mosaic: Plane, sites: Sites, green: Plane) -> NDArray[np.floating]:
    red, blue = (green + _fill((mosaic - green) * sites[colour]) for colour in (0, 2))
    return np.stack([red, green, blue])


def bilinear(mosaic: Plane, sites: Sites) -> NDArray[np.floating]:
    return _separately(mosaic, sites, _green(mosaic, sites, _MEAN, directed=False))


def edge_aware(mosaic: Plane, sites: Sites) -> NDArray[np.floating]:
    """Bilinear, but green is interpolated along the direction in which it changes less."""
    return _separately(mosaic, sites, _green(mosaic, sites, _MEAN, directed=True))


def colour_differences(mosaic: Plane, sites: Sites) -> NDArray[np.floating]:
    """Red and blue follow green, whose interpolation is corrected by their curvature."""
    return _by_differences(mosaic, sites, _green(mosaic, sites, _CORRECTED, directed=False))


def hamilton_adams(mosaic: Plane, sites: Sites) -> NDArray[np.floating]:
    """As `colour_differences`, along the smoother direction."""
    return _by_differences(mosaic, sites, _green(mosaic, sites, _CORRECTED, directed=True))


def malvar(mosaic: Plane, sites: Sites) -> NDArray[np.floating]:
    """Gradient-corrected linear interpolation (Malvar, He and Cutler, ICASSP 2004)."""
    near_down, near_across = (_along(mosaic, (1, 0, 1), axis) for axis in (0, 1))
    far_down, far_across = (_along(mosaic, (1, 0, 0, 0, 1), axis) for axis in (0, 1))
    corners, far = _along(near_down, (1, 0, 1), 1), far_down + far_across
    green = np.where(sites[1], mosaic, (4 * mosaic + 2 * (near_down + near_across) - far) / 8)
    opposite = (6 * mosaic + 2 * corners - 1.5 * far) / 8
    in_row = (5 * mosaic + 4 * near_across - corners - far_across + far_down / 2) / 8
    in_column = (5 * mosaic + 4 * near_down - corners - far_down + far_across / 2) / 8

    def plane(own: NDArray[np.bool_]) -> Plane:
        at_green = np.where(own.any(axis=1, keepdims=True), in_row, in_column)
        return np.where(own, mosaic, np.where(sites[1], at_green, opposite))

    return np.stack([plane(sites[0]), green, plane(sites[2])])


Demosaicer = Callable[[Plane, Sites], NDArray[np.floating]]
"""A mosaic to planes shaped (3, H, W)."""

DEMOSAICERS: dict[Demosaicer, float] = {
    bilinear: 0.1,
    edge_aware: 0.1,
    colour_differences: 0.15,
    hamilton_adams: 0.25,
    malvar: 0.4,
}
"""Each with its share of the cameras that are drawn."""
