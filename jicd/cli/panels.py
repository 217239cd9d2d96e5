"""Pictures in a row, each under a caption."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from jicd.core.pixels import Pixels

_CAPTION, _GAP = 36, 8


def side_by_side(panels: Mapping[str, Pixels]) -> Pixels:
    """`panels` are 8-bit RGB pictures of one size, by their captions."""
    height, width, _ = next(iter(panels.values())).shape
    sheet = Image.new("RGB", (len(panels) * (width + _GAP) - _GAP, _CAPTION + height), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
    for index, (caption, pixels) in enumerate(panels.items()):
        left = index * (width + _GAP)
        sheet.paste(Image.fromarray(pixels), (left, _CAPTION))
        draw.text((left + width / 2, _CAPTION / 2), caption, "black", font, anchor="mm")
    return np.array(sheet)
