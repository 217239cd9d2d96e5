"""The public calls that code pictures, on arrays and on files."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from jicd import registry
from jicd.coding import files
from jicd.coding.decoder import Decoder as Decoder
from jicd.coding.encoder import Encoder as Encoder
from jicd.coding.facts import facts_of
from jicd.coding.opening import options_of as options_of
from jicd.coding.scene import layout_of as layout_of
from jicd.core import container
from jicd.core import quality as scale
from jicd.core.files import PathLike
from jicd.core.pixels import Pixels
from jicd.core.region import Region
from jicd.core.request import Request as Request
from jicd.errors import JicdError, unknown
from jicd.images.stack import Stack

if TYPE_CHECKING:
    from torch import nn


def encode(
    pixels: Pixels,
    codec: str = "compact",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    denoise: float | None = None,
    keep: str | None = None,
    noise_bpp: float | None = None,
    max_error: float | str | None = None,
    axes: str | None = None,
    value_range: tuple[float, float] | None = None,
    nodata: float | None = None,
    checkpoint: "PathLike | nn.Module | None" = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> bytes:
    """Compress a picture or a stack to the bytes of a `.jicd` file.

    Args:
        pixels: Integers or floats, shaped (H, W) or (H, W, C), or as `axes` says.
        codec: A learned, wavelet or satellite codec.
        quality: From 1 to 8, and 4 by default.
        bpp: In place of a quality, the bits per pixel of the file with only its base layer.
        denoise: The share of the noise that the base layer removes, from 0 (a plain codec) to 1,
            which is the default.
        keep: The richest layer: `denoised`, `noisy` or `exact`. It is `denoised` unless
            `noise_bpp` or `max_error` implies another.
        noise_bpp: The bits per pixel of the `noisy` layer, and 2 by default.
        max_error: How far a sample of the `exact` layer may be from the input: a number, 0 by
            default, or a share of the noise at its level, such as `"0.5sigma"`.
        axes: For a stack or bands, a letter for each axis as in tifffile, such as `"ZYX"`.
            Only a last axis `S` of length 3 is colour.
        value_range: The lowest and highest value that matter, in place of the automatic tone
            curve. Only the `exact` layer keeps what lies outside.
        nodata: The value of samples that hold no data. Like NaN, it is exact in every layer.
        checkpoint: A module, or weights from `jicd.save` or `jicd export`, in place of the
            shipped ones.
        settings: The codec's own settings, as `--set` gives them.
        device: Where a learned codec runs.

    Returns:
        The file's bytes. Anything that a user should know of them is given as a warning.

    Examples:
        >>> import numpy as np
        >>> stack = np.random.default_rng(0).normal(100, 5, (3, 32, 32)).astype(np.float32)
        >>> np.array_equal(decode(encode(stack, axes="ZYX", keep="exact")), stack)
        True
    """
    request = Request(quality, bpp, keep, noise_bpp, max_error, value_range, nodata, denoise)
    encoder = Encoder(codec, options_of(checkpoint, device, settings))
    stack = Stack.of_array(pixels, axes)
    with encoder.encoded(stack, request) as (file, notes):
        _warn([*stack.notes, *notes], "the picture")
        return container.pack(file)


def decode(
    data: bytes,
    layer: str | None = None,
    *,
    region: tuple[int, int, int, int] | None = None,
    checkpoint: "PathLike | nn.Module | None" = None,
    device: str = "cpu",
) -> Pixels:
    """The samples of a `.jicd` file, with the type and shape that were encoded.

    Args:
        data: The file's bytes.
        layer: `denoised`, `noisy` or `exact`; by default the richest that the file holds. A kept
            original gives its pixels, and `decode_file` gives its bytes.
        region: Only this part of each plane: x, y, width and height, from the top left.
        checkpoint: The weights that made the file, unless they are the shipped ones.
        device: Where a learned codec runs.

    Returns:
        A new array.

    Examples:
        >>> import numpy as np
        >>> data = encode(np.zeros((40, 60, 3), np.uint8), keep="noisy")
        >>> decode(data, "denoised", region=(10, 0, 20, 30)).shape
        (30, 20, 3)
    """
    part = None if region is None else Region.checked(region)
    return Decoder(options_of(checkpoint, device)).decode(container.unpack(data), layer, part)


def encode_file(
    source: PathLike,
    target: PathLike,
    codec: str = "compact",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    denoise: float | None = None,
    keep: str | None = None,
    noise_bpp: float | None = None,
    max_error: float | str | None = None,
    value_range: tuple[float, float] | None = None,
    nodata: float | None = None,
    strip_metadata: bool = False,
    checkpoint: "PathLike | nn.Module | None" = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "cpu",
    force: bool = False,
) -> None:
    """Compress a picture file with its metadata, as `jicd encode` does. Its notes are warnings.

    The arguments that are not listed here are those of `encode`.

    Args:
        source: A picture or a stack. Its content tells its format.
        target: The `.jicd` file to write.
        keep: As in `encode`, or `original` to keep the file itself, byte for byte.
        strip_metadata: Drop all that does not give the samples their meaning.
        force: Overwrite `target` if it exists.

    Examples:
        >>> import pathlib, tempfile, skimage.data, skimage.io
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     photo, kept, again = (pathlib.Path(folder, n) for n in ("a.jpg", "a.jicd", "b.jpg"))
        ...     skimage.io.imsave(photo, skimage.data.chelsea()[:128, :128])
        ...     encode_file(photo, kept, keep="original")
        ...     decode_file(kept, again)
        ...     again.read_bytes() == photo.read_bytes()
        True
    """
    request = Request(quality, bpp, keep, noise_bpp, max_error, value_range, nodata, denoise)
    encoder = Encoder(codec, options_of(checkpoint, device, settings))
    _warn(files.encode_file(encoder, source, target, request, strip_metadata, force).notes, source)


def decode_file(
    source: PathLike,
    target: PathLike,
    layer: str | None = None,
    *,
    region: tuple[int, int, int, int] | None = None,
    checkpoint: "PathLike | nn.Module | None" = None,
    device: str = "cpu",
    force: bool = False,
) -> None:
    """Decode a `.jicd` file with its metadata, as `jicd decode` does. Its notes are warnings.

    `encode_file` has an example.

    Args:
        source: The `.jicd` file.
        target: The picture to write. Its extension picks the format. Where that is the format
            of a kept original, the original itself is written.
        layer: By default the richest that the file holds. `original` insists on the kept file.
        region: Only this part of each plane: x, y, width and height, from the top left.
        checkpoint: The weights that made the file, unless they are the shipped ones.
        device: Where a learned codec runs.
        force: Overwrite `target` if it exists.
    """
    decoder = Decoder(options_of(checkpoint, device))
    part = None if region is None else Region.checked(region)
    _warn(files.decode_file(decoder, source, target, layer, force, region=part), target)


def info(data: bytes) -> dict[str, Any]:
    """What `jicd info --json` prints of a `.jicd` file's bytes. Nothing is decoded.

    Examples:
        >>> import numpy as np
        >>> facts = info(encode(np.zeros((20, 30), np.uint8), "spiht", keep="exact"))
        >>> facts["width"], list(facts["layers"])
        (30, ['denoised', 'exact'])
    """
    return facts_of(container.unpack(data), len(data))


def strip(data: bytes) -> bytes:
    """The bytes of a `.jicd` file without its second layer. Nothing is decoded.

    Examples:
        >>> import numpy as np
        >>> list(info(strip(encode(np.zeros((20, 30), np.uint8), "spiht", keep="exact")))["layers"])
        ['denoised']
    """
    return container.pack(container.unpack(data).stripped())


def _warn(notes: Iterable[str], subject: object) -> None:
    for note in notes:
        warnings.warn(f"{subject}: {note}", stacklevel=3)


def load(name_or_path: PathLike = "compact", *, quality: int | None = None) -> "nn.Module":
    """A trained network, with CompressAI's `forward`, `compress` and `decompress`.

    Args:
        name_or_path: A shipped model, or a checkpoint.
        quality: Only for `paper`, which has a network for each of 1 to 6. It is 4 by default.

    Returns:
        A module in evaluation mode, on the CPU. It takes batches shaped (N, 3, H, W), in 0–1.

    Examples:
        >>> import torch
        >>> load("compact")(torch.rand(1, 3, 40, 60), quality=2)["x_hat"].shape
        torch.Size([1, 3, 40, 60])
    """
    from jicd import zoo

    if not isinstance(name_or_path, str | os.PathLike):
        raise JicdError(f"expected a model's name or path, not {type(name_or_path).__name__}.")
    if name_or_path == "paper" and (quality is not None or not os.path.isfile("paper")):
        return zoo.load(registry.rung("paper", scale.DEFAULT if quality is None else quality))
    if quality is not None:
        raise JicdError(
            f"{name_or_path}: only 'paper' is loaded by quality. `compact` takes one in each call."
        )
    is_name = isinstance(name_or_path, str) and re.fullmatch(r"[\w-]+", name_or_path)
    if is_name and name_or_path not in registry.shipped() and not os.path.exists(name_or_path):
        raise unknown("shipped model", str(name_or_path), registry.shipped())
    return zoo.load(name_or_path)
