"""Transfer curves and primaries: their numbers in ITU-T H.273, and which statement of them holds.

A file can state its colours in four ways. As in PNG, the first of these overrides the rest: the
numbers of H.273 (CICP), an ICC profile, the name sRGB, and a gamma with chromaticities.
"""

from collections.abc import Sequence

from jicd.images.metadata import Cicp, Metadata

UNSPECIFIED, BT709, LINEAR, SRGB, PQ, DCI, HLG = 2, 1, 8, 13, 16, 17, 18
LIKE_BT709 = (1, 6, 14, 15)
GAMMAS = {4: 45455, 5: 35714, LINEAR: 100000}
"""The transfer curves that are plain powers, in the unit of `Metadata.gamma`."""

D65, _C = (31270, 32900), (31000, 31600)
_P3 = (68000, 32000, 26500, 69000, 15000, 6000)
PRIMARIES: dict[int, tuple[int, ...]] = {
    BT709: (*D65, 64000, 33000, 30000, 60000, 15000, 6000),
    4: (*_C, 67000, 33000, 21000, 71000, 14000, 8000),
    5: (*D65, 64000, 33000, 29000, 60000, 15000, 6000),
    6: (*D65, 63000, 34000, 31000, 59500, 15500, 7000),
    7: (*D65, 63000, 34000, 31000, 59500, 15500, 7000),
    8: (*_C, 68100, 31900, 24300, 69200, 14500, 4900),
    9: (*D65, 70800, 29200, 17000, 79700, 13100, 4600),
    11: (31400, 35100, *_P3),
    12: (*D65, *_P3),
    22: (*D65, 63000, 34000, 29500, 60500, 15500, 7700),
}
"""In the order and the unit of `Metadata.chromaticities`."""


def specified(cicp: Cicp) -> Cicp:
    """With sRGB's numbers in place of "unspecified", as viewers take it."""
    primaries = BT709 if cicp.primaries in (0, UNSPECIFIED) else cicp.primaries
    transfer = SRGB if cicp.transfer in (0, UNSPECIFIED) else cicp.transfer
    return Cicp(primaries, transfer, cicp.full_range)


def is_srgb(cicp: Cicp) -> bool:
    return specified(cicp) == Cicp(BT709, SRGB)


def primaries_number(chromaticities: Sequence[int]) -> int | None:
    """The number of these primaries, which programs round in different ways."""
    for number, known in PRIMARIES.items():
        if max(abs(a - b) for a, b in zip(chromaticities, known, strict=True)) <= 10:
            return number
    return None


def as_cicp(metadata: Metadata) -> Cicp | None:
    """Its gamma and chromaticities by their numbers, if both have one."""
    gamma = metadata.gamma
    powers = (number for number, known in GAMMAS.items() if abs(known - (gamma or 0)) <= 1)
    transfer = next(powers, None) if gamma else SRGB
    primaries = primaries_number(metadata.chromaticities or PRIMARIES[BT709])
    return Cicp(primaries, transfer) if primaries and transfer else None


def is_named(metadata: Metadata) -> bool:
    """Whether it states its colours in another way than by a profile or as sRGB."""
    return bool(metadata.cicp or metadata.gamma or metadata.chromaticities)


def restates(metadata: Metadata) -> bool:
    """Whether its profile is one that libjxl made, only to repeat the named colour space."""
    return is_named(metadata) and (metadata.icc or b"")[4:8] == b"jxl "
