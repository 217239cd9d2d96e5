from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import jicd
from jicd import JicdError

REGION, WINDOW = (5, 9, 20, 13), np.s_[9:22, 5:25]


def pictures():
    rng = np.random.default_rng(0)
    holed = rng.normal(100, 5, (30, 40)).astype(np.float32)
    holed[8:12, 3:9], holed[20, 10], holed[2, 2] = np.nan, np.inf, -np.inf
    hot = rng.normal(1000, 10, (30, 40)).astype(np.uint16)
    hot[[3, 15], [30, 12]] = 50000, 60000
    return {"alpha": rng.integers(0, 256, (30, 40, 4), np.uint8), "holed": holed, "hot": hot}


@pytest.mark.filterwarnings("ignore:.*hot or dead")
@pytest.mark.parametrize("name", pictures())
@pytest.mark.parametrize(("codec", "keep"), [("compact", "noisy"), ("spiht", "exact")])
def test_a_region_of_each_layer_is_that_part_of_the_whole(name, codec, keep):
    data = jicd.encode(pictures()[name], codec, keep=keep)
    for layer in ("denoised", keep):
        found, whole = jicd.decode(data, layer, region=REGION), jicd.decode(data, layer)
        assert found.dtype == whole.dtype
        assert np.array_equal(found, whole[WINDOW], equal_nan=True)


def test_a_region_of_a_stack_is_cut_from_every_plane():
    stack = np.random.default_rng(0).integers(0, 256, (2, 30, 40, 5), np.uint8)
    data = jicd.encode(stack, "spiht", axes="ZYXS", keep="exact")
    assert np.array_equal(jicd.decode(data, region=REGION), stack[:, *WINDOW])


@pytest.mark.parametrize(
    "region",
    [(0, 0, 0, 5), (-1, 0, 5, 5), (0, 0, 5), (0.5, 0, 5, 5), "a,b,c,d", 7, (), (36, 0, 5, 5)],
)
def test_a_region_that_is_not_a_part_of_the_picture_is_refused(region):
    data = jicd.encode(np.zeros((30, 40), np.uint8), "spiht")
    with pytest.raises(JicdError, match=r"X,Y,WIDTH,HEIGHT|outside its 40×30"):
        jicd.decode(data, region=region)


@pytest.mark.parametrize("keep", ["exact", "original"])
def test_the_command_writes_the_region_and_not_the_kept_file(cli, noisy, keep):
    Image.fromarray(noisy[:30, :40]).save("in.png")
    cli("encode", "in.png", "-o", "a.jicd", "--codec", "spiht", "--keep", keep)
    assert cli("decode", "a.jicd", "-o", "part.png", "--region", "5,9,20,13").status == 0
    assert np.array_equal(jicd.read_image("part.png"), noisy[WINDOW])
    ended = cli("decode", "a.jicd", "-o", "no.png", "--region", "0,0,41,1")
    assert ended.err == "jicd: a.jicd: the region 0,0,41,1 reaches outside its 40×30 pixels.\n"
    assert not Path("no.png").exists()


def test_a_region_keeps_its_place_on_a_map_and_no_tag_that_describes_the_whole(tmp_path, noisy):
    matrix = np.array([[30, 0, 0, 5e5], [0, -30, 0, 4e6], [0, 0, 0, 0], [0, 0, 0, 1]])
    numbers = {33922: [0, 0, 0, 5e5, 4e6, 0], 34264: matrix.ravel(), 50844: range(92), 65000: [1]}
    tags = [(tag, "d", len(values), list(values), True) for tag, values in numbers.items()]
    tifffile.imwrite(tmp_path / "map.tif", noisy[:30, :40], extratags=tags)
    jicd.encode_file(tmp_path / "map.tif", tmp_path / "map.jicd", "spiht")
    with pytest.warns(UserWarning, match="describe the whole picture"):
        jicd.decode_file(tmp_path / "map.jicd", tmp_path / "part.tif", region=REGION)
    with tifffile.TiffFile(tmp_path / "part.tif") as part:
        found = {tag.code: np.ravel(tag.value).tolist() for tag in part.pages[0].tags}
    assert found[33922] == [-5, -9, 0, 5e5, 4e6, 0]
    assert found[34264][3::4] == [5e5 + 5 * 30, 4e6 - 9 * 30, 0, 1]
    assert found[50844][:5] == [0, 1, 2 - 9, 3 - 5, 4]
    assert 65000 not in found
