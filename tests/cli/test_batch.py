"""Batches that can be trusted, and pipes."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import jicd
from jicd.cli import jobs
from jicd.coding import files

QUICK = ("--codec", "spiht")


@pytest.fixture
def shots(cli, noisy):
    def make(*names):
        for index, name in enumerate(names):
            Path("shots", name).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(noisy[:16, : 16 + index]).save(f"shots/{name}")

    return make


def names(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def test_every_file_is_coded_failed_or_counted(cli, shots):
    shots("a.png", ".hidden.png", ".trash/b.png")
    Path("shots/notes.txt").write_text("Night.")
    Path("shots/IM0001").write_bytes(bytes(128) + b"DICM" + bytes(99))
    Path("shots/map.mrc").write_bytes(bytes(208) + b"MAP " + bytes(999))
    finished = cli("encode", "shots", "-o", "out", *QUICK)
    dicom, mrc, summary = finished.err.splitlines()
    assert finished.status == 1
    assert "IM0001" in dicom
    assert "DICOM" in dicom
    assert "MRC" in mrc
    assert "1 of 3 files encoded; 2 failed; 3 other files skipped (see --list-skipped)" in summary

    listed = cli("encode", "shots", "-o", "again", *QUICK, "--list-skipped").err.splitlines()
    assert listed[:3] == [
        f"jicd: {Path('shots/.hidden.png')}: skipped: hidden.",
        f"jicd: {Path('shots/.trash')}: skipped: a hidden folder.",
        f"jicd: {Path('shots/notes.txt')}: skipped: not a picture.",
    ]
    Path("out/a.bak").touch()
    for command in (["verify"], ["strip", "-o", "small"], ["decode", "-o", "back"]):
        finished = cli(*command, "out")
        assert (finished.status, "1 other file skipped" in finished.err) == (0, True)


def test_skip_existing_resumes_and_leftovers_are_cleared(cli, shots):
    shots("a.png", "sub/b.png", "sub/c.png")
    cli("encode", "shots", "-o", "out", *QUICK)
    before = Path("out/a.jicd").stat()
    Path("out/sub/c.jicd").rename("out/sub/.jicd-0123456789ab.partial")
    finished = cli("encode", "shots", "-o", "out", *QUICK, "--skip-existing")
    assert (finished.status, finished.err) == (0, "1 of 3 files encoded; 2 already there.\n")
    assert names("out") == ["a.jicd", "sub/b.jicd", "sub/c.jicd"]
    assert Path("out/a.jicd").stat().st_mtime_ns == before.st_mtime_ns

    assert cli("encode", "shots/a.png", "-o", "out/a.jicd", "--skip-existing").status == 0
    assert cli("encode", "shots", "-o", "out", "--skip-existing", "--force").status == 1
    for command in ("decode", "strip"):
        cli(command, "out", "-o", command)
        assert "3 already there" in cli(command, "out", "-o", command, "--skip-existing").err


def test_an_output_that_cannot_be_this_inputs_is_not_passed_over_in_silence(cli, shots):
    shots("a.png", "b.png", "c.png")
    command = ("encode", "shots", "-o", "out", *QUICK, "--keep", "original", "--skip-existing")
    cli(*command)
    cli("strip", "out/a.jicd", "-o", "out/a.jicd", "--force")
    shots("x.png", "y.png", "z.png", "b.png")
    notes = [line for line in cli(*command).err.splitlines() if "is there already" in line]
    assert len(notes) == 2
    assert "no sound 'original' layer" in notes[0]
    assert "another original" in notes[1]


def test_an_edit_that_keeps_an_originals_size_is_noticed_and_counted(cli, shots):
    shots("a.bmp", "b.bmp")
    command = ("encode", "shots", "-o", "out", *QUICK, "--keep", "original", "--skip-existing")
    cli(*command)
    *rest, last = Path("shots/a.bmp").read_bytes()
    Path("shots/a.bmp").write_bytes(bytes([*rest, last ^ 1]))
    note, summary = cli(*command).err.splitlines()
    assert note.endswith("holds another original than shots/a.bmp.")
    assert summary == "0 of 2 files encoded; 2 already there (1 not as asked: see above)."


@pytest.mark.parametrize(
    ("made", "asked", "is_doubted"),
    [
        ("20", "0", True),
        ("3", "2", True),
        ("0.5sigma", "1", True),
        ("1", "2sigma", True),
        ("2", "2", False),
        ("0", "0.5sigma", False),
        ("0.1234567sigma", "0.1234567sigma", False),
    ],
)
def test_an_output_with_a_wider_bound_than_was_asked_for_is_noticed(
    cli, shots, noisy, made, asked, is_doubted
):
    shots("a.png")
    tifffile.imwrite("shots/b.tif", np.stack([noisy[:16, :16, 0]] * 2))
    command = ("encode", "shots", "-o", "out", *QUICK, "--skip-existing", "--max-error")
    cli(*command, made)
    assert cli(*command, asked).err.count(f"with a max error of {made[:6]}") == 2 * is_doubted


def test_an_archive_that_holds_one_name_twice_restores_both(cli, shots):
    command = ("encode", "shots", "-o", "out", *QUICK, "--keep", "original", "--skip-existing")
    shots("a.bmp")
    cli(*command)
    first = Path("shots/a.bmp").read_bytes()
    shots("a.png", "a.bmp")
    cli(*command)
    assert cli("decode", "out", "-o", "back").status == 0
    assert {name: Path("back", name).read_bytes() for name in names("back")} == {
        "a.jicd.bmp": first,
        **{name: Path("shots", name).read_bytes() for name in ("a.bmp", "a.png")},
    }


def test_a_stray_word_is_named_among_the_inputs(cli, shots):
    shots("a.png")
    finished = cli("encode", "shots/a.png", "-o", "a.jicd", "--max-error", "0.5", "sigma")
    assert (finished.status, finished.err[-29:]) == (1, "They are shots/a.png, sigma.\n")


def test_an_output_with_a_pictures_extension_gets_a_note(cli, shots):
    shots("a.png")
    assert "is a .jicd file, though" in cli("encode", "shots/a.png", "-o", "a.tif", *QUICK).err
    assert not cli("encode", "shots/a.png", "-o", "a.bin", *QUICK).err


@pytest.mark.parametrize(("flags", "status"), [((), 1), (("--skip-existing",), 0)])
def test_an_output_that_another_run_makes_meanwhile_is_kept(cli, shots, monkeypatch, flags, status):
    def write(file, stream):
        Path("out/a.jicd").write_bytes(b"theirs")

    shots("a.png")
    monkeypatch.setattr(files.container, "write", write)
    assert cli("encode", "shots", "-o", "out", *QUICK, *flags).status == status
    assert {name: Path("out", name).read_bytes() for name in names("out")} == {"a.jicd": b"theirs"}


def test_a_disk_that_fails_under_one_file_does_not_stop_the_rest(cli, shots, monkeypatch):
    def stack_in(stream, name):
        if name.name == "a.png":
            raise OSError(5, "Input/output error")
        return read(stream, name)

    shots("a.png", "b.png")
    read = files.stack_in
    monkeypatch.setattr(files, "stack_in", stack_in)
    assert "input/output error" in cli("encode", "shots", "-o", "out", *QUICK).err
    assert names("out") == ["b.jicd"]


def test_names_that_differ_only_in_case_work_where_the_file_system_allows(cli, shots, monkeypatch):
    shots("a.png", "A.png")
    if len(names("shots")) == 1:
        pytest.skip("this file system ignores case")
    assert cli("encode", "shots", "-o", "out", *QUICK).status == 0
    assert cli("decode", "out", "-o", "back").status == 0
    assert [Image.open(f"back/{name}.png").width for name in "aA"] == [16, 17]
    monkeypatch.setattr(jobs, "tells_case_apart", lambda folder: False)
    assert "would both be written" in cli("encode", "shots", "-o", "card", "--force").err
    assert not Path("card").exists()


def test_pipes_carry_only_the_file(tmp_path, noisy):
    def run(command, data):
        arguments = [sys.executable, "-m", "jicd", *command.split()]
        environment = os.environ | {"PYTHONPATH": str(Path(jicd.__file__).parents[1])}
        return subprocess.check_output(arguments, input=data, cwd=tmp_path, env=environment)

    Image.fromarray(noisy[:32, :32]).save(stream := io.BytesIO(), "PNG")
    coded = run("encode - -o - --codec spiht --keep original", stream.getvalue())
    assert run("decode - -o - --layer original", coded) == stream.getvalue()
    assert np.array_equal(
        Image.open(io.BytesIO(run("decode - -o - --format tif", coded))), noisy[:32, :32]
    )
    assert run("strip - -o -", coded) == jicd.strip(coded)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("info -", 0, "16×16"),
        ("verify -", 0, "standard input: ok"),
        ("decode - -o -", 1, "--format"),
        ("decode - -o new/", 1, "has no name"),
        ("decode - a.jicd -o new/", 1, "one of several"),
        ("encode shots -o -", 1, "takes one file"),
        ("encode - -o x.jicd", 1, "standard input: is a .jicd file"),
        ("info ./-", 1, "no such file"),
    ],
)
def test_a_dash_is_a_pipe(cli, shots, monkeypatch, noisy, command, status, words):
    shots("a.png")
    data = jicd.encode(noisy[:16, :16], "spiht")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    finished = cli(*command.split())
    assert finished.status == status
    assert words in finished.out + finished.err
    assert names(".") == ["shots/a.png"]
