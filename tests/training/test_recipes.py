import importlib
import json
import signal
import sys
from pathlib import Path

import pytest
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


def test_a_failed_command_ends_the_script(stages, tmp_path, capfd):
    with pytest.raises(SystemExit) as stop:
        stages.jicd("info", tmp_path / "missing.jicd")
    assert stop.value.code == 1
    assert "missing.jicd" in capfd.readouterr().err


SAVES_ON_SIGTERM = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(print("saved")))
time.sleep(0.5)
os.kill(os.getppid(), signal.SIGTERM)
time.sleep(60)
"""


def test_a_signal_to_the_script_reaches_its_command(stages, capfd):
    with pytest.raises(JicdError, match="stopped"):
        stages.jicd("train", launcher=[sys.executable, "-c", SAVES_ON_SIGTERM])
    assert capfd.readouterr().out == "saved\n"
