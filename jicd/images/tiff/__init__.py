"""TIFF and BigTIFF: pictures, bands and stacks, with their masks and their calibration."""

import io

from jicd.images.picture import Picture
from jicd.images.stack import Stack, as_picture
from jicd.images.tiff.reader import open_stack
from jicd.images.tiff.writer import fit_stack, write_stack

__all__ = ["fit_stack", "open_stack", "read", "write", "write_stack"]


def read(data: bytes) -> Picture:
    with open_stack(io.BytesIO(data)) as stack:
        return as_picture(stack)


def write(picture: Picture) -> bytes:
    stream = io.BytesIO()
    write_stack(Stack.of_picture(picture), stream)
    return stream.getvalue()
