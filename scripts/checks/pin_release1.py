"""Write tests/golden/release1: files of release 1, and what they must decode to.

It runs only with release 1 (commit 52a8f74) on the path, and never overwrites:

    git worktree add ../release1 52a8f74
    PYTHONPATH=../release1 .venv/bin/python scripts/checks/pin_release1.py tests/golden/release1

The pictures are parts of NASA's portrait of Eileen Collins, which is in the public domain.
Checkpoints are stored under xz, because most of their bytes are tables and repeated weights.
"""

import argparse
import contextlib
import hashlib
import importlib
import io
import json
import lzma
import shutil
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data
import torch
import yaml
from PIL import Image, ImageCms

import jicd
from jicd.baselines import coset
from jicd.cli import main as jicd_main

COMMIT = "52a8f74"
RELEASE = Path(jicd.__file__).parents[1]
PORTRAIT = skimage.data.astronaut()

FLOATING_POINT = {"paper", "cheng2020", "yu-sar", "cnes", "dithered", "sensing"}
"""Their pixels may differ by a level between machines (docs/format.md), so they are stored."""

NARROW_COMPACT = {
    "base": {
        **{"denoiser_widths": [48, 4, 4], "gate_depths": [0, 1, 1], "fine": 48},
        **{"correction_depths": [0, 1, 1], "analysis_depth": 1, "synthesis_depths": [1, 1]},
        **{"groups": [2, 4, 6], "side": 2, "state": 8, "context_hidden": 4},
    },
    "noise": {"side": 2, "state": 8, "context_hidden": 4},
}
AVERAGE = {
    "class_path": "lightning.pytorch.callbacks.EMAWeightAveraging",
    "init_args": {"decay": 0.5, "update_every_n_steps": 1, "use_buffers": False},
}


def run(*arguments: object) -> str:
    """What `jicd ARGUMENTS…` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            jicd_main([str(argument) for argument in arguments])
        except SystemExit as stop:
            if stop.code:
                raise
    return printed.getvalue()


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def write_json(path: Path, content: dict[str, Any]) -> None:
    """One entry to a line, in the given order."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def store_compressed(source: str, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(lzma.compress(Path(source).read_bytes(), preset=9))


def pictures() -> dict[str, np.ndarray]:
    """Small, with odd sides, of each sample type and number of channels."""
    rng, part = np.random.default_rng(0), PORTRAIT[80:125, 190:243]

    def noisy(clean: np.ndarray, sigma: float, peak: int = 255) -> np.ndarray:
        samples = np.rint(rng.normal(clean * (peak / 255), sigma)).clip(0, peak)
        return samples.astype(np.uint8 if peak == 255 else np.uint16)

    colour, grey, alpha = noisy(part, 12), noisy(part[..., 1], 12), part[..., 0] & 0xE0
    speckled = part[..., 1] * rng.gamma(4, 1 / 4, grey.shape)
    return {
        "rgb": colour,
        "rgba": np.dstack([colour, alpha])[:21, :27],
        "grey": grey,
        "grey-axis": grey[:17, :23, None],
        "grey-alpha": np.dstack([grey, alpha])[:21, :27],
        "grey12": noisy(part[..., 1], 30, 4095),
        "rgba16": np.dstack([noisy(part, 900, 65535), alpha.astype(np.uint16) * 257])[:17, :19],
        "speckle": noisy(speckled, 0),
        "drawing": np.where(part > 128, 240, 16).astype(np.uint8),
        "strip": np.tile(grey[:3], 11)[:, :560],
        "pixel": colour[:1, :1],
        "flat": np.full((1200, 1200), 100, np.uint8),
    }


