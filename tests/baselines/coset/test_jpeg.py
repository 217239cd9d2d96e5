import io

import numpy as np
from PIL import Image

from jicd.baselines.coset import jpeg


def test_each_file_is_a_jpeg_of_its_frame(frames, psnr):
    files = jpeg.encode_each(frames, 90)
    decoded = jpeg.decode_each(files, frames.shape[1:])
    assert np.array_equal(decoded, [np.asarray(Image.open(io.BytesIO(file))) for file in files])
    assert psnr(decoded, frames) > 38


def test_differences_are_smaller_and_their_errors_do_not_pile_up(frames, psnr):
    files, each = jpeg.encode_differences(frames, 90), jpeg.encode_each(frames, 90)
    decoded = jpeg.decode_differences(files, frames.shape[1:])
    assert files[0] == each[0]
    assert sum(map(len, files)) < 0.7 * sum(map(len, each))
    assert psnr(decoded[-1], frames[-1]) > psnr(decoded[0], frames[0])
