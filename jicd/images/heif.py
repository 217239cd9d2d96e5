"""HEIF, which phones save. It is read through the `heif` extra, and never written."""

import io

import numpy as np

from jicd.errors import JicdError
from jicd.images import foreign, item_metadata
from jicd.images.picture import Picture
from jicd.images.refusals import library
from jicd.images.samples import with_range, with_straight_alpha


def read(data: bytes) -> Picture:
    try:
        import pi_heif
    except ImportError as error:
        raise JicdError(foreign.NEEDS_HEIF) from error
    metadata, notes = item_metadata.read(item_metadata.only_picture(data))
    with library():
        file = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        image = file[file.primary_index]
        # libheif crops and turns it. Its size is certain only once it is decoded.
        pixels = np.array(image)[:, : image.size[0]]
    white = 2 ** image.info["bit_depth"] - 1 if pixels.dtype == np.uint16 else 255
    picture = Picture(pixels, metadata, tuple(notes))
    if image.premultiplied_alpha:
        picture = with_straight_alpha(picture, white)
    return with_range(picture, white)
