import io
import pickle
from dataclasses import replace

import imageio.v2
import imageio.v3
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageSequence

import jicd
import jicd.pillow
from jicd.coding.decoder import Decoder
from jicd.coding.encoder import Encoder
from jicd.core import container
from jicd.core.request import Request


def opened(pixels, **arguments):
    return Image.open(io.BytesIO(jicd.encode(pixels, "spiht", **{"keep": "exact"} | arguments)))


@pytest.mark.parametrize(
    ("shape", "dtype", "mode"),
    [
        ((9, 14), "uint8", "L"),
        ((9, 14, 2), "uint8", "LA"),
        ((9, 14, 3), "uint8", "RGB"),
        ((9, 14, 4), "uint8", "RGBA"),
        ((9, 14), ">u2", "I;16"),
        ((9, 14), "int16", "I"),
        ((9, 14), "float32", "F"),
    ],
)
def test_a_picture_has_its_own_mode_and_samples(shape, dtype, mode):
    pixels = np.random.default_rng(0).integers(-3000, 3000, shape).astype(dtype)
    image = opened(pixels)
    assert (image.format, image.mode, image.size) == ("JICD", mode, (14, 9))
    assert np.array_equal(image, pixels)
    assert np.array_equal(pickle.loads(pickle.dumps(image)), pixels)


def test_deep_colour_is_scaled_to_8_bits_by_its_own_white():
    pixels = np.resize(np.array([0, 2048, 4095], np.uint16), (9, 14, 3))
    assert np.asarray(opened(pixels))[0, 0].tolist() == [0, 128, 255]


def test_opening_gives_the_metadata_and_decodes_nothing(tmp_path, noisy, monkeypatch):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[271] = "Maker"
    Image.fromarray(noisy).save(tmp_path / "in.jpg", exif=exif, icc_profile=profile, dpi=(300, 300))
    jicd.encode_file(tmp_path / "in.jpg", path := tmp_path / "a.jicd", "spiht")
    with monkeypatch.context() as patch:
        patch.delattr(Decoder, "plane")
        with Image.open(path) as image:
            assert (image.getexif()[271], image.info["icc_profile"]) == ("Maker", profile)
            assert image.info["dpi"] == (300, 300)
    with Image.open(path) as image:
        image.thumbnail((40, 40))
        image.save(tmp_path / "small.png")
    with Image.open(tmp_path / "small.png") as small:
        assert (small.size, small.info["icc_profile"]) == ((40, 32), profile)


def test_the_denoised_layer_is_there_for_the_asking_even_in_a_cut_file(noisy):
    data = jicd.encode(noisy, "spiht", keep="exact")
    image = Image.open(io.BytesIO(data[:-50]))
    with pytest.raises(OSError, match="'exact' layer is damaged"):
        image.load()
    image.layer = "denoised"
    assert np.array_equal(image, jicd.decode(data, "denoised"))
    with pytest.raises(OSError, match="cut short"):
        Image.open(io.BytesIO(data[:60]))


def test_the_planes_of_a_stack_are_frames():
    stack = np.random.default_rng(0).integers(0, 256, (3, 9, 14), np.uint8)
    image = opened(stack, axes="ZYX")
    assert np.array_equal([np.array(frame) for frame in ImageSequence.Iterator(image)], stack)
    for beyond in (-1, image.n_frames):
        with pytest.raises(EOFError):
            image.seek(beyond)
    image.seek(1)
    assert np.array_equal(image, stack[1])


@pytest.mark.parametrize("read", [imageio.v3.imread, imageio.v2.imread])
def test_imageio_reads_the_picture_even_where_its_spe_reader_would(read, noisy, tmp_path):
    """That reader takes any file with a small number at byte 108, as release 1 wrote some."""
    file = container.unpack(jicd.encode(noisy, "spiht", keep="exact"))
    data = container.pack(replace(file, chunks={**file.chunks, "icc": b"\1\0" * 3000}))
    (path := tmp_path / "a.jicd").write_bytes(data)
    with imageio.v3.imopen(path, "r", plugin="SPE"):
        assert np.array_equal(read(path), noisy)
    assert np.array_equal(read(data), noisy)


@pytest.mark.parametrize("kind", ["exif", "icc", "stack"])
def test_without_the_plug_in_imageio_takes_a_file_for_no_other_format(kind, noisy, tmp_path):
    if kind == "stack":
        data = jicd.encode(noisy.transpose(2, 0, 1), "spiht", axes="ZYX", keep="exact")
    else:
        data = Encoder("spiht").encode(noisy, Request(keep="exact"), {kind: bytes(6000)})
    (path := tmp_path / "a.jicd").write_bytes(data)
    with pytest.raises(OSError, match="SPE"):
        imageio.v3.imopen(path, "r", plugin="SPE")
    assert jicd.decode(data).sum() == noisy.sum()
