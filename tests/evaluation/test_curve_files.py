import contextlib
import random

import pytest

from jicd import JicdError
from jicd.evaluation.curve_files import read_curve
from jicd.evaluation.curves import Curve, compare

FORMS = [
    "bpp,psnr\n0.25,30.5\n1,35\n",
    "PSNR (dB), Rate [bpp]\r\n30.5, 0.25\r\n35, 1",
    "Qualité; bpp and psnr;\n\nBPP;PSNR\n;\n0,25;30,5\n\n1;35\n;\n",
    'sep=,\n"bpp","PSNR-RGB"\n"0,25","30,5"\n1,35\n',
    "\tq\tbpp\tpsnr-y\tpsnr_rgb\n\t1\t2.5e-1\t9\t30.5 dB\n\t2\t1\t9\t35\n",
    "# bpp   psnr\n0.25   30.5\n# the top\n1      35\n",
    "[draft]\ncodec,bpp,psnr\nx,0.25,30.5\ncodec,bpp,psnr\nx,1,35\n",
    '{"name": "x", "results": {"psnr-rgb": [30.5, 35], "psnr-ycbcr": [1, 2], "bpp": [0.25, 1]}}',
    '{"bpp": [0.25, "1"], "PSNR": [30.5, 35]}',
]


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", metric="psnr"):
        (tmp_path / "curve").write_bytes(text.encode(encoding))
        return read_curve(tmp_path / "curve", metric)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", FORMS)
def test_every_way_to_save_a_curve_reads_the_same(read, text, encoding):
    curve = read(text, encoding)
    assert (curve.bpp, curve.quality) == ([0.25, 1], [30.5, 35])


def test_ssim_is_not_ms_ssim(read):
    text = "bpp,MS-SSIM (dB),ms-ssim-rgb,ssim\n1,20,0.99,0.9\n"
    assert read(text, metric="ssim").quality == [0.9]
    assert read(text, metric="ms-ssim").quality == [0.99]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("0.25,30\n1,35\n", "found no header"),
        ("bpp,psnr\n", "no points"),
        ("bpp,ssim\n1,0.9\n", "no 'psnr' .it has: 'bpp', 'ssim'"),
        ("bpp,psnr\n0,25,30,5\n", "line 2: it has more cells"),
        ("bpp,psnr\n1,35\n\n2,n/a\n", "line 4: psnr must be a number, not 'n/a'"),
        ("bpp,psnr\n#DIV/0!,30\n1,35\n", "line 2: bpp must be a number, not '#DIV/0!'"),
        ("bpp,psnr\n1,35\n#N/A,#N/A\n", "line 3: bpp must be a number"),
        ("bpp,psnr\n1,35\n2\n", "line 3: psnr must be a number"),
        ("run name bpp psnr ssim\nx 1 35 0.9\n", "line 2 does not fit the header"),
        ("bpp,psnr,bpp,psnr\n1,35,1,36\n", "2 columns for 'bpp'"),
        ("picture,bpp,psnr\na,1,35\nb,2,36\n", "more than one picture"),
        ('{"results": {"bpp": [1, 2], "psnr": [30]}}', "2 rates, but 1"),
        ('{"results": {"bpp": [1], "psnr": [true]}}', "must be a number"),
        ('{"results": ', "not valid JSON"),
        ("[1, 2]", "expected"),
    ],
)
def test_what_is_not_one_curve_is_refused_by_name(read, text, message):
    with pytest.raises(JicdError, match=f"curve: .*{message}"):
        read(text)


def test_damaged_files_give_a_result_or_a_clear_error(read):
    rng, anchor, compared = random.Random(0), Curve([0.1, 2], [20, 40]), 0
    for _ in range(600):
        text = list(rng.choice(FORMS))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice([*'\0\n",;[]{}-e9 ', "", "nan", "e999"])
        with contextlib.suppress(JicdError):
            compared += compare(anchor, read("".join(text))).bd_rate >= -100
    assert 0 < compared < 600
