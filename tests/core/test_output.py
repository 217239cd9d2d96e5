import errno
import os
import subprocess
import sys

import pytest

from jicd import JicdError
from jicd.core.files import StandardStream
from jicd.core.output import clear_leftovers, output_file, tells_case_apart, write_bytes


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


def no_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("link", [os.link, no_links])
def test_of_two_writers_at_once_the_first_to_finish_keeps_the_name(tmp_path, monkeypatch, link):
    def race():
        with output_file(tmp_path / "a") as slow:
            slow.write(b"slow")
            write_bytes(tmp_path / "a", b"quick")

    monkeypatch.setattr(os, "link", link)
    with pytest.raises(JicdError, match="exists already"):
        race()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"quick"}


def test_without_links_a_failed_rename_leaves_no_empty_output(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", no_links)
    monkeypatch.setattr(os, "replace", no_links)
    with pytest.raises(JicdError, match="cannot write it"):
        write_bytes(tmp_path / "a", b"new")
    assert not list(tmp_path.iterdir())


def test_a_killed_runs_partial_file_is_cleared_and_a_living_ones_is_not(tmp_path):
    program = "import os, sys; from jicd.core.output import output_file\n"
    program += "with output_file(sys.argv[1]): os._exit(9)"
    subprocess.run([sys.executable, "-c", program, tmp_path / "killed"], check=False)
    (leftover,) = tmp_path.iterdir()
    leftover.chmod(0o444)
    (tmp_path / ".jicd-mine.partial").touch()
    with output_file(tmp_path / "alive") as stream:
        stream.write(b"whole")
        clear_leftovers(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".jicd-mine.partial", "alive"]


def test_case_is_told_apart_where_the_file_system_does(tmp_path):
    told = tells_case_apart(tmp_path / "not" / "yet")
    assert not list(tmp_path.iterdir())
    (tmp_path / "a").touch()
    assert told == (not (tmp_path / "A").exists())


def test_standard_output_gets_all_or_nothing(capsysbinary):
    def fail_halfway():
        with output_file(name) as stream:
            stream.write(b"half")
            raise JicdError("no.")

    name = StandardStream("standard output")
    with pytest.raises(JicdError):
        fail_halfway()
    write_bytes(name, b"\0whole\n")
    assert capsysbinary.readouterr().out == b"\0whole\n"
