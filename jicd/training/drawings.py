"""Marks that photographs lack: text, hard lines, and patterns as fine as pixels."""

import string

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from jicd.noise.signals import log_uniform

_LETTERS = list(string.ascii_letters + string.digits + " " * 8)


def draw_on(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """A copy of `pixels`, shaped (H, W, 1 or 3), with each kind of mark, in random colours.

    The marks are small, because their errors are large and would outweigh the rest of a batch.
    """
    height, width, channels = pixels.shape
    drawn = pixels.copy()
    if rng.random() < 0.5:
        drawn[:] = _colour(channels, rng)
    for mark in (_pattern, _lines, _text):
        rows, columns = (_span(length, rng) for length in (height, width))
        patch = drawn[rows, columns]
        if rng.random() < 0.5:
            patch[:] = _colour(channels, rng)
        planes = channels if mark is _pattern and rng.random() < 0.3 else 1
        cover = np.dstack([mark(patch.shape[0], patch.shape[1], rng) for _ in range(planes)])
        patch[:] = (patch * (1 - cover) + _colour(channels, rng) * cover).round()
    return drawn


def fill_page(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """Text or a pattern from edge to edge. With no quiet part, it looks like strong noise."""
    height, width, channels = pixels.shape
    paper = _colour(channels, rng) if rng.random() < 0.8 else pixels
    ink = _colour(channels, rng) if rng.random() < 0.5 else 255.0 * (np.mean(paper) < 128)
    cover = (_text if rng.random() < 0.75 else _pattern)(height, width, rng)[..., None]
    return np.broadcast_to(paper * (1 - cover) + ink * cover, pixels.shape).round().astype(np.uint8)


def _span(length: int, rng: np.random.Generator) -> slice:
    size = min(length, int(rng.integers(12, 41)))
    start = int(rng.integers(length - size + 1))
    return slice(start, start + size)


def _colour(channels: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Neutral half the time, and often at an end of the range."""
    shades = rng.uniform(-80, 335, channels if rng.random() < 0.5 else 1)
    return shades.clip(0, 255).round()


def _pattern(height: int, width: int, rng: np.random.Generator) -> NDArray[np.float64]:
    period = int(rng.choice([2, 2, 3, 4]))
    cell = rng.permutation(period**2).reshape(period, period) < rng.integers(1, period**2)
    rows, columns = np.indices((height, width)) % period
    if rng.random() < 0.4:  # Rows or columns.
        return np.asarray((rows, columns)[rng.integers(2)] < rng.integers(1, period), np.float64)
    return np.asarray(cell[rows, columns], np.float64)


def _lines(height: int, width: int, rng: np.random.Generator) -> NDArray[np.float64]:
    cover = Image.new("L", (width, height))
    corners = rng.integers(0, (width, height), (4, 2))
    ImageDraw.Draw(cover).line(corners.ravel().tolist(), 255, int(rng.integers(1, 4)))
    return np.asarray(cover) / 255


def _text(height: int, width: int, rng: np.random.Generator) -> NDArray[np.float64]:
    cover = Image.new("L", (width, height))
    pen = ImageDraw.Draw(cover)
    pen.fontmode = "L" if rng.random() < 0.7 else "1"
    size = round(log_uniform(rng, 9, 24))
    letters = rng.choice(_LETTERS, (height // size + 1, 2 * width // size + 2))
    pen.multiline_text((0, 0), "\n".join(map("".join, letters)), 255, spacing=1, font_size=size)
    return np.asarray(cover) / 255
