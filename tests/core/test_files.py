import io
import os
import sys
import threading

import pytest

from jicd import JicdError
from jicd.core.files import StandardStream, find_files, open_seekable, read_bytes, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a").write_bytes("a: σ\r\nb: 2\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "a: σ\nb: 2\n"


def test_a_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "a").write_bytes("one\ncafé\n".encode("cp1252"))
    with pytest.raises(JicdError, match="line 2 is not UTF-8"):
        read_text(tmp_path / "a")


def test_standard_input_can_be_read_twice_and_a_foreign_start_ends_the_reading(monkeypatch):
    def refuse(start):
        raise JicdError("foreign.")

    data, name = os.urandom(3 << 20), StandardStream("standard input")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    with open_seekable(name) as stream:
        assert (stream.read(), stream.seek(0), stream.read()) == (data, 0, data)
    sys.stdin.seek(0)
    with pytest.raises(JicdError, match=r"^standard input: foreign"):
        read_bytes(name, refuse)
    assert sys.stdin.buffer.tell() < len(data)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_if_it_is_named_and_listed_only_among_every_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / ".git").mkdir()
    for name in ("a", ".b", ".git/c"):
        (tmp_path / name).touch()
    assert [path.name for path in find_files(tmp_path)] == ["a"]
    assert [path.name for path in find_files(tmp_path, every=True)] == [".b", ".git", "a", "pipe"]
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[b"sent"], daemon=True).start()
    assert read_bytes(tmp_path / "pipe") == b"sent"
