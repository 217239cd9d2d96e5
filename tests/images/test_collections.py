"""Files that other programs made."""

import numpy as np
import pytest

from jicd import JicdError, api
from jicd.core.pixels import depth_of
from jicd.images import Picture, find_pictures, read_picture, write_picture
from jicd.images.exif import has_location

REFUSED = {
    "cmyk.jpg": "CMYK",
    "shapes_multi_size.tif": "several",
    "shapes_tiled_multi.tif": "several",
}


@pytest.mark.parametrize("folder", ["formats", "satellite", "sar"])
def test_every_file_has_the_samples_that_another_reader_finds(folder, data, script, tmp_path):
    paths = find_pictures(data / folder)
    assert set(paths) == set((data / folder).rglob("*.*")) - set(data.rglob("LICENSE.txt"))
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(JicdError, match=REFUSED[path.name]):
                read_picture(path)
        else:
            write_picture(tmp_path / "copy.tif", read_picture(path), force=True)
            original, copy = (script.reference(file)[0] for file in (path, tmp_path / "copy.tif"))
            np.testing.assert_array_equal(copy, original, path.name)


def test_satellite_pictures_keep_their_range_and_their_place(data):
    picture = read_picture(data / "satellite/pleiades_quarry.tif")
    assert (picture.pixels.dtype, depth_of(picture.pixels)) == (np.uint16, 12)
    assert has_location(picture.metadata.exif)


def test_one_photograph_in_three_orientations_looks_the_same(data, psnr):
    first, *others = (read_picture(path).pixels for path in find_pictures(data / "formats/exif"))
    assert all(psnr(other[::8, ::8], first[::8, ::8]) > 25 for other in others)


def test_the_script_tells_exact_from_different(script, samples, tmp_path, monkeypatch, capsys):
    write_picture(tmp_path / "a.png", Picture(samples(4, 16)))
    (tmp_path / "b.png").touch()
    assert script.main([str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith("the file is empty.\n1 exact, 1 refused\n")
    monkeypatch.setattr(api.Decoder, "decode", lambda *_: samples(4, 16) ^ 1)
    assert script.main([str(tmp_path)]) == 1
