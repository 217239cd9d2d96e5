"""The numbers of TIFF's fields, by what becomes of each."""

from jicd.images.exif import MAP_POSITIONS
from jicd.images.ifd import ORIENTATION

SUBFILE, WIDTH, LENGTH, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_BYTES = 270, 273, 277, 278, 279
PLANAR, PREDICTOR, COLOUR_MAP, SUB_IFDS, EXTRA_SAMPLES, SAMPLE_FORMAT = 284, 317, 320, 330, 338, 339
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = RESOLUTION = 282, 283, 296
WHITE_POINT, PRIMARIES = 318, 319
XMP, IPTC, PHOTOSHOP, ICC, DEPTH, DNG_VERSION = 700, 33723, 34377, 34675, 32997, 50706
GDAL_METADATA, GDAL_NODATA = 42112, 42113

BYTE, ASCII, RATIONAL, UNDEFINED = 1, 2, 5, 7
REDUCED, MASK = 1, 4
"""Bits of `SUBFILE`."""
MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, TRANSPARENCY, YCBCR = 0, 1, 2, 3, 4, 6
UNSPECIFIED, PREMULTIPLIED, STRAIGHT = 0, 1, 2

STORAGE = {
    *(SUBFILE, 255, WIDTH, LENGTH, BITS, COMPRESSION, 266, SAMPLES, SAMPLE_FORMAT, PREDICTOR),
    *(STRIP_OFFSETS, ROWS_PER_STRIP, STRIP_BYTES, 288, 289, 322, 323, 324, 325, SUB_IFDS),
    *(292, 293, 326, 327, 328, 347, *range(512, 522), 529, 530, 531, 532),  # Fax and JPEG
    *(32995, 32996, DEPTH, 32998, 50674),
}
"""How the samples lie in the file, which the writer decides anew."""
LAYOUT = {PHOTOMETRIC, PLANAR, EXTRA_SAMPLES}
"""These come back too, but no other format misses them."""
DESCRIPTIVE = {
    *(269, DESCRIPTION, 271, 272, 285, 305, 306, 315, 316, 33432),  # Names, dates and rights
    *(18246, 18249, 40091, 40092, 40093, 40094, 40095),  # Windows' ratings and captions
    *(ORIENTATION, *RESOLUTION, 301, WHITE_POINT, PRIMARIES),  # Geometry and colour
    *(33550, 34735, 34736, 34737, GDAL_METADATA, GDAL_NODATA, *MAP_POSITIONS),  # GeoTIFF and GDAL
}
"""Those of the first page make an EXIF block, which most formats can hold."""
POINTERS = {
    **dict.fromkeys((33628, 33629, 33631), "MetaMorph"),
    **dict.fromkeys((33560, 33471), "Olympus SIS"),
    **dict.fromkeys((37706, 37707), "TVIPS"),
    34361: "FluoView",
    34412: "Zeiss LSM",
}
"""Makers' fields that point to other places in the file, and so would be wrong in another."""
