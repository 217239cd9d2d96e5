"""The figures of docs/scientific.md, from $JICD_DATA/deep, and $JICD_DATA/cases if it is there.

scripts/run python scripts/checks/scientific.py $JICD_DATA [--figure docs/figures/deep.webp]
"""

import argparse
import io
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from astropy.io import fits
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

import jicd

PICTURES = ("stars", "worms", "cell_on_offset", "speckles", "ct")
SIDE = 256


def sigma_of(samples: NDArray) -> float:
    rough = ndimage.convolve(samples.astype(float), np.outer([1, -2, 1], [1, -2, 1]))
    return 1.48 * float(np.median(np.abs(rough))) / 6


def kept_flux(samples: NDArray, decoded: NDArray) -> NDArray:
    """For each star that stands ten deviations above the smoothed sky, in 5×5 pixels."""
    sky = ndimage.median_filter(samples.astype(float), 25)
    smooth = ndimage.gaussian_filter(samples - sky, 1)
    deviation = 1.48 * np.median(np.abs(smooth - np.median(smooth)))
    stars = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > 10 * deviation)
    before, after = (ndimage.uniform_filter(each - sky, 5)[stars] for each in (samples, decoded))
    return after / before


def jpeg2000_within(samples: NDArray, size: int) -> bytes:
    """The best of the 9/7 wavelet, with no container, in at most `size` bytes."""
    low, high, best = 20.0, 100.0, b""
    for _ in range(16):
        psnr = (low + high) / 2
        data = imagecodecs.jpeg2k_encode(samples, psnr, codecformat="j2k", reversible=False)
        low, high, best = (psnr, high, data) if len(data) <= size else (low, psnr, best)
    return best


def rice_bytes(samples: NDArray, step: float) -> int:
    """Of the compressed table alone, without headers or padding."""
    unit = fits.CompImageHDU(
        samples.astype(np.float32),
        compression_type="RICE_1",
        quantize_level=-step,
        tile_shape=samples.shape,
    )
    unit.writeto(stream := io.BytesIO())
    header = fits.getheader(io.BytesIO(stream.getvalue()), 1, disable_image_compression=True)
    return header["NAXIS1"] * header["NAXIS2"] + header["PCOUNT"]


def stretched(name: str, samples: NDArray, decoded: NDArray) -> NDArray:
    """The middle of the input above that of the result, in the same window."""
    top = 0.97 if name == "stars" else 0.995
    low, high = (0, 80) if name == "ct" else np.quantile(samples, [0.005, top])
    middle = tuple(slice((length - SIDE) // 2, (length + SIDE) // 2) for length in samples.shape)
    shades = np.clip((np.vstack([samples[middle], decoded[middle]]) - low) / (high - low), 0, 1)
    return np.rint(255 * shades ** (0.5 if name == "cell_on_offset" else 1)).astype(np.uint8)


def report_previews(folder: Path) -> NDArray:
    print("| Picture | σ | bpp | Median error of 5×5 means |\n|---|---|---|---|")
    panels, stars = [], []
    for name in PICTURES:
        samples = tifffile.imread(folder / f"{name}.tif")
        decoded = jicd.decode(data := jicd.encode(samples)).astype(float)
        sigma, errors = sigma_of(samples), ndimage.uniform_filter(decoded - samples, 5)
        error = np.median(np.abs(errors)) / sigma
        print(f"| `{name}` | {sigma:.1f} | {8 * len(data) / samples.size:.2f} | {error:.2f} σ |")
        panels.append(stretched(name, samples.astype(float), decoded))
        if name == "stars":
            other = jpeg2000_within(samples, len(data))
            stars = [("jicd", data, kept_flux(samples, decoded))]
            stars += [("JPEG 2000", other, kept_flux(samples, imagecodecs.jpeg2k_decode(other)))]
    print("\n| | Bytes | Stars | Keep half their flux | Median flux |\n|---|---|---|---|---|")
    for name, data, flux in stars:
        kept = f"{np.mean(flux > 0.5):.0%} | {np.median(flux):.2f}"
        print(f"| {name} | {len(data):,} | {len(flux)} | {kept} |")
    return np.hstack(panels)


def report_bounds(root: Path) -> None:
    print("\n| Picture | `0.5sigma`, bytes | Rice at a step of σ | Ratio |\n|---|---|---|---|")
    names = ("deep/stars.fits", "deep/cell_on_offset.tif", "deep/speckles.tif", "deep/worms.tif")
    cases = ("cases/pedestal.tif", "cases/hot_pixel.tif") * (root / "cases").is_dir()
    for name in (*names, *cases):
        samples = jicd.read_image(root / name)
        jicd.decode(data := jicd.encode(samples, max_error="0.5sigma"))
        rice = rice_bytes(samples, sigma_of(samples))
        print(f"| `{Path(name).name}` | {len(data):,} | {rice:,} | {len(data) / rice:.2f} |")


def report_cases(folder: Path) -> None:
    truth = tifffile.imread(folder / "cells_clean.tif").astype(float)
    for name, offset in (("hot_pixel", 0), ("pedestal", 32768)):
        decoded = jicd.decode(jicd.encode(tifffile.imread(folder / f"{name}.tif")))
        print(f"{name}.tif: {np.sqrt(np.mean((decoded - truth - offset) ** 2)):.1f} counts RMS")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--figure", type=Path, help="where to draw each input above its result")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    figure = report_previews(arguments.data / "deep")
    report_bounds(arguments.data)
    if (cases := arguments.data / "cases").is_dir():
        print()
        report_cases(cases)
    if arguments.figure:
        Image.fromarray(figure).save(arguments.figure, quality=90)


if __name__ == "__main__":
    main()
