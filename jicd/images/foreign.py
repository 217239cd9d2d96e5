"""Pictures of kinds that jicd does not read, known so that none is misread or passed over."""

import importlib.util
import re
import zlib

from jicd.images.ifd import Dialect
from jicd.images.refusals import CAMERA_RAW, FLOATS


def _unread(name: str, way_out: str = "Save it as PNG or TIFF first.") -> str:
    return f"is in the {name} format, which jicd does not read. {way_out}"


NEEDS_HEIF = "is in the HEIF format, which needs an extra: pip install 'jicd[heif]'."
_EXPORT = "Export its pixels as TIFF first."
_DICOM, _MRC = _unread("DICOM", _EXPORT), _unread("MRC", _EXPORT)
_INSTRUMENT = f"is in an instrument's own format, which jicd does not read. {_EXPORT}"

_DISGUISED = {
    rb".{128}DICM": _DICOM,
    rb".{12}(?:.\0\0\0|\0\0\0.).{192}MAP[ \0]": _MRC,
    rb"II\*\0....(?:CR|IIII.waR)|MM\0\*....MMMMRaw": CAMERA_RAW,
}
"""These can begin like a format that is read: DICOM with anything, and MRC with its width."""
_STARTS = {
    rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx |II....HEAPCCDR|FOVb|\0MRM": CAMERA_RAW,
    rb"[\2\x08]\0[\0\1\5\x08]\0(?:UL|OB|CS|..\0\0).{0,200}1\.2\.840\.10008\.": _DICOM,
    rb"P[Ff]\s+\d+\s+\d+\s": FLOATS,
    rb"GIF8[79]a": _unread("GIF"),
    rb"8BPS\0": _unread("Photoshop"),
    rb"gimp xcf ": _unread("GIMP"),
    rb"v/1\x01": _unread("OpenEXR"),
    rb"#\?(?:RADIANCE|RGBE)\s": _unread("Radiance"),
    rb"II\xbc[\0\1]": _unread("JPEG XR"),
    rb"qoif\0": _unread("QOI"),
    rb"(?:SDPX|XPDS)....[Vv]\d": _unread("DPX"),
    rb"XISF0100": _unread("XISF", _EXPORT),
    rb"ZISRAWFILE": _unread("Zeiss CZI", _EXPORT),
    rb"\xda\xce\xbe\x0a": _unread("Nikon ND2", _EXPORT),
    rb"p\0\0\0....\*....<\0L\0M\0S\0": _unread("Leica LIF", _EXPORT),
    rb"NRRD000\d": _unread("NRRD", _EXPORT),
    rb".{344}n\+1\0|....n\+2\0\r\n": _unread("NIfTI", _EXPORT),
}
_OFTEN_GZIPPED = b"|".join([rb"SIMPLE  =|II[*+]\0|MM\0[*+]|P[1-7]\s", *_DISGUISED, *_STARTS])
_RAW_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2"),
    *(".srf", ".srw", ".x3f"),
)
SUFFIXES = {
    **dict.fromkeys(_RAW_SUFFIXES, CAMERA_RAW),
    **dict.fromkeys((".dcm", ".dicom"), _DICOM),
    **dict.fromkeys((".mrc", ".mrcs"), _MRC),
    **dict.fromkeys((".dm3", ".dm4"), _unread("DigitalMicrograph", _EXPORT)),
    **dict.fromkeys((".oib", ".oif", ".oir"), _unread("Olympus", _EXPORT)),
    **dict.fromkeys((".ims", ".zvi", ".emd", ".ser", ".spe", ".sdt"), _INSTRUMENT),
    ".tga": _unread("Targa"),
}
"""For the files of these kinds that have no signature."""

_COMPRESSION, _PHOTOMETRIC, _SUB_IFDS, _DNG_VERSION = 259, 262, 330, 50706
_MOSAIC_OR_LINEAR_RAW = (32803, 34892)
_MAKERS_COMPRESSIONS = (32767, 32769, 32770, 32772, 34713, 65535)


def refusal(head: bytes, suffix: str, reader: str | None) -> str | None:
    """Why a file is not read, if it is such a picture. `reader` is the one that would take it."""
    for start, cause in (_DISGUISED if reader else _DISGUISED | _STARTS).items():
        if re.match(start, head, re.DOTALL):
            return cause
    # The first page of many raw files is a thumbnail that any TIFF reader takes.
    if reader == "tiff" and (suffix in _RAW_SUFFIXES or _has_raw_page(head)):
        return CAMERA_RAW
    if reader == "heif" and importlib.util.find_spec("pi_heif") is None:
        return NEEDS_HEIF
    if not reader and re.match(_OFTEN_GZIPPED, _gunzipped(head), re.DOTALL):
        return "is a picture compressed with gzip. Unpack it first."
    return None if reader else SUFFIXES.get(suffix)


def _gunzipped(head: bytes) -> bytes:
    """The start of what a gzip file holds. Any other file gives nothing."""
    try:
        return zlib.decompressobj(wbits=31).decompress(head, 4096)
    except zlib.error:
        return b""


def _has_raw_page(head: bytes) -> bool:
    if (dialect := Dialect.of(head)) is None:
        return False
    first = dialect.first(head)
    below = [dialect.read(head, start) for start in dialect.integers(first, _SUB_IFDS)[:8]]
    return _DNG_VERSION in first.fields or any(
        dialect.integer(page, _PHOTOMETRIC) in _MOSAIC_OR_LINEAR_RAW
        or dialect.integer(page, _COMPRESSION) in _MAKERS_COMPRESSIONS
        for page in (first, *below)
    )
