"""The colour spaces that JPEG XL names, to and from `Metadata`."""

from dataclasses import replace
from typing import Any

from jicd.images import colour, profiles
from jicd.images.libjxl import ColourEncoding
from jicd.images.metadata import Cicp, Metadata

RGB, GREY, XYB = 0, 1, 2
CUSTOM, GAMMA = 2, 65535
_RELATIVE = 1
_WHITES = {1: colour.D65, 10: (33333, 33333), 11: colour.PRIMARIES[11][:2]}
_PRIMARIES = {number: colour.PRIMARIES[number][2:] for number in (1, 9, 11)}
_TRANSFERS = (colour.BT709, colour.LINEAR, colour.SRGB, colour.PQ, colour.DCI, colour.HLG)
_PEAKS = {colour.PQ: 10000, colour.HLG: 1000}
_DEFAULT_PEAK, LIGHT_UNIT = 255, 10000


def named(encoding: ColourEncoding) -> dict[str, Any]:
    """The fields of `Metadata` that say the same, and none for sRGB or if none can."""
    white = _WHITES.get(encoding.white_point) or [round(1e5 * n) for n in encoding.white_xy]
    corners = _PRIMARIES.get(colour.BT709 if encoding.space == GREY else encoding.primaries)
    points = (*white, *(corners or [round(1e5 * n) for n in encoding.primaries_xy]))
    if encoding.is_srgb or encoding.space not in (RGB, GREY) or min(points) < 0:
        return {}
    number = colour.primaries_number(points)
    if encoding.transfer in (GAMMA, colour.LINEAR):
        gamma = round(1e5 * encoding.gamma) if encoding.transfer == GAMMA else 100000
        return {
            "gamma": gamma or None,
            "chromaticities": None if number == colour.BT709 else points,
        }
    if number and encoding.transfer in _TRANSFERS:
        return {"cicp": Cicp(number, encoding.transfer)}
    return {"chromaticities": points} if encoding.transfer == colour.SRGB else {}


def light_levels(peak: float, transfer: int) -> tuple[int, int] | None:
    """JPEG XL states only the peak, and has a default for each curve."""
    is_default = peak in (_DEFAULT_PEAK, _PEAKS.get(transfer))
    return None if is_default or not 0 < peak < 2**16 else (round(LIGHT_UNIT * peak), 0)


def encoding_of(metadata: Metadata, grey: bool) -> ColourEncoding | None:
    """What its CICP, or else its gamma and chromaticities say, if JPEG XL can name that."""
    transfer, gamma = colour.SRGB, metadata.gamma
    points = metadata.chromaticities or colour.PRIMARIES[colour.BT709]
    if metadata.cicp:
        primaries, transfer, _ = colour.specified(metadata.cicp)
        points, gamma = colour.PRIMARIES.get(primaries, ()), colour.GAMMAS.get(transfer)
    if gamma:
        transfer = colour.LINEAR if gamma == 100000 else GAMMA if 100 < gamma < 100000 else 0
    transfer = colour.BT709 if transfer in colour.LIKE_BT709 else transfer
    if transfer not in (*_TRANSFERS, GAMMA) or not points or not profiles.are_possible(points):
        return None
    points = colour.PRIMARIES.get(colour.primaries_number(points) or 0, points)
    return ColourEncoding(
        space=GREY if grey else RGB,
        white_point=next((n for n, known in _WHITES.items() if known == points[:2]), CUSTOM),
        white_xy=tuple(n / 1e5 for n in points[:2]),
        primaries=next((n for n, known in _PRIMARIES.items() if known == points[2:]), CUSTOM),
        primaries_xy=tuple(n / 1e5 for n in points[2:]),
        transfer=transfer,
        gamma=(gamma or 0) / 1e5,
        intent=_RELATIVE,
    )


def fit(metadata: Metadata, grey: bool, notes: list[str]) -> Metadata:
    """With either a profile or a named space, for a file has only one of them."""
    unnamed = replace(metadata, cicp=None, gamma=None, chromaticities=None)
    if metadata.icc and not metadata.cicp and not colour.restates(metadata):
        if unnamed != metadata:
            notes.append("JPEG XL cannot hold its gamma and primaries beside its ICC profile.")
        return unnamed
    if encoding_of(metadata, grey):
        if metadata.icc and not colour.restates(metadata):
            notes.append("JPEG XL cannot hold its ICC profile beside its transfer curve.")
        return replace(metadata, icc=None)
    if not metadata.icc and (made := profiles.as_profile(metadata, grey, notes)).icc:
        return made
    notes.append("JPEG XL cannot hold its transfer curve and primaries, which were left out.")
    return unnamed
