"""ICC profiles (ICC.1:2022) for the formats that have no other place for a named colour space.

LittleCMS stamps the time into the profiles that it makes, and imagecodecs gives them no `cicp` tag.
"""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jicd.images import colour
from jicd.images.metadata import Metadata

_D50 = np.array([0.9642, 1, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_PARAMETERS = {
    colour.SRGB: (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045),
    **dict.fromkeys(colour.LIKE_BT709, (1 / 0.45, 1 / 1.099, 0.099 / 1.099, 1 / 4.5, 0.081)),
    **{number: (1e5 / gamma,) for number, gamma in colour.GAMMAS.items()},
    7: (1 / 0.45, 1 / 1.1115, 0.1115 / 1.1115, 1 / 4, 0.0912),
    colour.DCI: (2.6,),
}
"""g, or g, a, b, c and d: light is (aV + b)^g from the sample V = d on, and cV below."""
_REFERENCE_WHITE = 203
"""In cd/m² (ITU-R BT.2408)."""


def as_profile(metadata: Metadata, grey: bool, notes: list[str]) -> Metadata:
    """With a profile in place of its named colour space, or unchanged if none can say it."""
    if (icc := profile_for(metadata, grey)) is None:
        return metadata
    notes.append("its transfer curve and primaries were written as an ICC profile.")
    return replace(metadata, icc=icc, cicp=None, gamma=None, chromaticities=None)


def profile_for(metadata: Metadata, grey: bool) -> bytes | None:
    """A profile that says what its CICP, or else its gamma and chromaticities say, if one can."""
    cicp = colour.specified(metadata.cicp) if metadata.cicp else None
    if cicp:
        curve, points = _numbered_curve(cicp.transfer), colour.PRIMARIES.get(cicp.primaries)
    else:
        curve = _power(metadata.gamma) if metadata.gamma else _numbered_curve(colour.SRGB)
        points = metadata.chromaticities or colour.PRIMARIES[colour.BT709]
    if curve is None or points is None or not are_possible(points):
        return None

    name = f"CICP {cicp.primaries}/{cicp.transfer}" if cicp else "Gamma and primaries"
    tags = {b"desc": _text(name), b"cprt": _text("No copyright"), b"wtpt": _xyz(_D50)}
    adaptation, colourants = _adapted(points)
    tags[b"chad"] = b"sf32" + bytes(4) + _fixed(adaptation)
    if grey:
        return _assembled(b"GRAY", tags | {b"kTRC": curve})
    for letter, column in zip((b"r", b"g", b"b"), colourants.T, strict=True):
        tags |= {letter + b"XYZ": _xyz(column), letter + b"TRC": curve}
    if cicp:
        tags[b"cicp"] = struct.pack(">4s4x4B", b"cicp", cicp.primaries, cicp.transfer, 0, 1)
    return _assembled(b"RGB ", tags)


def are_possible(chromaticities: Sequence[int]) -> bool:
    """Whether they are a triangle with a white inside it."""
    points = _points(chromaticities)
    if abs(np.linalg.det(points[:, 1:])) < 1e-3 or points[:, 0].min() < 0.1:
        return False
    return bool(
        np.abs(points).max() <= 2 and np.linalg.solve(points[:, 1:], points[:, 0]).min() > 0
    )


def _points(chromaticities: Sequence[int]) -> NDArray[np.float64]:
    """x, y and z in the rows, and white, red, green and blue in the columns."""
    x, y = np.reshape(chromaticities, (4, 2)).T / 1e5
    return np.stack([x, y, 1 - x - y])


def _adapted(chromaticities: Sequence[int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The matrix from their white to D50, and the one from linear RGB to XYZ under D50."""
    points = _points(chromaticities)
    white, primaries = points[:, 0] / points[1, 0], points[:, 1:]
    gains = (_BRADFORD @ _D50) / (_BRADFORD @ white)
    adaptation = np.linalg.inv(_BRADFORD) @ (gains[:, None] * _BRADFORD)
    return adaptation, adaptation @ (primaries * np.linalg.solve(primaries, white))


def _power(gamma: int) -> bytes | None:
    return _parametric((1e5 / gamma,)) if 1_000 <= gamma <= 10_000_000 else None


def _numbered_curve(transfer: int) -> bytes | None:
    """An HDR curve is rolled off, for viewers that do not know the `cicp` tag (BT.2100)."""
    if transfer in _PARAMETERS:
        return _parametric(_PARAMETERS[transfer])
    signal = np.linspace(0, 1, 1024)
    if transfer == colour.PQ:
        root = signal ** (32 / 2523)
        light = (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (
            8192 / 1305
        )
        nits = 10000 * light
    elif transfer == colour.HLG:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        nits = 1000 * np.where(signal <= 0.5, signal**2 / 3, bright) ** 1.2
    else:
        return None
    shown = nits / (nits + _REFERENCE_WHITE)
    table = np.rint(65535 * shown / shown[-1]).astype(">u2")
    return struct.pack(">4s4xI", b"curv", len(table)) + table.tobytes()


def _parametric(parameters: Sequence[float]) -> bytes:
    return struct.pack(">4s4xH2x", b"para", 3 if len(parameters) > 1 else 0) + _fixed(parameters)


def _fixed(numbers: ArrayLike) -> bytes:
    return bytes(np.rint(65536 * np.asarray(numbers)).astype(">i4").tobytes())


def _xyz(numbers: ArrayLike) -> bytes:
    return b"XYZ " + bytes(4) + _fixed(numbers)


def _text(words: str) -> bytes:
    data = words.encode("utf-16-be")
    return struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", len(data), 28) + data


def _assembled(space: bytes, tags: dict[bytes, bytes]) -> bytes:
    table, body = struct.pack(">I", len(tags)), b""
    start, places = 132 + 12 * len(tags), dict[bytes, int]()
    for name, data in tags.items():
        if data not in places:
            places[data] = start + len(body)
            body += data + bytes(-len(data) % 4)
        table += struct.pack(">4sII", name, places[data], len(data))
    header = struct.pack(">I4x4s4s4s4s", start + len(body), b"\4\x40\0\0", b"mntr", space, b"XYZ ")
    header += struct.pack(">3H6x4s28x", 2000, 1, 1, b"acsp") + _fixed(_D50)
    return header.ljust(128, b"\0") + table + body
