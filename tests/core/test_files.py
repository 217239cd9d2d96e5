import errno
import os

import pytest

from jicd import JicdError
from jicd.core.files import read_text
from jicd.core.output import write_bytes


def test_nothing_is_overwritten_without_force(tmp_path):
    path = tmp_path / "a"
    write_bytes(path, b"old")
    with pytest.raises(JicdError, match="exists already"):
        write_bytes(path, b"new")
    assert path.read_bytes() == b"old"
    write_bytes(path, b"new", force=True)
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), JicdError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(
    tmp_path, monkeypatch, failure, seen
):
    def fail(descriptor):
        raise failure

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        write_bytes(tmp_path / "a", b"new", force=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_a_private_file_stays_private_when_it_is_replaced(tmp_path):
    (tmp_path / "a").touch(0o600)
    write_bytes(tmp_path / "a", b"new", force=True)
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_bytes(tmp_path / "link", b"new", force=True)
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a").write_bytes("a: σ\r\nb: 2\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "a: σ\nb: 2\n"


def test_a_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "a").write_bytes("one\ncafé\n".encode("cp1252"))
    with pytest.raises(JicdError, match="line 2 is not UTF-8"):
        read_text(tmp_path / "a")
