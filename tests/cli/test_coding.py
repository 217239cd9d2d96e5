import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd.core import container

GOLDEN = Path(__file__).parents[1] / "golden" / "compact-1-noisy.jicd"


@pytest.fixture
def picture(cli, noisy):
    Image.fromarray(noisy[:64, :96]).save("in.png")
    return noisy[:64, :96]


def files(folder="."):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def assert_refused(finished, *words):
    assert finished.status != 0
    assert finished.err.startswith("jicd: ")
    assert finished.err.count("\n") == 1
    assert all(word in finished.err for word in words), finished.err


def test_encode_strip_and_decode_agree_with_python(cli, picture):
    assert cli("encode", "in.png", "-o", "a.jicd", "--quality", 3, "--noise-bpp", 1.5).status == 0
    data = Path("a.jicd").read_bytes()
    assert data == jicd.encode(picture, quality=3, keep="noisy", noise_bpp=1.5)
    cli("strip", "a.jicd", "-o", "b.jicd")
    cli("decode", "a.jicd", "-o", "whole.png")
    cli("decode", "a.jicd", "-o", "base.tif", "--layer", "denoised")
    cli("decode", "b.jicd", "-o", "stripped.png")
    assert np.array_equal(Image.open("whole.png"), jicd.decode(data))
    assert np.array_equal(Image.open("base.tif"), jicd.decode(data, "denoised"))
    assert np.array_equal(Image.open("stripped.png"), Image.open("base.tif"))


def test_info_accounts_for_every_byte(cli):
    facts = json.loads(cli("info", GOLDEN, "--json").out)
    assert (facts["width"], facts["height"], facts["model"]) == (120, 90, "compact-1")
    assert list(facts["layers"]) == ["denoised", "noisy"]
    assert 40 + sum(layer["bytes"] for layer in facts["layers"].values()) == GOLDEN.stat().st_size
    assert facts["bpp"] == 8 * GOLDEN.stat().st_size / (120 * 90)
    assert "120×90, RGB, 8 bits" in cli("info", GOLDEN).out


def test_metadata_comes_back_unless_it_is_stripped(cli, noisy):
    exif = Image.Exif()
    exif[0x010F], exif[0x8825] = "Maker", {1: "N", 2: (48.0, 51.0, 30.0)}
    Image.fromarray(noisy[:32, :32]).save("in.jpg", exif=exif, icc_profile=b"a profile" * 20)
    cli("encode", "in.jpg", "-o", "kept.jicd", "--keep", "exact")
    cli("encode", "in.jpg", "-o", "bare.jicd", "--strip-metadata")
    cli("decode", "kept.jicd", "bare.jicd", "-o", "out", "--format", "tif")
    kept, bare = Image.open("out/kept.tif"), Image.open("out/bare.tif")
    assert (kept.getexif()[0x010F], kept.info["icc_profile"]) == ("Maker", b"a profile" * 20)
    assert 0x010F not in bare.getexif()
    assert "icc_profile" not in bare.info
    assert "where it was taken" in cli("info", "kept.jicd").out
    assert "where it was taken" not in cli("info", "bare.jicd").out
    assert json.loads(cli("info", "kept.jicd", "--json").out)["details"]["max_error"] == 0
    assert_refused(cli("decode", "kept.jicd", "-o", "lossy.jpg"), "kept.jicd", "would lose")


@pytest.mark.parametrize(
    "command",
    [
        ["encode", "in.png"],
        ["decode", GOLDEN],
        ["strip", GOLDEN],
        ["noise", "in.png", "--noise", "awgn:5"],
        ["demo"],
    ],
)
def test_no_command_overwrites(cli, picture, command):
    Path("out.png").write_bytes(b"precious")
    assert_refused(cli(*command, "-o", "out.png"), "out.png", "--force")
    assert Path("out.png").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["encode", "no.png", "-o", "x"], ["no.png", "no such file"]),
        (["encode", GOLDEN, "-o", "x"], [GOLDEN.name]),
        (["encode", "in.png", "-o", "no/x"], ["no/x", "does not exist"]),
        (["encode", "in.png", "-o", "x", "--bpp", 0.001], ["in.png", "out of reach"]),
        (["encode", "in.png", "-o", "x", "--quality", "best"], ["--quality", "number"]),
        (["encode", "in.png", "-o", "x", "--qualty", 3], ["--quality"]),
        (["encode", "in.png", "-o", "x", "--set", "sigma"], ["key=value"]),
        (["decode", "in.png", "-o", "x.png"], ["in.png", "not a .jicd file"]),
        (["decode", GOLDEN, "-o", "x.doc"], ["x.doc"]),
        (["decode", GOLDEN, "-o", "x.png", "--layer", "exact"], [GOLDEN.name, "--keep exact"]),
        (["decode", GOLDEN, GOLDEN, "-o", "x", "--layer", "nosy"], ["Did you mean 'noisy'"]),
        (["decode", GOLDEN, "-o", "x/", "--format", "jgp"], ["Did you mean '.jpg'"]),
        (["decode", GOLDEN, "-o", "x.png", "--format", "jpg"], ["x.png", "--format"]),
        (["encode", ".", "-o", "x.jicd"], ["x.jicd", "need a folder"]),
        (["encode", "in.png", "-o", "in.png", "--force"], ["in.png", "input itself"]),
        (["info", "."], ["is a directory"]),
        (["noise", "in.png", "-o", "x.png", "--noise", "awgn"], ["awgn:25"]),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(cli, picture, command, words):
    assert_refused(cli(*command), *words)
    assert files() == ["in.png"]