def cases() -> dict[str, tuple[str, str, dict[str, Any]]]:
    """For each file, its picture, its codec and the arguments of `jicd.encode`."""
    exact, near, noisy = {"keep": "exact"}, {"max_error": 2}, {"keep": "noisy"}
    paper, cheng = {"checkpoint": "paper.safetensors"}, {"checkpoint": "cheng2020.safetensors"}

    def settings(**chosen: object) -> dict[str, Any]:
        return {"settings": chosen, "quality": 7}

    found: dict[str, tuple[str, str, dict[str, Any]]] = {}
    for codec in ("spiht", "yu", "yu-sar", "carlavan", "bpe", "cnes", "dithered", "sensing"):
        found[f"{codec}-rgb"] = "rgb", codec, {"quality": 7}
        found[f"{codec}-grey12-exact"] = "grey12", codec, exact | {"quality": 7}
    return found | {
        "spiht-plain": ("grey", "spiht", settings(arithmetic=False)),
        "spiht-rgba16-exact": ("rgba16", "spiht", exact | {"quality": 8}),
        "spiht-grey-axis": ("grey-axis", "spiht", {"quality": 8}),
        "spiht-drawing-exact": ("drawing", "spiht", exact),
        "spiht-drawing-near": ("drawing", "spiht", near),
        "spiht-strip-exact": ("strip", "spiht", exact),
        "spiht-pixel-exact": ("pixel", "spiht", exact),
        "yu-hard-near": ("grey", "yu", settings(threshold="hard") | near),
        "yu-sar-speckle-near": ("speckle", "yu-sar", near | {"quality": 6}),
        "carlavan-board": ("grey", "carlavan", settings(chain="board", allocation="joint")),
        "carlavan-hybrid": ("grey", "carlavan", settings(chain="hybrid", levels=3)),
        "bpe-zeros": ("grey12", "bpe", settings(fill="zeros", segment_rows=8)),
        "spiht-padded": ("flat", "spiht", {}),
        "cnes-op65": ("grey12", "cnes", settings(op=65, threshold=2)),
        "dithered-plain": ("grey12", "dithered", settings(restorer="none", seed=0)),
        "sensing-wavelet": ("grey12", "sensing", settings(basis="wavelet")),
        "sensing-no-op": ("grey", "sensing", settings(op="none", seed=3)),
        "compact-1-rgb-near": ("rgb", "compact", near),
        "compact-1-grey-alpha-noisy": ("grey-alpha", "compact", noisy | {"quality": 1}),
        "compact-1-rgba16-exact": ("rgba16", "compact", exact | {"quality": 8}),
        "compact-1-bpp": ("rgb", "compact", {"bpp": 1, "noise_bpp": 3}),
        "compact-narrow-noisy": ("rgb", "compact", noisy | {"checkpoint": "compact.safetensors"}),
        "compact-narrow-exact": ("rgba", "compact", exact | {"checkpoint": "compact.safetensors"}),
        "paper-noisy": ("rgb", "paper", paper | noisy),
        "paper-grey12-exact": ("grey12", "paper", paper | exact),
        "cheng2020-rgb": ("rgb", "cheng2020", cheng),
        "cheng2020-rgba-near": ("rgba", "cheng2020", cheng | near),
    }


def fit(folder: str, model: dict[str, Any], steps: int, average: bool = False) -> None:
    """Train in `folder`, and export to `folder`.safetensors."""
    data = {"root": "pictures", "noise": {"awgn:25": 1}, "batches_per_epoch": 3}
    data |= {"crop": 64, "validation_crop": 64, "batch_size": 2}
    trainer = {"accelerator": "cpu", "precision": "32-true", "default_root_dir": folder}
    trainer |= {"max_steps": steps, "callbacks": [AVERAGE] if average else None}
    config = {"model": model, "data": data, "trainer": trainer}
    Path("config.yaml").write_text(yaml.safe_dump(config))
    run("train", "fit", "--config", "config.yaml")
    run("export", f"{folder}/last.ckpt", "-o", f"{folder}.safetensors")


@torch.no_grad()
def write_spread_weights(architecture: str, shape: dict[str, int], path: str) -> None:
    """Random weights whose latents use many symbols and tables. The usual start codes only 0."""
    models, zoo = map(importlib.import_module, ("jicd.models", "jicd.zoo"))
    torch.manual_seed(0)
    network = models.build(architecture, shape)
    network.g_a[-1].weight *= 40
    network.h_a[-1].weight *= 100
    for name, module in network.named_children():
        if name.startswith("entropy_parameters"):
            module[-1].bias.chunk(2)[0].uniform_(3, 9)
        if name.startswith("g_s"):
            module[0].conv2.weight *= 3
            module[-1][0].weight *= 0.2
            module[-1][0].bias += 0.5
    card = zoo.Card("start", architecture, asdict(network.shape))
    Path(path).write_bytes(zoo.Checkpoint(card, network.state_dict()).to_bytes())


def pin_training(output: Path) -> None:
    """Three codec checkpoints, and the runs behind two of them, each with a weight average.

    `paper` trains with SOAP. The run of `compact` is its last stage, with Adam: the state of SOAP,
    or of the base layer, would take megabytes.
    """
    Path("pictures").mkdir()
    for index, (top, left) in enumerate([(60, 170), (130, 200), (330, 120)]):
        Image.fromarray(PORTRAIT[top : top + 72, left : left + 80]).save(f"pictures/{index}.png")
    shutil.copytree("pictures", output / "pictures")

    for name, shape in {"paper": {"width": 4, "enhancement": 1}, "cheng2020": {"width": 4}}.items():
        write_spread_weights(name, shape, start := f"{name}-start.safetensors")
        loss = f"jicd.training.paper_losses.{name.capitalize()}Loss"
        model = {"architecture": name, "start_from": start, "optimisation": {"rate": 1e-4}}
        fit(name, model | {"loss": {"class_path": loss, "init_args": {"lmbda": 0.01}}}, 4, True)

    base = {"loss": "jicd.training.losses.BaseLayerLoss", "shape": NARROW_COMPACT}
    fit("compact-start", {"architecture": "compact", **base}, 30)
    noise = {"loss": "jicd.training.losses.NoiseLayerLoss"}
    noise |= {"start_from": "compact-start.safetensors", "optimisation": {"method": "adam"}}
    fit("compact", {"architecture": "compact", **noise}, 4, True)

    for name in ("paper", "cheng2020", "compact"):
        store_compressed(f"{name}.safetensors", output / "weights" / f"{name}.safetensors.xz")
    for name in ("paper", "compact"):
        store_compressed(f"{name}/last.ckpt", output / f"run-{name}" / "last.ckpt.xz")
        shutil.copy(f"{name}/config.yaml", output / f"run-{name}")


