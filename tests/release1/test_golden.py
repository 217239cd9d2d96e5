"""Files, checkpoints and results that release 1 wrote. scripts/checks/pin_release1.py made them."""

import hashlib
import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy
import torch
from PIL import Image

import jicd
from jicd.baselines import coset

GOLDEN = Path(__file__).parents[1] / "golden" / "release1"
MANIFEST = json.loads((GOLDEN / "manifest.json").read_text())
ARCHITECTURES = ["compact", "paper", "cheng2020"]
TABLES = ("_quantized_cdf", "_offset", "_cdf_length", "scale_table")


def file_of(name):
    return GOLDEN / "files" / f"{name}.jicd"


def check_pixels(pixels, name, layer):
    """By hash, unless the manual says that the decoder computes in floating point.

    There a sample near a rounding boundary may differ by one level between machines. Few lie that
    near, so a changed decoder still shows.
    """
    entry = MANIFEST[name]
    assert (list(pixels.shape), pixels.dtype) == (entry["shape"], entry["info"]["dtype"])
    if digest := entry["sha256"][layer]:
        assert hashlib.sha256(pixels.tobytes()).hexdigest() == digest
    else:
        with np.load(GOLDEN / "pixels.npz") as stored:
            error = np.abs(pixels.astype(int) - stored[f"{name}.{layer}"])
        assert error.max() <= 1
        assert error.mean() <= 0.01


def restricted(found, expected):
    """`found` without the keys that later releases have added."""
    if not isinstance(expected, dict):
        return found
    return {key: restricted(found[key], expected[key]) for key in expected if key in found}


def card_of(path):
    with safetensors.safe_open(path, "np") as file:
        return json.loads(file.metadata()["jicd"])


@pytest.mark.parametrize("name", MANIFEST)
def test_a_file_decodes_to_the_same_pixels(name, weights):
    entry, data = MANIFEST[name], file_of(name).read_bytes()
    checkpoint = entry["checkpoint"] and weights / entry["checkpoint"]
    for layer in entry["sha256"]:
        if entry["info"]["codec"] == "coset":
            check_pixels(coset.decode(data), name, layer)
        else:
            check_pixels(jicd.decode(data, layer, checkpoint=checkpoint), name, layer)


def test_info_says_the_same_of_every_file(run):
    for name, entry in MANIFEST.items():
        assert restricted(run("info --json", file_of(name)).json, entry["info"]) == entry["info"]


@pytest.mark.parametrize("name", ["compact-1-bpp", "compact-1-rgba16-exact", "yu-hard-near"])
def test_a_stripped_or_cut_file_keeps_its_base(run, name):
    run("strip -o small.jicd", file_of(name))
    check_pixels(jicd.decode(Path("small.jicd").read_bytes()), name, "denoised")
    cut = file_of(name).read_bytes()[:-10]
    check_pixels(jicd.decode(cut, layer="denoised"), name, "denoised")
    with pytest.raises(jicd.JicdError):
        jicd.decode(cut)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("name", ["spiht-grey12-exact", "spiht-rgba16-exact"])
def test_the_samples_of_a_deep_file_are_written_as_they_are(run, name, suffix):
    run(f"decode -o out.{suffix}", file_of(name))
    check_pixels(jicd.read_image(f"out.{suffix}"), name, "exact")


def test_exif_and_the_colour_profile_come_back(run):
    run("decode -o out.png", file_of("metadata"))
    with Image.open("out.png") as decoded, Image.open(GOLDEN / "metadata.png") as original:
        assert np.array_equal(decoded, original)
        assert decoded.info["exif"] == original.info["exif"]
        assert decoded.info["icc_profile"] == original.info["icc_profile"]


@pytest.mark.parametrize("name", ["compact-narrow-noisy", "paper-noisy"])
def test_a_file_names_the_weights_that_it_lacks(name):
    with pytest.raises(jicd.JicdError, match=MANIFEST[name]["info"]["fingerprint"]):
        jicd.decode(file_of(name).read_bytes())


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_a_checkpoint_loads_with_its_own_weights(name, weights):
    path = weights / f"{name}.safetensors"
    model, stored = jicd.load(path), safetensors.numpy.load_file(path)
    assert model.state_dict().keys() == stored.keys()
    for key, value in model.state_dict().items():
        assert np.array_equal(value.numpy(), stored[key]), key
    # A training checkpoint holds the optimiser's state by position, so the order is fixed too.
    order = (GOLDEN / "networks" / f"{name}-parameters.txt").read_text().split()
    assert [key for key, _ in model.named_parameters()] == order


def test_the_first_shipped_model_keeps_its_keys_and_shapes():
    shapes = {key: list(value.shape) for key, value in jicd.load("compact-1").state_dict().items()}
    assert shapes == json.loads((GOLDEN / "networks" / "compact.json").read_text())


