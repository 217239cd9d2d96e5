import numpy as np
import pytest

from jicd import JicdError
from jicd.images import Picture, write_picture

PAM = b"P7\n# made up\nWIDTH 1\nHEIGHT 1\nDEPTH %d\nMAXVAL %d\nTUPLTYPE %b\nENDHDR\n"


@pytest.mark.parametrize(
    ("data", "pixels", "dtype"),
    [
        (b"P1 3 2\n010\n1 1 0", [[255, 0, 255], [0, 0, 255]], "u1"),
        (b"P4 3 2\n\x5f\xc0", [[255, 0, 255], [0, 0, 255]], "u1"),
        (b"P2\r\n# a 9\r\n3 1 # b\r\n15\r\n0 1 # c\r\n15\r\n", [[0, 17, 255]], "u1"),
        (b"P2 3 1 100 0 50 100", [[0, 128, 255]], "u1"),
        (b"P3 1 1 1000 1 500 1000", [[[1, 500, 1000]]], "u2"),
        (b"P5 3 1 255\n\n #", [[10, 32, 35]], "u1"),
        (b"P5\r\n2 1\r\n255\r\n\x01\x02", [[1, 2]], "u1"),
        (b"P5 2 1 4095\n\x0f\xff\x01\x02\n", [[4095, 258]], "u2"),
        (b"P6 1 1 256\n\0\1\0\2\1\0", [[[1, 2, 256]]], "u2"),
        (PAM % (2, 255, b"GRAYSCALE_ALPHA") + b"\7\x09", [[[7, 9]]], "u1"),
        (PAM % (1, 1, b"BLACKANDWHITE") + b"\1", [[255]], "u1"),
    ],
)
def test_samples(data, pixels, dtype, read):
    np.testing.assert_array_equal(read(data).pixels, np.array(pixels, dtype), strict=True)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P5 2 2 255\n\0\0\0", "cut short"),
        (b"P5 1 1 255\n\1\2\3", "more samples"),
        (b"P5 1 1 255\n\0P5 1 1 255\n\0", "several"),
        (b"P2 1 1 9 0\nP2 1 1 9 0", "several"),
        (b"P5 1 1 100\n\xff", "over its maxval"),
        (b"P1 1 1 7", "over its maxval"),
        (b"P2 1 1 255 " + b"9" * 400, "over its maxval"),
        (b"P2 2 1 255 1 -1", "not all numbers"),
        (b"P2 1 1 255 ", "0 samples"),
        (b"P5 1 1 0\n\0", "maxval is 0"),
        (b"P5 1 1 65536\n\0\0", "maxval is 65536"),
        (b"P5 0 1 255\n", "no pixels"),
        (b"P5 1 " + b"1" * 5000 + b" 255\n", "header"),
        (b"P7\nWIDTH 1\nENDHDR\n", "header"),
        (PAM % (4, 255, b"CMYK") + bytes(4), "CMYK"),
        (PAM % (5, 255, b"BANDS") + bytes(5), "5 channels"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(data, cause, refused):
    assert cause in refused(data)


@pytest.mark.parametrize(("top", "maxval"), [(200, 1023), (3892, 4095), (4096, 65535)])
def test_the_maxval_of_wide_samples_is_a_usual_one_that_fits(top, maxval, tmp_path):
    write_picture(tmp_path / "a.pgm", Picture(np.array([[top]], np.uint16)))
    assert (tmp_path / "a.pgm").read_bytes() == b"P5\n1 1\n%d\n" % maxval + top.to_bytes(2, "big")


def test_pbm_holds_only_black_and_white(tmp_path):
    write_picture(tmp_path / "a.pbm", Picture(np.array([[255, 0, 255]], np.uint8)))
    assert (tmp_path / "a.pbm").read_bytes() == b"P4\n3 1\n\x40"
    with pytest.raises(JicdError, match=r"b\.pbm: PBM cannot hold shades"):
        write_picture(tmp_path / "b.pbm", Picture(np.array([[254]], np.uint8)))
