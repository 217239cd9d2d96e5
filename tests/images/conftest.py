import importlib.util
import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import png
import pytest
from PIL import Image, ImageCms

from jicd import JicdError
from jicd.images import read_picture


@pytest.fixture(scope="session")
def script():
    """scripts/checks/pictures.py, whose `reference` reads files with other libraries than jicd."""
    path = Path(__file__).parents[2] / "scripts" / "checks" / "pictures.py"
    spec = importlib.util.spec_from_file_location("check_pictures", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def samples():
    """Random pixels, with a black, transparent corner and a white one."""

    def make(channels=3, bits=8, size=(11, 13)):
        pixels = np.random.default_rng(channels).integers(0, 2**bits, (*size, channels))
        pixels[0, 0, -1], pixels[-1, -1, 0] = 0, 2**bits - 1
        pixels = pixels.astype(np.uint8 if bits <= 8 else np.uint16)
        return pixels[..., 0] if channels == 1 else pixels

    return make


@pytest.fixture
def read(tmp_path):
    """Reads bytes from a file whose name tells nothing."""

    def run(data):
        (tmp_path / "picture").write_bytes(data)
        return read_picture(tmp_path / "picture")

    return run


@pytest.fixture
def refused(read, tmp_path):
    """The one line with which some bytes are refused, after the file's name."""

    def run(data):
        with pytest.raises(JicdError) as caught:
            read(data)
        name, _, cause = str(caught.value).partition(": ")
        assert name == str(tmp_path / "picture")
        assert cause.isprintable()
        return cause

    return run


@pytest.fixture(scope="session")
def saved():
    """The file that Pillow makes of an array or an image."""

    def save(image, form, **options):
        stream = io.BytesIO()
        image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
        image.save(stream, form, **options)
        return stream.getvalue()

    return save


@pytest.fixture(scope="session")
def icc():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(scope="session")
def camera_exif():
    """EXIF as Pillow writes it, with a make, an exposure and a place."""

    def make(orientation=1, order=">"):
        exif = Image.Exif()
        exif.endian = order
        exif.update({271: "Acme", 274: orientation, 282: 300.0, 283: 150.0})
        exif[34665] = {34855: 6400, 40962: 13, 40963: 11, 40965: {1: "R98"}}
        exif[34853] = {1: "N", 2: (49.0, 16.0, 41.0), 3: "W", 4: (122.0, 55.0, 4.0)}
        return exif.tobytes()[6:]

    return make


@pytest.fixture(scope="session")
def program():
    """Runs another project's program, and skips the test where that is not installed."""

    def run(name, *arguments):
        if not shutil.which(name):
            pytest.skip(f"needs {name}")
        return subprocess.run([name, *arguments], check=True, capture_output=True).stdout

    return run


@pytest.fixture(scope="session")
def tags(program):
    """What exiftool finds in each file, by the file's name."""

    def find(*paths):
        found = json.loads(program("exiftool", "-json", "-n", "--ext", "pam", *paths))
        return {entry["FileName"]: entry for entry in found}

    return find


@pytest.fixture(scope="session")
def png_with():
    """A PNG with more chunks behind its header."""

    def make(data, *added):
        (header, *rest), stream = png.Reader(bytes=data).chunks(), io.BytesIO()
        png.write_chunks(stream, [header, *added, *rest])
        return stream.getvalue()

    return make


@pytest.fixture(scope="session")
def xmp_of():
    def make(attributes="", elements=""):
        return (
            '<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:tiff="http://ns.adobe.com/tiff/1.0/">'
            '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
            'xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/">'
            f'<rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description>'
            "</rdf:RDF></x:xmpmeta>"
        ).encode()

    return make
