"""Fitting a picture into a format, with a note for each thing that the format makes different."""

from dataclasses import fields, replace

import numpy as np

from jicd.core.pixels import Pixels, as_planes, split_alpha, with_alpha
from jicd.errors import JicdError
from jicd.images import colour, exif, palettes, resolutions, xmp
from jicd.images.formats import Format
from jicd.images.metadata import BLOCKS, Cicp, Metadata
from jicd.images.picture import Picture
from jicd.images.profiles import as_profile
from jicd.images.samples import declared_depth, rescale, straighten, white_of

_NAMES = {
    "exif": "EXIF",
    "icc": "ICC profile",
    "xmp": "XMP",
    "iptc": "IPTC",
    "text": "text",
    "resolution": "resolution",
    "extended_xmp": "extended XMP",
    "gamma": "gamma",
    "chromaticities": "primaries",
    "cicp": "transfer curve and primaries",
    "light_levels": "HDR light levels",
    "mastering_display": "HDR mastering display",
    "white": "declared range",
    "maxval": "maxval",
    "lut": "lookup table",
    "premultiplied": "mark of premultiplied alpha",
    "nodata": "no-data value",
    "scale": "scale and offset",
}


def fit_metadata(metadata: Metadata, form: Format) -> tuple[Metadata, list[str]]:
    """Drop what `form` cannot hold, with a note for each."""
    notes: list[str] = []
    blank = Metadata()
    metadata = _move_resolution(_move_into_xmp(metadata, form, notes), form)
    for name in (entry.name for entry in fields(metadata) if entry.name != "blocks"):
        if getattr(metadata, name) != getattr(blank, name) and not _holds(form, metadata, name):
            metadata = replace(metadata, **{name: getattr(blank, name)})
            notes += [form.left_out(_NAMES[name])] if name in _NAMES else []
    blocks = {name: block for name, block in metadata.blocks.items() if name in form.holds}
    notes += [form.left_out(BLOCKS[name]) for name in metadata.blocks if name not in blocks]
    block, packet = exif.upright(metadata.exif), xmp.upright(metadata.xmp)
    return replace(metadata, exif=block, xmp=packet, blocks=blocks), notes


def _move_into_xmp(metadata: Metadata, form: Format, notes: list[str]) -> Metadata:
    """Extended XMP joins the rest, and text becomes XMP where there is none to disturb."""
    merges = metadata.extended_xmp and "extended_xmp" not in form.holds
    converts = metadata.text and "text" not in form.holds and not metadata.xmp
    if "xmp" not in form.holds or not (merges or converts):
        return metadata
    from jicd.images import packets

    if merges:
        merged = packets.merge(metadata.xmp, metadata.extended_xmp or b"")
        return replace(metadata, xmp=merged, extended_xmp=None) if merged else metadata
    packet, rest = packets.from_text(metadata.text)
    if packet:
        notes.append(f"{'some of ' * bool(rest)}its text was written as XMP, for {form.name}.")
    return replace(metadata, xmp=packet, text=rest)


def _move_resolution(metadata: Metadata, form: Format) -> Metadata:
    """Some formats state a resolution only in EXIF. EXIF that is there is never rewritten."""
    if not (size := metadata.resolution) or "resolution" in form.holds or "exif" not in form.holds:
        return metadata
    block = metadata.exif or resolutions.to_exif(size)
    if (found := resolutions.from_exif(block)) and resolutions.agree(size, found):
        return replace(metadata, exif=block, resolution=None)
    return metadata


def _holds(form: Format, metadata: Metadata, name: str) -> bool:
    if name == "white":
        return metadata.white in form.whites
    if name == "maxval":
        return metadata.maxval in form.maxvals
    if name == "exif":
        return name in form.holds and 0 < len(exif.bare(metadata.exif) or b"") <= form.exif_bytes
    if name == "icc":
        return name in form.holds and len(metadata.icc or b"") <= form.icc_bytes
    return name in form.holds


def fit_picture(picture: Picture, form: Format) -> tuple[Picture, list[str]]:
    """The picture as the writer of `form` takes it, or a refusal if its samples do not fit."""
    notes: list[str] = []
    for step in (_fit_lut, _check, _fit_alpha, _fit_range, _fit_maxval, _fit_channels, _fit_colour):
        picture = step(picture, form, notes)
    metadata, dropped = fit_metadata(picture.metadata, form)
    return Picture(picture.pixels, metadata), notes + dropped


def _fit_lut(picture: Picture, form: Format, notes: list[str]) -> Picture:
    pixels, lut = picture.pixels, picture.metadata.lut
    if not lut:
        return picture
    table = palettes.from_lut(lut)
    held = "lut" in form.holds and max(len(table) - 1, white_of(picture)) < 2**form.palette_bits
    if pixels.ndim != 2 or not (held or 3 in form.channels):
        notes.append(form.left_out("lookup table"))
        return picture.changed(pixels, lut=None)
    if table.dtype == np.uint16 and (form.palette_bits if held else form.bits) < 16:
        lut = palettes.to_lut(rescale(table, 65535, 255).astype(np.uint8))
        notes.append(f"the colours of its lookup table were rounded to 8 bits for {form.name}.")
    if held:  # A lossy layer can overshoot the end of a short table.
        return picture.changed(_clipped(pixels, len(table) - 1, notes), lut=lut)
    notes.append(f"{form.name} cannot hold its lookup table, which was applied to the samples.")
    return palettes.in_colour(picture.changed(pixels, lut=lut))


