import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from jicd import JicdError, images
from jicd.baselines.coset.files import read_frames, write_frames


def burst(*shape):
    return np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)


def test_a_folder_is_read_in_natural_order_and_without_its_subfolders(tmp_path):
    (tmp_path / "older").mkdir()
    (tmp_path / "notes.txt").write_text("f/2")
    for value, name in enumerate(["frame1.png", "Frame2.bmp", "frame10.png", "older/frame3.png"]):
        Image.new("L", (4, 4), value).save(tmp_path / name)
    assert read_frames(tmp_path)[:, 0, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["frames", "frames.tif"])
@pytest.mark.parametrize("shape", [(11, 5, 7), (3, 5, 3), (4, 6, 1), (1, 1, 1), (2, 5, 7, 3)])
def test_frames_come_back_as_written(tmp_path, name, shape):
    write_frames(tmp_path / name, burst(*shape))
    assert np.array_equal(read_frames(tmp_path / name), burst(*shape))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_tiffs_are_exchanged_with_pillow(tmp_path):
    frames = burst(3, 5, 7)
    write_frames(tmp_path / "ours.tif", frames)
    with Image.open(tmp_path / "ours.tif") as image:
        pages = [page.copy() for page in ImageSequence.Iterator(image)]
    pages[0].save(
        tmp_path / "b.tif", save_all=True, append_images=pages[1:], compression="tiff_lzw"
    )
    assert np.array_equal(read_frames(tmp_path / "b.tif"), frames)


def test_planar_and_inverted_pages_are_understood_and_thumbnails_skipped(tmp_path):
    path, colour, grey = tmp_path / "a.tif", burst(2, 5, 7, 3), burst(2, 5, 7)
    tifffile.imwrite(path, np.moveaxis(colour, 3, 1), photometric="rgb", planarconfig="separate")
    assert np.array_equal(read_frames(path), colour)
    tifffile.imwrite(path, 255 - grey, photometric="miniswhite")
    tifffile.imwrite(path, grey[0, :2, :2], subfiletype=1, append=True)
    assert np.array_equal(read_frames(path), grey)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (burst(5, 6), {}, "a.tif: page 2 is 6×5 grey, but page 1 is 7×5 grey"),
        (burst(5, 7).astype(np.uint16), {}, "a.tif: page 2 is not 8-bit"),
        (burst(5, 7), {"colormap": np.zeros((3, 256), np.uint16)}, "page 2 is not 8-bit grey"),
    ],
)
def test_odd_pages_are_named(tmp_path, second, options, message):
    tifffile.imwrite(tmp_path / "a.tif", burst(5, 7))
    tifffile.imwrite(tmp_path / "a.tif", second, append=True, **options)
    with pytest.raises(JicdError, match=message):
        read_frames(tmp_path / "a.tif")


def test_pages_are_turned_upright(tmp_path):
    frames, clockwise = burst(2, 5, 7), (274, "H", 1, 6, False)
    tifffile.imwrite(tmp_path / "a.tif", frames, extratags=[clockwise])
    assert np.array_equal(read_frames(tmp_path / "a.tif"), np.rot90(frames, -1, (1, 2)))


def test_a_stack_that_lists_one_page_is_not_taken_for_one_frame(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", burst(2, 5, 7), imagej=True, truncate=True)
    with pytest.raises(JicdError, match="only its first page"):
        read_frames(tmp_path / "a.tif")


def test_a_cut_tiff_never_passes_for_a_shorter_burst(tmp_path):
    path = tmp_path / "a.tif"
    write_frames(path, burst(3, 5, 7))
    whole = path.read_bytes()
    for length in range(0, len(whole), 3):
        path.write_bytes(whole[:length])
        with pytest.raises(JicdError, match=r"a\.tif: "):
            read_frames(path)


def test_force_replaces_an_earlier_burst_and_nothing_else(tmp_path):
    write_frames(tmp_path, burst(4, 5, 7))
    (tmp_path / "frames.txt").write_text("mine")
    with pytest.raises(JicdError, match="--force"):
        write_frames(tmp_path, burst(2, 3, 3))
    write_frames(tmp_path, burst(2, 3, 3), force=True)
    assert {path.name for path in tmp_path.iterdir()} == {"frame1.png", "frame2.png", "frames.txt"}
    assert np.array_equal(read_frames(tmp_path), burst(2, 3, 3))


def test_an_interrupted_write_leaves_nothing(tmp_path, monkeypatch):
    def write_two(path, picture, write=images.write_picture):
        if path.name == "frame3.png":
            raise KeyboardInterrupt
        write(path, picture)

    monkeypatch.setattr(images, "write_picture", write_two)
    with pytest.raises(KeyboardInterrupt):
        write_frames(tmp_path / "out", burst(4, 5, 7))
    assert not list(tmp_path.iterdir())