@pytest.mark.parametrize("name", ["paper", "cheng2020"])
def test_the_default_shape_keeps_its_keys_and_shapes(name, weights, tmp_path):
    """The narrow checkpoint's values are repeated to full width, under a card with no shape."""
    narrow = safetensors.numpy.load_file(weights / f"{name}.safetensors")
    shapes = json.loads((GOLDEN / "networks" / f"{name}.json").read_text())
    for key in shapes:
        if key.endswith(TABLES) and narrow[key].size:  # Their lengths follow from the weights.
            rows = 192 if key.startswith("entropy_bottleneck") else len(narrow[key])
            shapes[key] = [rows, *narrow[key].shape[1:]]
    card = card_of(weights / f"{name}.safetensors") | {"shape": {}}
    wide = {key: np.resize(narrow[key], shape) for key, shape in shapes.items()}
    safetensors.numpy.save_file(wide, path := tmp_path / "wide", {"jicd": json.dumps(card)})
    loaded = jicd.load(path).state_dict()
    path.unlink()
    assert {key: list(value.shape) for key, value in loaded.items()} == shapes


@pytest.fixture(params=["compact", "paper"])
def stopped(request, run, weights):
    """The name of a folder with a run of four steps and a weight average. `paper` has SOAP."""
    name, source = request.param, GOLDEN / f"run-{request.param}"
    Path(name).mkdir()
    Path(name, "last.ckpt").write_bytes(lzma.decompress((source / "last.ckpt.xz").read_bytes()))
    shutil.copyfile(source / "config.yaml", Path(name, "config.yaml"))
    # The config's `start_from` must exist, though the saved weights replace it.
    shutil.copyfile(weights / f"{name}.safetensors", f"{name}-start.safetensors")
    return name


def test_a_run_exports_to_the_same_weights(run, stopped, weights):
    run(f"export {stopped}/last.ckpt -o again.safetensors")
    again = safetensors.numpy.load_file("again.safetensors")
    before = safetensors.numpy.load_file(weights / f"{stopped}.safetensors")
    assert again.keys() == before.keys()
    for key in before:
        # Export solves for the quantiles and the tables in floating point, on this machine.
        if key.endswith("quantiles"):
            assert np.allclose(again[key], before[key], atol=1e-2)
        elif not key.endswith(TABLES):
            assert again[key].dtype == before[key].dtype, key
            assert np.array_equal(again[key], before[key]), key
    cards = card_of("again.safetensors"), card_of(weights / f"{stopped}.safetensors")
    for key in ("architecture", "shape", "pixels_seen", "history"):
        assert restricted(cards[0][key], cards[1][key]) == cards[1][key]


def test_a_run_validates_and_resumes(run, stopped, weights):
    assert "val/psnr" in run(f"train validate --config {stopped}/config.yaml").out
    run(f"train fit --config {stopped}/config.yaml --trainer.max_steps 6", status=1)
    run(f"train fit --config {stopped}/config.yaml --trainer.max_steps 6 --resume")
    run(f"export {stopped}/last.ckpt -o later.safetensors")
    earlier = weights / f"{stopped}.safetensors"
    two_steps = 2 * 2 * 64**2
    assert (
        card_of("later.safetensors")["pixels_seen"] == card_of(earlier)["pixels_seen"] + two_steps
    )
    before, after = (
        torch.cat([value.detach().flatten() for value in jicd.load(path).parameters()])
        for path in (earlier, "later.safetensors")
    )
    assert 0 < (after - before).abs().mean() < 1e-3


def test_stored_curves_give_the_same_bd_rate(run):
    expected = json.loads((GOLDEN / "bdrate.json").read_text())
    found = run("bdrate --json", GOLDEN / "results/spiht.json", GOLDEN / "results/bpe.json").json
    for key, value in expected.items():
        assert found[key] == pytest.approx(value), key


def test_a_results_folder_can_be_run_again_and_gives_the_same_curves(run):
    shutil.copytree(GOLDEN / "results", "results")
    options = "--data pictures --noise none --quality 4,5,6,7 --crops 0"
    run(f"eval {options} --codec bpe --anchor spiht -o results --force")
    for name in ("spiht.json", "bpe.json"):
        old, new = (json.loads(Path(root, "results", name).read_text()) for root in (GOLDEN, "."))
        assert old.keys() <= new.keys()
        assert old["results"].keys() <= new["results"].keys()
        for metric in ("psnr-rgb", "ssim-rgb", "max-error"):
            assert new["results"][metric] == pytest.approx(old["results"][metric], abs=1e-5)
        # A later file format may change the header by some bytes.
        assert new["results"]["bpp"] == pytest.approx(old["results"]["bpp"], abs=0.03)
    for name in ("pictures.csv", "bd-rate.csv"):
        old, new = (Path(root, "results", name).read_text().splitlines() for root in (GOLDEN, "."))
        assert set(old[0].split(",")) <= set(new[0].split(","))
