"""`jicd train`, `jicd export`, release 1's configs, and the documented scripts."""

import json
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import jicd

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "tests" / "golden" / "release1" / "configs"
RECIPES = sorted(path.stem for path in CONFIGS.iterdir() if not path.stem.startswith("eval"))
BRIEFLY = (
    "--data.root pictures --data.crop 64 --data.batch_size 1 --data.validation_crop 64 "
    "--data.workers 0 --trainer.accelerator cpu --trainer.precision 32-true "
    "--trainer.default_root_dir run --trainer.max_steps 1"
)


def configs_of(recipe):
    names = ["compact", recipe] if recipe == "compact-trellis" else [recipe]
    return [f"--config={CONFIGS / name}.yaml" for name in names]


def card_of(path):
    with safetensors.safe_open(path, "np") as file:
        return json.loads(file.metadata()["jicd"])


@pytest.mark.parametrize(
    "path",
    [
        "jicd.training.losses.BaseLayerLoss",
        "jicd.training.losses.NoiseLayerLoss",
        "jicd.training.paper_losses.PaperLoss",
        "jicd.training.paper_losses.Cheng2020Loss",
    ],
)
def test_the_class_paths_of_the_configs_name_classes(path):
    assert isinstance(pkgutil.resolve_name(path), type)


@pytest.mark.parametrize("recipe", RECIPES)
def test_each_recipe_is_accepted(run, recipe):
    printed = run("train fit --data.root pictures", *configs_of(recipe), "--print_config").out
    written = yaml.safe_load((CONFIGS / f"{recipe}.yaml").read_text())
    config = yaml.safe_load(printed)
    assert config["model"]["optimisation"]["rate"] == written["model"]["optimisation"]["rate"]
    assert config["data"]["crop"] == written["data"]["crop"]
    assert (ROOT / "configs" / f"{recipe}.yaml").is_file()


@pytest.mark.parametrize(
    ("recipe", "architecture", "options"),
    [
        ("compact", "compact", "--model.start_from {narrow}"),
        ("compact-trellis", "compact", "--model.start_from {narrow}"),
        ("compact-noise", "compact", ""),
        ("paper-sigma25", "paper", "--model.shape.width 14 --model.loss.lmbda 0.013"),
        ("cheng2020", "cheng2020", "--model.shape.width 4"),
    ],
)
def test_a_recipe_of_each_loss_trains_a_codec(run, recipe, architecture, options, weights, night):
    more = [each.format(narrow=weights / "compact.safetensors") for each in options.split()]
    run("train fit", *configs_of(recipe), *BRIEFLY.split(), *more)
    run("export run/last.ckpt -o w.safetensors --name mine")
    card = card_of("w.safetensors")
    assert (card["name"], card["architecture"]) == ("mine", architecture)
    assert card["history"][-1]["pixels_seen"] == 64**2
    assert card["history"][-1].keys() >= {"config", "commit", "versions"}
    data = jicd.encode(night, architecture, checkpoint="w.safetensors", keep="exact")
    assert np.array_equal(jicd.decode(data, checkpoint="w.safetensors"), night)


def test_every_documented_key_is_a_flag_and_the_curves_have_their_tags(run):
    optimisation = {"method": "adam", "rate": 0.001, "betas": [0.9, 0.99], "weight_decay": 0.01}
    optimisation |= {"warm_up": 1, "decay": [2, 4], "patience": 3, "clip": 2.0}
    data = {"root": "pictures", "noise": "awgn:25", "crop": 64, "batch_size": 1, "seed": 5}
    data |= {"batches_per_epoch": 2, "workers": 0, "memory_gib": 0.5}
    data |= {"validation_pictures": 1, "validation_crop": 64, "validation_noise": ["none"]}
    shares = {"flips": False, "rescale": 0.5, "recolour": 0.5, "grey": 0.5, "draw_on": 0.5}
    keys = {
        "model.architecture": "paper",
        "model.shape": {"width": 4, "enhancement": 1},
        **{f"model.optimisation.{key}": value for key, value in optimisation.items()},
        **{f"data.{key}": value for key, value in data.items()},
        **{f"data.augmentation.{key}": value for key, value in shares.items()},
        "save.minutes": 1.0,
        **{"trainer.max_steps": 2, "trainer.log_every_n_steps": 1, "trainer.num_nodes": 1},
        **{"trainer.accelerator": "cpu", "trainer.devices": 1, "trainer.precision": "32-true"},
        **{"trainer.default_root_dir": "run", "trainer.max_time": "00:01:00:00"},
    }
    flags = [
        f"--{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in keys.items()
    ]
    loss = "--model.loss jicd.training.paper_losses.PaperLoss --model.loss.lmbda 0.013"
    run(f"train fit {loss} --model.loss.noisy_weight 0.1 --trainer.deterministic false", *flags)

    saved = yaml.safe_load(Path("run/config.yaml").read_text())
    for key, value in keys.items():
        found = saved
        for part in key.split("."):
            found = found[part]
        assert found in (value, str(value)), key
    tags = EventAccumulator("run").Reload().Tags()
    figures = ("loss", "bpp", "psnr", "noisy_bpp", "noisy_psnr")
    expected = {f"{stage}/{figure}" for stage in ("train", "val") for figure in figures}
    expected |= {"learning_rate", "train/gradient_norm", "gigapixels", "skipped"}
    assert expected <= set(tags["scalars"])
    assert "val/samples-0" in tags["images"]


@pytest.mark.parametrize("name", ["q1.pth", "q1.pth.tar"])
def test_cheng2020_takes_compressais_own_weights(name, night, tmp_path):
    from compressai.models import Cheng2020Anchor

    state = Cheng2020Anchor(4).state_dict()
    torch.save({"state_dict": state} if name.endswith(".tar") else state, path := tmp_path / name)
    data = jicd.encode(night, "cheng2020", checkpoint=path)
    assert jicd.decode(data, checkpoint=path).shape == night.shape


@pytest.mark.parametrize(
    ("script", "arguments", "flags"),
    [
        ("train_ladder.py", [], "--data --test -o --output --lambdas --launcher"),
        ("train_compact.py", [], "--data -o --output"),
        ("train_on_cpu.py", ["fit"], "--config --print_config --resume --data.root"),
    ],
)
def test_each_documented_script_starts(script, arguments, flags, monkeypatch, capsys):
    path, threads = ROOT / "scripts" / script, torch.get_num_threads()
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [str(path), *arguments, "--help"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(path), run_name="__main__")
    torch.set_num_threads(threads)
    assert not stop.value.code
    assert set(flags.split()) <= set(re.findall(r"--?[a-z][\w.]*", capsys.readouterr().out))
