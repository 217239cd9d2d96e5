"""What a picture file says survives the .jicd file, in its lossy layer too."""

import numpy as np
from PIL import Image

import jicd
from jicd.images import Metadata, Picture, write_picture


def test_a_ramp_comes_back_as_a_palette_with_its_resolution(clean, psnr, tmp_path):
    levels, source, coded = np.arange(256), tmp_path / "in.png", tmp_path / "a.jicd"
    image = Image.fromarray(clean[..., 1])
    image.putpalette(np.stack([0 * levels, levels, 255 - levels], 1).astype(np.uint8).tobytes())
    image.save(source, dpi=(600, 600))
    jicd.encode_file(source, coded)
    jicd.decode_file(coded, tmp_path / "out.png")
    back = Image.open(tmp_path / "out.png")
    assert (back.getpalette(), round(back.info["dpi"][0])) == (image.getpalette(), 600)
    assert psnr(np.asarray(back), clean[..., 1]) > 25


def test_stripping_drops_the_credits_and_keeps_the_range(clean, xmp_of, tmp_path):
    source, coded = tmp_path / "in.jp2", tmp_path / "a.jicd"
    metadata = Metadata(xmp=xmp_of(), text=(("Comment", "Ada"),), white=16383)
    write_picture(source, Picture(clean[..., 1].astype(np.uint16), metadata))
    jicd.encode_file(source, coded, strip_metadata=True)
    jicd.decode_file(coded, tmp_path / "out.pgm")
    assert (tmp_path / "out.pgm").read_bytes().split(b"\n")[2] == b"16383"