def pin_networks(output: Path) -> None:
    """Each default shape's tensors, and the order of parameters, by which optimisers save state."""
    build = importlib.import_module("jicd.models").build
    (output / "networks").mkdir()
    for name in ("compact", "paper", "cheng2020"):
        shapes = {key: list(value.shape) for key, value in build(name).state_dict().items()}
        write_json(output / "networks" / f"{name}.json", shapes)
        order = [key for key, _ in jicd.load(f"{name}.safetensors").named_parameters()]
        (output / "networks" / f"{name}-parameters.txt").write_text("\n".join(order) + "\n")


def pin_files(output: Path) -> None:
    inputs, manifest, stored = pictures(), {}, {}
    (output / "files").mkdir()

    def record(name: str, data: bytes, layers: dict[str, np.ndarray], **facts: object) -> None:
        (path := output / "files" / f"{name}.jicd").write_bytes(data)
        info, hashes = json.loads(run("info", path, "--json")), {}
        for layer, pixels in layers.items():
            if info["codec"] in {*FLOATING_POINT, "coset"} and layer != "exact":
                stored[f"{name}.{layer}"], hashes[layer] = pixels, None
            else:
                hashes[layer] = sha256(pixels.tobytes())
        shape = layers["denoised"].shape
        manifest[name] = {"shape": shape, "sha256": hashes, **facts, "info": info}

    for name, (picture, codec, arguments) in cases().items():
        data = jicd.encode(inputs[picture], codec, **arguments)
        checkpoint = arguments.get("checkpoint")
        implied = "exact" if "max_error" in arguments else "noisy" * ("noise_bpp" in arguments)
        names = dict.fromkeys(["denoised", arguments.get("keep", implied or "denoised")])
        layers = {layer: jicd.decode(data, layer, checkpoint=checkpoint) for layer in names}
        record(name, data, layers, made_with=arguments, checkpoint=checkpoint)

    exif = Image.Exif()
    exif[0x010E] = "A golden file"
    exif.get_ifd(0x8825).update({1: "N", 2: (51.0, 28.0, 40.0), 3: "W", 4: (0.0, 0.0, 5.0)})
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(inputs["rgba"]).save(output / "metadata.png", exif=exif, icc_profile=profile)
    run("encode", output / "metadata.png", "-o", "metadata.jicd", "--keep", "exact")
    data = Path("metadata.jicd").read_bytes()
    layers = {layer: jicd.decode(data, layer) for layer in ("denoised", "exact")}
    record("metadata", data, layers, checkpoint=None)

    scene, kernels = PORTRAIT[80:130, 190:244], np.zeros((2, 3, 3))
    kernels[0, 1, 1], kernels[1, 1:, 1:] = 1, 0.25
    for name, (pixels, blurs, arguments) in {
        "burst-jpeg": (scene[..., 1], None, {"bpp": 1}),
        "burst-huffman": (scene, [0.6, 1.2], {"bpp": 3, "first": "huffman", "allocation": "even"}),
        "burst-raw": (scene[..., 1], kernels, {"bpp": 8, "first": "raw"}),
    }.items():
        data = coset.encode(coset.capture(pixels, blurs=blurs), blurs=blurs, **arguments)
        record(name, data, {"denoised": coset.decode(data)}, made_with=arguments, checkpoint=None)

    write_json(output / "manifest.json", manifest)
    np.savez_compressed(output / "pixels.npz", **stored)


def pin_results(output: Path) -> None:
    """A folder of `jicd eval` without its plots and page, and the BD-rate between its curves."""
    options = ["--data", "pictures", "--noise", "none", "--quality", "4,5,6,7", "--crops", 0]
    run("eval", *options, "--codec", "bpe", "--anchor", "spiht", "-o", "results", "--json")
    unread = shutil.ignore_patterns("*.png", "*.svg", "*.html")
    shutil.copytree("results", output / "results", ignore=unread)
    delta = run("bdrate", "results/spiht.json", "results/bpe.json", "--json")
    (output / "bdrate.json").write_text(delta)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a folder that does not exist yet")
    output = parser.parse_args().output.absolute()
    if output.exists():
        sys.exit(f"pin_release1: {output} exists, and golden files are never made again.")
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
    found = subprocess.run(describe, cwd=RELEASE, capture_output=True, text=True).stdout.strip()
    if found != COMMIT:
        sys.exit(f"pin_release1: put an unchanged checkout of {COMMIT} on PYTHONPATH.")

    # Every path that a run records is relative to this folder.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        golden = Path("golden")
        shutil.copytree(RELEASE / "configs", golden / "configs")
        for pin in (pin_training, pin_networks, pin_files, pin_results):
            pin(golden)
        shutil.copytree(golden, output)


if __name__ == "__main__":
    main()