def test_ctrl_c_is_one_line_and_leaves_nothing(cli, picture, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    assert_refused(cli("encode", "in.png", "-o", "x"), "interrupted")
    assert files() == ["in.png"]


def test_a_cut_file_fails_verification_and_can_be_stripped_to_a_sound_one(cli):
    Path("cut.jicd").write_bytes(GOLDEN.read_bytes()[:-10])
    assert_refused(cli("verify", "cut.jicd"), "cut.jicd", "'noisy' layer is damaged")
    assert_refused(cli("info", "cut.jicd"), "cut.jicd", "'noisy' layer is damaged")
    cli("strip", "cut.jicd", "-o", "sound.jicd")
    finished = cli("verify", ".", "--json")
    assert finished.status == 1
    assert [verdict["ok"] for verdict in json.loads(finished.out)] == [False, True]


def test_a_folder_goes_on_past_a_bad_file_and_no_two_inputs_share_an_output(cli, noisy):
    Path("shots/night").mkdir(parents=True)
    for index, name in enumerate(["a.png", "A.bmp", "night/a.png", "z.v2.png"]):
        Image.fromarray(noisy[:16, : 16 + index]).save(f"shots/{name}")
    Path("shots/broken.png").write_bytes(b"")
    finished = cli("encode", "shots", "-o", "coded")
    assert finished.status == 1
    assert "broken.png" in finished.err
    assert finished.err.endswith("4 of 5 files encoded; 1 failed.\n")
    assert files("coded") == ["A.bmp.jicd", "a.png.jicd", "night/a.jicd", "z.v2.jicd"]
    assert cli("decode", "coded", "-o", "back").status == 0
    assert [Image.open(f"back/{name}").width for name in files("back")] == [17, 16, 18, 19]
    assert_refused(cli("encode", "shots/a.png", "shots/night/a.png", "-o", "x"), "would both be")


def test_a_trailing_slash_names_a_folder_and_a_failure_makes_none(cli):
    assert cli("strip", GOLDEN, "-o", "new/").status == 0
    assert files() == [f"new/{GOLDEN.name}"]
    assert cli("strip", "missing.jicd", "-o", "other/deep/").status == 1
    assert not Path("other").exists()


def test_coded_files_are_found_through_links_and_not_in_hidden_folders(cli):
    for folder in ("archive/.trash", "elsewhere"):
        Path(folder).mkdir(parents=True)
        Path(folder, "a.jicd").write_bytes(GOLDEN.read_bytes())
    Path("archive/linked").symlink_to("../elsewhere")
    assert cli("strip", "archive", "-o", "small").status == 0
    assert files("small") == ["linked/a.jicd"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [("en", ["encode"]), ("encode --codec yu", ["yu", "yu-sar"]), ("decode --layer n", ["noisy"])],
)
def test_the_shell_completes_commands_and_names(cli, monkeypatch, line, offered):
    monkeypatch.setenv("_JICD_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"jicd {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split())))
    assert cli().out.split() == offered


def test_the_version_is_the_projects(cli):
    project = tomllib.loads((GOLDEN.parents[2] / "pyproject.toml").read_text())["project"]
    assert cli("--version").out == f"jicd {project['version']}\n"


def test_noise_follows_its_seed(cli, picture):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        cli("noise", "in.png", "-o", f"{name}.png", "--noise", "awgn:5", "--seed", seed)
    a, b, c = (np.asarray(Image.open(f"{name}.png"), float) for name in "abc")
    assert np.array_equal(a, b)
    assert np.std(a - c) == pytest.approx(5 * np.sqrt(2), rel=0.1)


def test_the_demo_writes_three_panels_beside_any_earlier_result(cli):
    Path("jicd-demo.png").write_bytes(b"earlier")
    finished = cli("demo")
    assert finished.status == 0
    assert float(finished.out.split("denoised layer")[1].split()[2]) > 28
    assert Path("jicd-demo.png").read_bytes() == b"earlier"
    assert Image.open("jicd-demo-2.png").width > 3 * 512


@pytest.mark.parametrize("command", [["--help"], ["info", GOLDEN], ["strip", GOLDEN, "-o", "x"]])
def test_quick_commands_import_nothing_heavy(tmp_path, command):
    arguments = [sys.executable, "-X", "importtime", "-m", "jicd", *command]
    log = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "jicd.core.container" in imported
    assert not imported & {"torch", "numpy", "scipy", "PIL"}


def test_info_gives_a_stacks_values_and_not_the_sizes_of_their_chunks(cli):
    stack = np.random.default_rng(0).integers(900, size=(2, 3, 16, 24), dtype=np.uint16)
    Path("s.jicd").write_bytes(jicd.encode(stack, "spiht", axes="TZYX", nodata=7))
    rows = dict(
        re.split(r"  +", line, maxsplit=1) for line in cli("info", "s.jicd").out.splitlines()
    )
    assert rows["picture"].startswith("6 planes of 24×16")
    assert (rows["axes"], float(rows["nodata"])) == ("TZYX, 2×3×16×24", 7)
    sizes = [int(row.split()[0].replace(",", "")) for row in rows.values() if "bpp" in row]
    assert container.HEADER_BYTES + sum(sizes[:-1]) == sizes[-1]
