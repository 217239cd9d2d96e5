import os

import pytest

from jicd import JicdError
from jicd.images import find_pictures


def test_pictures_are_found_by_content_or_by_name(samples, saved, tmp_path):
    picture = saved(samples(), "PNG")
    found = {"a.png": picture, "b/scan.0001": picture, "b/c/cut.JPG": b"", "shot.nef": b"?"}
    skipped = {
        ".hidden.png": picture,
        ".cache/a.png": picture,
        "README.txt": b"BMP and P6 files are in b/.\n",
        "Thumbs.db": b"\xd0\xcf\x11\xe0" + picture,
        "a.jicd": b"JICD\x01",
        "folder.png/empty": b"",
    }
    root = tmp_path / ".hidden root"
    for name, data in (found | skipped).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    assert find_pictures(root) == sorted(root / name for name in found)


def test_links_are_followed_but_not_in_circles(tmp_path):
    for folder in ("in", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "elsewhere/a.png").touch()
    (tmp_path / "in/more").symlink_to("../elsewhere")
    (tmp_path / "in/circle").symlink_to(".")
    (tmp_path / "in/broken.png").symlink_to("gone.png")
    os.mkfifo(tmp_path / "in/pipe")
    assert find_pictures(tmp_path / "in") == [
        tmp_path / "in/broken.png",
        tmp_path / "in/more/a.png",
    ]


@pytest.mark.parametrize(
    ("name", "cause"), [("", "no pictures"), ("gone", "no such folder"), ("notes", "is a file")]
)
def test_finding_nothing_is_an_error(name, cause, tmp_path):
    (tmp_path / "notes").write_text("words")
    with pytest.raises(JicdError, match=cause):
        find_pictures(tmp_path / name)
