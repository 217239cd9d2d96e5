import importlib
import json
import shutil
import signal
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
import yaml

from jicd import JicdError, zoo


@pytest.fixture
def stages(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module("train.stages")


@pytest.fixture
def commands(stages, train, cli, monkeypatch):
    """Lists the scripts' commands, which then run in this process."""
    listed = []

    def run(*arguments, launcher=()):
        listed.append(arguments[0])
        ended = cli(*arguments)
        assert ended.status == 0, ended.err

    monkeypatch.setattr(stages, "jicd", run)
    return listed


def test_compact_goes_through_its_stages_and_on_after_a_stop(
    commands, pictures, signal_at, monkeypatch
):
    recipe = importlib.import_module("train_compact")
    monkeypatch.setattr(recipe, "SMALL_BATCHES", {1: 1})
    shape = yaml.safe_load(Path("compact.yaml").read_text())["model"]["shape"]
    arguments = f"--data {pictures} -o out --data.crop 32 --data.validation_crop 32".split()
    arguments += ["--trainer.max_steps=3", "--data.batch_size=2", "--trainer.precision=32-true"]
    arguments += ["--trainer.accelerator=cpu", f"--model.shape={json.dumps(shape)}"]
    signal_at({2: signal.SIGTERM})
    with pytest.raises(SystemExit, match="stopped before its end"):
        recipe.main(arguments)
    signal_at({})
    recipe.main(arguments)
    assert commands == ["train", "train", *["train", "export"] * 3]
    history = zoo.read("out/compact.safetensors").card.history
    assert [run["pixels_seen"] // 32**2 for run in history] == [5, 6, 6]
    assert history[-1]["config"]["model"]["loss"]["class_path"].endswith("NoiseLayerLoss")


@pytest.fixture
def small_cycle(commands, pictures):
    """The arguments of a cycle that starts from a tiny model."""
    shape = yaml.safe_load(Path("compact.yaml").read_text())["model"]["shape"]
    shape["base"] |= {"denoiser_widths": [56, 8, 8]}
    start = zoo.build("compact", shape)
    zoo.save(start, "start.safetensors")
    shape["base"] |= {"correction_widths": None, "analysis_fine_depth": 1}
    shape["base"] = asdict(start.shape.base) | shape["base"]
    arguments = f"--data {pictures} -o out --start start.safetensors --data.crop 32".split()
    arguments += ["--data.validation_crop=32", "--data.batch_size=2", "--data.workers=0"]
    arguments += ["--trainer.precision=32-true", "--trainer.accelerator=cpu"]
    return [*arguments, f"--model.shape={json.dumps(shape)}", "--trainer.callbacks=null"]


def test_a_cycle_goes_on_after_a_stage_and_only_the_first_moves_the_denoiser(commands, small_cycle):
    recipe = importlib.import_module("train_compact_cycle")
    arguments = small_cycle + [f"--{name}-steps=2" for name in ("tandem", "codec", "noise")]
    recipe.main([*arguments, "--until=tandem"])
    assert commands == ["train", "export"]
    recipe.main([*arguments, "--codec-steps=0"])
    assert commands == ["train", "export"] * 2
    assert not Path("out/codec").exists()
    Path("out/noise.safetensors").unlink()
    shutil.rmtree("out/noise")
    recipe.main(arguments)
    assert commands == ["train", "export"] * 4
    first, last = (zoo.read(f"out/{name}.safetensors") for name in ("tandem", "noise"))
    denoiser, codec = "base.g_a.denoiser.merge.weight", "base.g_s.out.weight"
    assert not first.weights[denoiser].equal(zoo.read("start.safetensors").weights[denoiser])
    assert last.weights[denoiser].equal(first.weights[denoiser])
    assert not last.weights[codec].equal(first.weights[codec])
    assert len({run["config"]["data"]["seed"] for run in last.card.history[-3:]}) == 3


def test_a_cycle_without_the_trellis_passes_that_only_to_the_stages_that_take_it(small_cycle):
    steps = [f"--{name}-steps=1" for name in ("tandem", "denoiser", "codec", "noise")]
    importlib.import_module("train_compact_cycle").main([*small_cycle, *steps, "--no-trellis"])
    runs = zoo.read("out/noise.safetensors").card.history[-4:]
    losses = [run["config"]["model"]["loss"].get("init_args", {}) for run in runs]
    assert [loss.get("trellis") for loss in losses] == [False, None, False, None]


def test_a_denoiser_and_a_codec_that_were_trained_side_by_side_are_joined(small_cycle):
    recipe, join = map(importlib.import_module, ("train_compact_cycle", "train.join_compact"))
    recipe.main([*small_cycle, "--until=tandem", "--tandem-steps=1"])
    alone = [*small_cycle, "--start=out/tandem.safetensors", "--tandem-steps=0"]
    recipe.main([*alone, "--codec-steps=2", "--until=codec"])
    recipe.main([*alone, "--denoiser-steps=2", "--blend-steps=1", "--until=blend"])
    paths = ["out/codec.safetensors", "out/blend.safetensors"]
    join.main([*paths, "-o", "both.safetensors"])

    start, both = zoo.read("out/tandem.safetensors"), zoo.read("both.safetensors")
    moved = ("base.g_s.out.weight", "base.g_a.denoiser.merge.weight")
    for path, name in zip(paths, moved, strict=True):
        assert both.weights[name].equal(zoo.read(path).weights[name])
        assert not both.weights[name].equal(start.weights[name])
    losses = [run["config"]["model"]["loss"]["class_path"] for run in both.card.history[-4:]]
    names = [loss.split(".")[-1] for loss in losses]
    assert names == ["TandemLoss", "CodecLoss", "DenoiserLoss", "DenoiserLoss"]
    assert both.card.pixels_seen == (1 + 2 + 2 + 1) * 2 * 32**2
    with pytest.raises(SystemExit, match=r"blend\.safetensors and .* its denoiser alone"):
        join.main([*paths[::-1], "-o", "swapped.safetensors"])
    with pytest.raises(SystemExit, match="of one shape"):
        join.main([paths[0], "compact-1", "-o", "other.safetensors"])
    with pytest.raises(SystemExit, match="exists"):
        join.main([*paths, "-o", "both.safetensors"])


def test_each_rung_starts_from_the_last_and_a_stopped_ladder_goes_on(commands, pictures, signal_at):
    ladder = importlib.import_module("train_ladder")
    Path("test").mkdir()
    Path("test/0.png").write_bytes((pictures / "0.png").read_bytes())
    arguments = f"paper.yaml --data {pictures} --test test -o out --trainer.max_steps 2".split()
    signal_at({1: signal.SIGTERM})
    with pytest.raises(SystemExit, match="stopped before its end"):
        ladder.main([*arguments, "--lambdas", "0.01"])
    signal_at({})
    ladder.main([*arguments, "--lambdas", "0.01"])
    ladder.main([*arguments, "--lambdas", "0.01", "0.09"])
    assert commands == ["train", *["train", "export", "eval"] * 2]

    history = zoo.read("out/0.09.safetensors").card.history
    assert [run["config"]["model"]["loss"]["init_args"]["lmbda"] for run in history] == [0.01, 0.09]
    assert [run["pixels_seen"] for run in history] == [2 * 2 * 32**2] * 2
    assert len(json.loads(Path("out/eval-awgn25/paper.json").read_text())["results"]["bpp"]) == 2


def test_the_cpu_ladders_go_on_from_their_weights_alone(
    stages, train, pictures, signal_at, monkeypatch
):
    recipe = importlib.import_module("train_paper_on_cpu")
    shares = {"trunk": 3, "q5": 2, "q6": 1, "q4": 1}
    tiny = [
        replace(stage, share=shares[stage.name], crop=32, batch=1)
        for stage in recipe.STAGES
        if stage.name in shares
    ]
    monkeypatch.setattr(recipe, "STAGES", tiny)
    monkeypatch.setattr(stages, "train_on_cpu", lambda *arguments: train(*arguments))
    arguments = f"--data {pictures} -o out --gigapixels 1e-6 --model.shape.width=4".split()
    arguments += ["--model.shape.latent=10", "--model.shape.side=4", "--trainer.precision=32-true"]
    arguments += ["--trainer.accelerator=cpu", "--only=paper"]

    with monkeypatch.context() as patch:  # Time runs out as soon as a state has been written.
        signal_at({1: signal.SIGTERM})
        patch.setattr(
            recipe, "time", Mock(wraps=time, monotonic=lambda: 1e6 * Path("out/state").exists())
        )
        with pytest.raises(SystemExit, match="out of time at paper, stage trunk, step 1 of 3"):
            recipe.main([*arguments, "--hours=1"])
    assert [path.name for path in Path("out/state").iterdir()] == ["paper-trunk-1.safetensors"]
    shutil.rmtree("out/runs")  # Another machine. Each of its runs is stopped and resumed, too.
    recipe.main(arguments)

    assert not list(Path("out/state").iterdir())
    history = zoo.read("out/paper/paper-1-q4.safetensors").card.history
    assert [run["pixels_seen"] // 32**2 for run in history] == [1, 2, 2, 1]
    lambdas = [run["config"]["model"]["loss"]["init_args"]["lmbda"] for run in history]
    assert lambdas == [0.0483, 0.0483, 0.0483, 0.025]
    norms = [
        zoo.read(f"out/paper/paper-1-q{quality}.safetensors").weights["g_a.6.weight"].float()
        for quality in (5, 6)
    ]
    assert norms[1][:2].norm() / norms[0][:2].norm() == pytest.approx(1.365, rel=0.02)
    assert norms[1][2:].norm() / norms[0][2:].norm() == pytest.approx(1, rel=0.02)

    monkeypatch.setattr(recipe, "STAGES", tiny[1:2])
    signal_at({})
    recipe.main([*arguments, "-o", "longer", "--start=out/paper/paper-1-q5.safetensors"])
    history = zoo.read("longer/paper/paper-1-q5.safetensors").card.history
    assert len({run["config"]["data"]["seed"] for run in history}) == len(history) == 4


def test_a_failed_command_ends_the_script(stages, tmp_path, capfd):
    with pytest.raises(SystemExit) as stop:
        stages.jicd("info", tmp_path / "missing.jicd")
    assert stop.value.code == 1
    assert "missing.jicd" in capfd.readouterr().err


SAVES_ON_A_SIGNAL = """
import os, signal, sys, time
for number in (signal.SIGTERM, signal.SIGUSR2):
    signal.signal(number, lambda number, _: sys.exit(print(signal.Signals(number).name)))
time.sleep(0.5)
os.kill(os.getppid(), signal.SIGTERM)
time.sleep(60)
"""


@pytest.mark.parametrize(("launcher", "passed_on"), [("mpirun", "SIGTERM"), ("srun", "SIGUSR2")])
def test_a_signal_to_the_script_reaches_its_command(stages, capfd, tmp_path, launcher, passed_on):
    (tmp_path / launcher).write_text(SAVES_ON_A_SIGNAL)
    with pytest.raises(JicdError, match="stopped"):
        stages.jicd("train", launcher=[sys.executable, str(tmp_path / launcher)])
    assert capfd.readouterr().out == f"{passed_on}\n"


def test_a_ladder_is_evaluated_on_a_gpu_if_it_could_train_on_one(stages, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    device_of = importlib.import_module("train_ladder")._device_of
    assert [device_of({"accelerator": each}) for each in ("auto", "cpu")] == ["cuda", "cpu"]
