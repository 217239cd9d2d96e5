"""The script that lays the manual's sets out, on a made-up set and a made-up download of it."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import jicd

SCRIPT = Path(__file__).parents[1] / "scripts/reproduce/lay_out_data.py"


@pytest.fixture
def lay_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("hashes.csv").write_text("name,file,samples,height,width,total\n")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT.name, "--hashes=hashes.csv", *arguments])
        try:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        except SystemExit as stop:
            return stop.code, capsys.readouterr().out
        return 0, capsys.readouterr().out

    return run


def save(path, pixels):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if path.endswith(".tif"):
        tifffile.imwrite(path, pixels)
    else:
        Image.fromarray(pixels).save(path, lossless=True)


def made_up(name, clean, noisy):
    """The pictures of a set, and those of the download that they come from."""
    grey, shot = clean[..., 1], noisy[..., 1]
    gain, offset = np.polyfit((grey // 2).ravel(), shot.ravel(), 1)
    fitted = np.rint(gain * (grey // 2) + offset).clip(0, 255).astype(np.uint8)
    half = np.asarray(Image.fromarray(clean).resize((80, 64), Image.Resampling.LANCZOS))
    signed = grey.astype(np.int16) - 99
    return {
        "kodak": ({"a.webp": clean, "b.png": noisy}, [noisy, clean]),
        "urban": ({"a.webp": clean[7:71, 33:97]}, [noisy, clean]),
        "deep": ({"a.tif": signed[5:37, 9:41]}, [signed]),
        "train": ({"a.webp": half}, [clean]),
        "microscopy": ({"noisy/a.png": shot, "clean/a.png": fitted}, [grey // 2, shot]),
    }[name]


@pytest.mark.parametrize("name", ["kodak", "urban", "deep", "train", "microscopy"])
def test_a_set_is_made_from_other_names_and_formats(lay_out, clean, noisy, name):
    pictures, download = made_up(name, clean, noisy)
    for path, pixels in pictures.items():
        save(f"ours/{name}/{path}", pixels)
    for number, pixels in enumerate(download):
        save(f"download/deep/inside/{number}.tif", pixels)
    Path("download/README.md").write_text("Not a picture.")

    assert lay_out(name, "--data=ours", "--record")[0] == 0
    status, printed = lay_out(name, "download", "--data=theirs")
    assert status == 0, printed
    for path, pixels in pictures.items():
        np.testing.assert_array_equal(jicd.read_image(f"theirs/{name}/{path}"), pixels)


def test_missing_wrong_and_extra_files_are_listed_and_left_alone(lay_out, clean, noisy):
    for name, pixels in {"a": clean, "b": noisy, "c": clean[::-1]}.items():
        save(f"ours/kodak/{name}.png", pixels)
    lay_out("kodak", "--data=ours", "--record")
    for path in ("download/a.png", "theirs/kodak/b.png", "theirs/kodak/d.png"):
        save(path, clean)
    save("download/b.png", noisy)

    status, printed = lay_out("kodak", "download", "--data=theirs")
    assert status == 1
    assert printed.replace("theirs/kodak", "").splitlines() == [
        "/c.png: is missing.",
        "/b.png: is not the recorded picture.",
        "/d.png: is no part of the set.",
        ": 1 of 3 files are right.",
    ]
    np.testing.assert_array_equal(jicd.read_image("theirs/kodak/b.png"), clean)
    assert "The sets are kodak." in lay_out("codak", "--data=theirs")[0]


@pytest.mark.parametrize("name", ["classics", "sidd", "deep", "formats"])
def test_the_recorded_hashes_are_those_of_the_sets(lay_out, data, name):
    hashes = SCRIPT.with_name("data_hashes.csv")
    assert lay_out(name, f"--data={data}", f"--hashes={hashes}")[0] == 0