def _clipped(pixels: Pixels, top: int, notes: list[str]) -> Pixels:
    if int(pixels.max()) <= top:
        return pixels
    notes.append(f"samples above its declared range of 0 to {top} were clipped.")
    return np.minimum(pixels, top)


def _check(picture: Picture, form: Format, _: list[str]) -> Picture:
    height, width, channels = as_planes(picture.pixels).shape
    form.check(declared_depth(picture.pixels), channels)
    if max(height, width) > form.side:
        raise JicdError(f"{form.name} cannot hold a side over {form.side}. Write a .tif file.")
    return picture


def _fit_alpha(picture: Picture, form: Format, notes: list[str]) -> Picture:
    pixels = picture.pixels
    if split_alpha(as_planes(pixels))[1] is None:
        return picture.changed(pixels, premultiplied=False)
    if not picture.metadata.premultiplied or "premultiplied" in form.holds:
        return picture
    notes.append(
        f"{form.name} cannot hold premultiplied alpha, so its colours were divided by alpha, "
        "and those that exceed it were clipped."
    )
    white = picture.metadata.white or int(np.iinfo(pixels.dtype).max)
    straight = straighten(np.minimum(pixels, pixels[..., -1:]), white)
    return picture.changed(straight, premultiplied=False)


def _fit_range(picture: Picture, form: Format, notes: list[str]) -> Picture:
    white = picture.metadata.white
    if white is None or picture.pixels.dtype == np.uint8:
        return picture.changed(picture.pixels, white=None)
    pixels, top = _clipped(picture.pixels, white, notes), 2**form.bits - 1
    if white in form.whites:
        return picture.changed(pixels)
    lacks = f"{form.name} cannot declare its range of 0 to {white}"
    if top not in form.whites:
        notes.append(f"{lacks}, and holds its samples unscaled.")
        return picture.changed(pixels, white=None)
    merged = ", which merges values that a .png or .tif file keeps" if white > top else ""
    notes.append(f"{lacks}, so its samples were rescaled to 0 to {top}{merged}.")
    nodata = picture.metadata.nodata
    if nodata is not None and 0 <= nodata <= white and nodata == int(nodata):
        nodata = float((int(nodata) * top + white // 2) // white)
    return picture.changed(rescale(pixels, white, top), white=top, nodata=nodata)


def _fit_maxval(picture: Picture, form: Format, notes: list[str]) -> Picture:
    pixels, maxval = picture.pixels, picture.metadata.maxval
    if maxval and pixels.dtype == np.uint8:
        if maxval in form.maxvals:
            return picture.changed(rescale(pixels, 255, maxval))
        notes.append(f"its samples were rescaled from 0 to {maxval} to 0 to 255.")
    return picture.changed(pixels, maxval=None)


def _fit_channels(picture: Picture, form: Format, notes: list[str]) -> Picture:
    planes, icc = as_planes(picture.pixels), picture.metadata.icc
    grey, alpha = split_alpha(planes)
    if not form.keeps_opaque_alpha and alpha is not None and alpha.min() == white_of(picture):
        notes.append(f"its alpha is opaque everywhere, and {form.name} leaves such alpha out.")
    if planes.shape[2] in form.channels:
        return picture
    notes.append(f"{form.name} holds this grey picture as three equal colour channels.")
    if icc and icc[16:20] == b"GRAY":
        icc = None
        notes.append(form.left_out("ICC profile"))
    return picture.changed(with_alpha(np.repeat(grey, 3, axis=2), alpha), icc=icc)


def _fit_colour(picture: Picture, form: Format, notes: list[str]) -> Picture:
    """Restate a transfer curve and primaries in the way that the format has for them."""
    metadata = picture.metadata
    if "srgb_intent" in form.holds or not colour.is_named(metadata):  # PNG has every way.
        return picture
    if metadata.cicp and not metadata.cicp.full_range:
        notes.append(form.left_out("mark of a narrow range"))
        metadata = replace(metadata, cicp=Cicp(*metadata.cicp[:2]))
    if metadata.cicp or (metadata.srgb_intent is not None and not metadata.icc):  # Overridden
        metadata = replace(metadata, gamma=None, chromaticities=None)
    unnamed = replace(metadata, cicp=None, gamma=None, chromaticities=None)

    if "cicp" in form.holds and (metadata.cicp or "gamma" in form.holds):
        fitted = metadata
    elif colour.restates(metadata) or not colour.is_named(metadata):
        fitted = unnamed
    elif metadata.icc:
        fitted = metadata
    elif (cicp := metadata.cicp or colour.as_cicp(metadata)) and colour.is_srgb(cicp):
        fitted = unnamed
    elif "cicp" in form.holds and cicp:
        fitted = replace(unnamed, cicp=cicp)
    else:
        is_grey = as_planes(picture.pixels).shape[2] < 3 and not metadata.lut
        fitted = as_profile(metadata, is_grey, notes) if "icc" in form.holds else metadata
    return Picture(picture.pixels, fitted)
